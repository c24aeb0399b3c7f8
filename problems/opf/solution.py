"""The named form of a solution, and the check of anyone's JSON against it."""

from collections.abc import Iterator, Mapping

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.listing import listed
from hbmo_problems.opf.model import Control, OpfModel
from hbmo_problems.opf.names import capacitor_bus, key_of
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

_KEYED_BY = {"tap": "branch", "shunt_mvar": "bus"}


def settings_of(model: OpfModel) -> dict[str, dict[str, Control]]:
    """The taps and capacitors, under the keys that a solution gives them."""
    network = model.network
    return {
        "tap": {str(key_of(network.branches, tap.element)): tap for tap in model.taps},
        "shunt_mvar": {str(capacitor_bus(network, bank)): bank for bank in model.capacitors},
    }


def read_solution(model: OpfModel, data: object, source: str) -> Solution:
    """Checks form alone. A value beyond its limits is for the verifier to name."""
    labels = list(model.network.generators.labels)
    lists = ("p_mw", "q_mvar", "vm_pu") if len(model.static) else ("p_mw", "vm_pu")
    keys = (*lists, *_KEYED_BY, *(["generators"] if labels else []))
    data = solution_object(data, keys, source)
    settings = settings_of(model)
    faults = unknown_key_faults(data, keys)
    if labels and data.get("generators", labels) != labels:
        faults.append(f"generators must be {listed(labels)}, in that order, or be left out.")
    for quantity in lists:
        faults += _list_faults(model, quantity, data)
    for quantity, controls in settings.items():
        faults += _setting_faults(quantity, data.get(quantity, {}), controls)
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    solution: Solution = {"generators": labels} if labels else {}
    solution |= {name: [float(value) for value in data[name]] for name in lists}
    for quantity, controls in settings.items():
        solution[quantity] = {key: float(data[quantity][key]) for key in controls}
    return solution


def _list_faults(model: OpfModel, quantity: str, data: Mapping[str, object]) -> Iterator[str]:
    generators = model.network.generators
    holds_voltage, order = generators.holds_voltage, listed(list(generators.labels))
    cure = (
        f"Give a list of {len(holds_voltage)} numbers, one for each generator in order, "
        f"with the slack and any that are out of service{order and ': '}{order}."
    )
    values = data.get(quantity)
    if not isinstance(values, list):
        yield f"{quantity} is {quote(values) if quantity in data else 'missing'}. {cure}"
        return
    complete = len(values) == len(holds_voltage)
    if not complete:
        yield f"{quantity} has {len(values)} entries. {cure}"
    for position, value in enumerate(values):
        positive = quantity == "vm_pu" and complete and bool(holds_voltage[position])
        yield from number_faults(f"{quantity}, entry {position + 1},", value, positive)


def _setting_faults(
    quantity: str, values: object, controls: Mapping[str, Control]
) -> Iterator[str]:
    element = _KEYED_BY[quantity]
    cure = (
        f"Give an object keyed by {element}: {', '.join(controls)}."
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
