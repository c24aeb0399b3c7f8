"""The check of anyone's JSON against the named form of a solution."""

from collections import Counter
from collections.abc import Iterator

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.model import ReconfigurationModel
from hbmo_problems.solution_form import quote, solution_object, unknown_key_faults

_KEYS = ("open",)


def read_solution(model: ReconfigurationModel, data: object, source: str) -> Solution:
    """Checks form alone. A network that is not radial is for the verifier to name."""
    fields = solution_object(data, _KEYS, source)
    faults = unknown_key_faults(fields, _KEYS)
    if isinstance(opened := fields.get("open"), list):
        faults += _branch_faults(opened, set(model.network.branches.ids.tolist()))
    else:
        faults.append(
            f"open is {quote(opened) if 'open' in fields else 'missing'}. "
            "Give a list with the number of every open branch, ties included."
        )
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    return {"open": sorted(int(number) for number in fields["open"])}


def _branch_faults(opened: list[object], ids: set[int]) -> Iterator[str]:
    counts = Counter[int]()
    for entry, value in enumerate(opened, start=1):
        if isinstance(value, bool) or not isinstance(value, int | float):
            yield f"open, entry {entry}, is {quote(value)}. Write a branch number, with no quotes."
        elif value in ids:
            counts[int(value)] += 1
        else:
            yield (
                f"open, entry {entry}, is {quote(value)}, and there is no such branch. "
                f"The numbers run from {min(ids)} to {max(ids)}."
            )
    for number, count in counts.items():
        if count > 1:
            yield f"open lists branch {number} {count} times. List it once."
