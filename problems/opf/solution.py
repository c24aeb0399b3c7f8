"""The named form of a solution, and the check of anyone's JSON against it."""

from collections.abc import Iterator, Mapping

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.opf.model import Control, OpfModel
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

_LISTS = ("p_mw", "vm_pu")
_KEYED_BY = {"tap": "branch", "shunt_mvar": "bus"}
_KEYS = (*_LISTS, *_KEYED_BY)


def settings_of(model: OpfModel) -> dict[str, dict[str, Control]]:
    """The taps and capacitors, under the keys that a solution gives them."""
    network = model.network
    return {
        "tap": {str(network.branches.ids[tap.element]): tap for tap in model.taps},
        "shunt_mvar": {str(network.buses.ids[shunt.element]): shunt for shunt in model.capacitors},
    }


def read_solution(model: OpfModel, data: object, source: str) -> Solution:
    """Checks form alone. A value beyond its limits is for the verifier to name."""
    data = solution_object(data, _KEYS, source)
    settings = settings_of(model)
    faults = unknown_key_faults(data, _KEYS)
    for quantity in _LISTS:
        faults += _list_faults(model, quantity, data)
    for quantity, controls in settings.items():
        faults += _setting_faults(quantity, data.get(quantity, {}), controls)
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    solution: Solution = {name: [float(value) for value in data[name]] for name in _LISTS}
    for quantity, controls in settings.items():
        solution[quantity] = {key: float(data[quantity][key]) for key in controls}
    return solution


def _list_faults(model: OpfModel, quantity: str, data: Mapping[str, object]) -> Iterator[str]:
    in_service = model.network.generators.in_service
    cure = (
        f"Give a list of {len(in_service)} numbers, one for each generator in order, "
        "with the slack and any that are out of service."
    )
    values = data.get(quantity)
    if not isinstance(values, list):
        yield f"{quantity} is {quote(values) if quantity in data else 'missing'}. {cure}"
        return
    complete = len(values) == len(in_service)
    if not complete:
        yield f"{quantity} has {len(values)} entries. {cure}"
    for position, value in enumerate(values):
        positive = quantity == "vm_pu" and complete and bool(in_service[position])
        yield from number_faults(f"{quantity}, entry {position + 1},", value, positive)


def _setting_faults(
    quantity: str, values: object, controls: Mapping[str, Control]
) -> Iterator[str]:
    element = _KEYED_BY[quantity]
    cure = (
        f"Give an object keyed by {element} number: {', '.join(controls)}."
        if controls
        else "This case has no such setting, so write {} or leave it out."
    )
    if not isinstance(values, dict):
        yield f"{quantity} is {quote(values)}. {cure}"
        return
    if missing := [key for key in controls if key not in values]:
        yield f"{quantity} has no value for {element} {', '.join(missing)}. {cure}"
    for key, value in values.items():
        if key in controls:
            yield from number_faults(f"{quantity} of {element} {key}", value, quantity == "tap")
        else:
            yield f"{quantity} has the unknown key {quote(key)}. {cure}"
