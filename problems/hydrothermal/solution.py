"""The check of anyone's JSON against the form of a schedule."""

from collections.abc import Iterator, Mapping

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.hydrothermal.model import HydrothermalModel
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

_KEYS = ("discharge",)


def read_solution(model: HydrothermalModel, data: object, source: str) -> Solution:
    """Checks form alone. A value beyond its limits is for the verifier to name."""
    given = solution_object(data, _KEYS, source)
    if faults := [*unknown_key_faults(given, _KEYS), *_discharge_faults(model, given)]:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    return {"discharge": [[float(q) for q in hourly] for hourly in given["discharge"]]}


def _discharge_faults(model: HydrothermalModel, given: Mapping[str, object]) -> Iterator[str]:
    cure = (
        f"Give {len(model.plants)} lists, one for each plant in order, "
        f"of {model.hours} hourly discharges."
    )
    lists = given.get("discharge")
    if not isinstance(lists, list):
        yield f"discharge is {quote(lists) if 'discharge' in given else 'missing'}. {cure}"
        return
    if len(lists) != len(model.plants):
        yield f"discharge has {len(lists)} entries. {cure}"
        return
    for plant, hourly in zip(model.plants, lists, strict=True):
        what = f"discharge of {plant.name}"
        if not isinstance(hourly, list):
            yield f"{what} is {quote(hourly)}. {cure}"
            continue
        if len(hourly) != model.hours:
            yield f"{what} has {len(hourly)} entries. {cure}"
        for hour, q in enumerate(hourly, start=1):
            yield from number_faults(f"{what}, hour {hour},", q)
