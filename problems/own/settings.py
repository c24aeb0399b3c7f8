"""The keys of `problem=python`."""

import hashlib
import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from hbmo.user_code import UserCode, blaming
from hbmo.user_code.calling import check_arguments, is_maker, method_of
from hbmo.user_code.importing import content_digests, watching_reads
from hbmo_problems.case import Case, Parts
from hbmo_problems.errors import InputError
from hbmo_problems.own.inputs import space_of, tradeoffs_of
from hbmo_problems.own.model import OwnModel
from hbmo_problems.tradeoffs import TradeoffKeys

PARTS = Parts("hbmo_problems.own", "CheckedProblem", "OwnVerifier")


@dataclass(frozen=True)
class OwnProblem(TradeoffKeys):
    target: UserCode
    """The problem, its class, or a function that makes it."""
    args: Mapping[str, Any] = field(default_factory=dict)

    @property
    def input_name(self) -> str:
        """`module:name`, even if a file's path names the target."""
        return self.target.name.rpartition("/")[2].replace(".py:", ":")

    def load(self) -> Case:
        """Raises `CodeError` or `InputError`. Evaluates only for a default reference point."""
        made, code = self.target.load(), self.target
        # An object is hashed as it was given, before anything can change it.
        identity = [code.digest, self.args]
        check_arguments(code, "evaluate", self.args, "problem.args")
        with watching_reads() as reads, blaming(f"making {code.name}", made, InputError):
            made = made(**deepcopy(dict(self.args))) if is_maker(made, "evaluate") else made
            identity += content_digests(reads.get("", ()))
            digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
            # A missing `evaluate` says more about a wrong target than a missing space does.
            method_of(made, "evaluate(X)", code)
            model = OwnModel(made, code, space_of(made, code), tradeoffs_of(made, code, self))
            return Case(PARTS, model, digest, has_verifier=model.verify is not None)
