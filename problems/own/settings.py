"""The keys of `problem=python`."""

import hashlib
import json
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from hbmo.user_code import UserCode, blaming
from hbmo.user_code.calling import check_arguments, is_maker
from hbmo.user_code.importing import content_digests, watching_reads
from hbmo_problems.own.case import OwnCase


@dataclass(frozen=True)
class OwnProblem:
    target: UserCode
    """The problem, its class, or a function that makes it."""
    args: Mapping[str, Any] = field(default_factory=dict)

    @property
    def input_name(self) -> str:
        """`module:name`, even if a file's path names the target."""
        return self.target.name.rpartition("/")[2].replace(".py:", ":")

    def load(self) -> OwnCase:
        """Raises `CodeError`. Evaluates nothing."""
        made, code = self.target.load(), self.target
        # An object is hashed as it was given, before anything can change it.
        identity = [code.digest, self.args]
        check_arguments(code, "evaluate", self.args, "problem.args")
        with watching_reads() as reads, blaming(f"making {code.name}", made):
            made = made(**deepcopy(dict(self.args))) if is_maker(made, "evaluate") else made
            identity += content_digests(reads.get("", ()))
            digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
            return OwnCase(made, code, digest)
