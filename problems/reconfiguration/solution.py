"""The check of anyone's JSON against the named form of a solution."""

from collections import Counter

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.model import Name, ReconfigurationModel, in_order
from hbmo_problems.solution_form import quote, solution_object, unknown_key_faults

_KEYS = ("open",)


def read_solution(model: ReconfigurationModel, data: object, source: str) -> Solution:
    """Checks form alone. A network that is not radial is for the verifier to name."""
    fields = solution_object(data, _KEYS, source)
    faults, counts = unknown_key_faults(fields, _KEYS), Counter[Name]()
    if not isinstance(opened := fields.get("open"), list):
        faults.append(
            f"open is {quote(opened) if 'open' in fields else 'missing'}. "
            "Give a list with the number of every open branch, ties included."
        )
    for entry, value in enumerate(opened if isinstance(opened, list) else (), start=1):
        is_label = isinstance(value, str) and value[:1].isalpha()
        if isinstance(value, bool) or not (is_label or isinstance(value, int | float)):
            cure = "Write a branch number, with no quotes."
            faults.append(f"open, entry {entry}, is {quote(value)}. {cure}")
        elif (at := model.position_of(value)) is None:
            faults.append(
                f"open, entry {entry}, is {quote(value)}, and there is no such branch. "
                f"{model.naming_hint}"
            )
        else:
            counts[model.names[at]] += 1
    for name, count in counts.items():
        if count > 1:
            faults.append(f"open lists branch {name} {count} times. List it once.")
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    return {"open": in_order(counts)}
