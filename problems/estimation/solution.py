"""The check of anyone's JSON against the named form of a solution."""

from collections.abc import Iterator, Mapping, Sequence

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

_KEYS = ("p_kw", "source_pu")


def read_solution(names: Sequence[str], data: object, source: str) -> Solution:
    """Checks form alone. A value beyond its limits is for the verifier to name."""
    given = solution_object(data, _KEYS, source)
    faults = [*unknown_key_faults(given, _KEYS), *_power_faults(names, given)]
    if "source_pu" in given:
        faults += number_faults("source_pu", given["source_pu"], positive=True)
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    source = {"source_pu": float(given["source_pu"])} if "source_pu" in given else {}
    return {"p_kw": {name: float(given["p_kw"][name]) for name in names}, **source}


def _power_faults(names: Sequence[str], given: Mapping[str, object]) -> Iterator[str]:
    values = given.get("p_kw")
    if not isinstance(values, dict):
        found = quote(values) if "p_kw" in given else "missing"
        yield f"p_kw is {found}. Give an object with a number for each unknown, such as {names[0]}."
        return
    if missing := [name for name in names if name not in values]:
        yield f"p_kw has no value for {', '.join(missing)}. Give one for each unknown."
    yield from (f"p_kw has the {fault}" for fault in unknown_key_faults(values, names))
    for name in names:
        if name in values:
            yield from number_faults(f"p_kw of {name}", values[name])
