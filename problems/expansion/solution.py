"""The check of anyone's JSON against the form of a plan."""

from collections.abc import Iterator

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.expansion.model import MOST_UNITS, ExpansionModel
from hbmo_problems.solution_form import quote, solution_object, unknown_key_faults

_KEYS = ("units",)


def read_solution(model: ExpansionModel, data: object, source: str) -> Solution:
    """Checks form alone. More units than a stage allows are for the verifier to name."""
    data = solution_object(data, _KEYS, source)
    faults = unknown_key_faults(data, _KEYS)
    rows, stages = data.get("units"), len(model.peaks_mw)
    cure = f"Give a list of {stages} lists, one for each stage."
    if isinstance(rows, list):
        if len(rows) != stages:
            faults.append(f"units has {len(rows)} entries. {cure}")
        for stage, row in enumerate(rows, start=1):
            faults += _stage_faults(model, f"units, stage {stage},", row)
    else:
        faults.append(f"units is {quote(rows) if 'units' in data else 'missing'}. {cure}")
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    return {"units": [[int(count) for count in row] for row in data["units"]]}


def _stage_faults(model: ExpansionModel, place: str, row: object) -> Iterator[str]:
    names = [unit.name for unit in model.candidates]
    cure = f"Give a list of the units added, in the order {', '.join(names)}."
    if not isinstance(row, list):
        yield f"{place} is {quote(row)}. {cure}"
        return
    if len(row) != len(names):
        yield f"{place} has {len(row)} entries, not {len(names)}. {cure}"
    for entry, count in enumerate(row, start=1):
        is_number = isinstance(count, int | float) and not isinstance(count, bool)
        if not (is_number and 0 <= count <= MOST_UNITS and count == int(count)):
            yield (
                f"{place} entry {entry}, is {quote(count)}. "
                f"Write a whole number from 0 to {MOST_UNITS}, with no quotes."
            )
