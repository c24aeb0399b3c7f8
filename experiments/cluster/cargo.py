"""What all epochs of a job share, and how it is packed for nodes that lack the user's files."""

from dataclasses import dataclass
from typing import Any
from weakref import finalize

from hbmo.algorithm import Algorithm
from hbmo.user_code import UserCode, place_of
from hbmo.user_code.importing import is_on_path
from hbmo.user_code.pickling import culprit
from hbmo.user_code.shipping import Packed, pack, pack_by_name
from hbmo_experiments.config.code import codes_in, modules_of
from hbmo_experiments.config.schema import JobConfig
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError


@dataclass(frozen=True)
class Cargo:
    case: Case
    algorithms: tuple[Algorithm, ...]


_cases: dict[int, Packed] = {}


def packed_cargo(config: JobConfig, case: Case) -> bytes:
    """Raises `InputError` if the user's code holds what cannot travel."""
    cargo, codes = Cargo(case, config.algorithms), dict(codes_in(config))
    if not codes:
        return pack_by_name(cargo)
    try:
        as_loaded: Any = _as_loaded(case) if modules_of(config.problem) else case
        return pack(Cargo(as_loaded, config.algorithms), modules_of(config))
    except Exception as error:
        # Classes on Python's path may be on the nodes' too.
        if all(isinstance(code, type) and is_on_path(code.__module__) for code in codes.values()):
            return pack_by_name(cargo)
        key = next((key for key, code in codes.items() if culprit(code)), next(iter(codes)))
        code = codes[key]
        place = code.place if isinstance(code, UserCode) else place_of(code)
        part = culprit(code) or culprit(cargo)
        raise InputError(
            f"{key}: {place}: {part or 'it'} cannot be pickled, as it must be to reach the "
            f"workers ({error}). Make files, locks, connections and engines where they are first "
            "used, not at import or in __init__."
        ) from error


def _as_loaded(case: Case) -> Packed:
    """Verifying one job may leave an engine in the user's object, which the next must not get."""
    if id(case) not in _cases:
        packed = Packed(case)
        finalize(case, _cases.pop, id(case))
        _cases[id(case)] = packed
    return _cases[id(case)]
