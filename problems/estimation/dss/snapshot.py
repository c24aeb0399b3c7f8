"""The check that a compiled circuit is one snapshot, of elements and options that are modelled."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.dss.circuit import (
    PASSIVE_CLASSES,
    POWER_CLASSES,
    SOLVER_LIMITS,
    SWITCHING_CLASSES,
    Circuit,
    Definition,
)
from hbmo_problems.estimation.dss.commands import SHAPE_PROPERTIES, SNAPSHOT_CURE, vocabulary

_KNOWN_CLASSES = (
    *(*POWER_CLASSES, *PASSIVE_CLASSES, *SWITCHING_CLASSES),
    *("regcontrol", "capcontrol", "energymeter", "monitor", "sensor"),
)
_USUAL_OPTIONS = {"loadmodel": "powerflow", "cktmodel": "multiphase", "year": "0"}
_IDLE = 1e-4
_TO_SNAPSHOT = "Set Mode=Snapshot"


def check_snapshot(circuit: Circuit, option_places: Mapping[str, str]) -> list[str]:
    """Any command that the script still needs to be in snapshot mode. Raises `InputError`.

    It solves the circuit, and changes its controls.
    """
    _check_classes(circuit)
    closing = _leave_mode(circuit, option_places.get("mode", str(circuit.master)))
    for name, usual in _USUAL_OPTIONS.items():
        if (value := circuit.option(name)) != usual:
            place = option_places.get(name, circuit.master)
            raise InputError(f"{place}: Set {name}={value} is not modelled. Remove it.")
    _check_buses(circuit)
    _check_controls(circuit)
    _check_generator_outputs(circuit)
    return closing


def _check_classes(circuit: Circuit) -> None:
    others = [kind for kind in vocabulary(circuit.dss).properties if kind not in _KNOWN_CLASSES]
    cure = "Remove it, or disable it."
    if found := [definition for _, definition in circuit.enabled(*others)]:
        raise InputError(*(f"{x} is a kind of element that is not modelled. {cure}" for x in found))


def _leave_mode(circuit: Circuit, place: str) -> list[str]:
    """Another mode is left only where that makes no difference."""
    if (mode := circuit.option("mode")) == "snap":
        return []
    properties = vocabulary(circuit.dss).properties
    differences = ["every load is an impedance"] * (mode == "direct")
    if mode != "faultstudy":
        differences += [
            f"{definition.name} follows the shape {shape}"
            for key, definition in circuit.enabled(*POWER_CLASSES)
            for name in properties[key.partition(".")[0]]
            if name in SHAPE_PROPERTIES and (shape := circuit.text(definition, name))
        ]
    differences += [f"{name} is switched" for name in circuit.switched_by(_TO_SNAPSHOT)]
    if differences:
        raise InputError(
            f"{place}: the script ends in Mode={mode}, where {differences[0]}, but an estimate is "
            f"one snapshot. End the script with {_TO_SNAPSHOT}, or {SNAPSHOT_CURE}."
        )
    return [_TO_SNAPSHOT]


def _check_buses(circuit: Circuit) -> None:
    """A load or a generator on a bus of its own can crash OpenDSS when it solves."""
    active = circuit.dss.CktElement

    def buses(*kinds: str) -> Iterator[tuple[Definition, str]]:
        for _, definition in circuit.enabled(*kinds):
            yield from ((definition, x.partition(".")[0]) for x in active.BusNames())

    joined = {bus for _, bus in buses("vsource", *PASSIVE_CLASSES)}
    cure = "Check its bus, or disable it."
    if lost := [(unit, bus) for unit, bus in buses(*POWER_CLASSES) if bus not in joined]:
        raise InputError(*(f"{x} is cut off from the source, at {bus}. {cure}" for x, bus in lost))


def _check_generator_outputs(circuit: Circuit) -> None:
    """OpenDSS's Close turns a generator off, though no property shows it."""
    active, is_scaled_away = circuit.dss.CktElement, not circuit.dss.Solution.GenMult()
    for _, unit in circuit.enabled("generator"):
        if is_scaled_away or not circuit.dss.Solution.Converged() or active.IsOpen(1, 0):
            continue
        given_kw, volts = -active.TotalPowers()[0], max(active.VoltagesMagAng()[::2])
        stated_kw, kv = (circuit.number(unit, name) for name in ("kw", "kv"))
        if abs(given_kw) < _IDLE * abs(stated_kw) and volts > 100 * kv:
            raise InputError(
                f"{unit} gives no power in OpenDSS, as happens after Close or with a DispValue. "
                "Remove that, or disable it."
            )


def _check_controls(circuit: Circuit) -> None:
    """Fuses and relays act on the currents, so the verifier judges them at each estimate."""
    controls = [control for _, control in circuit.enabled("capcontrol")]
    if controls and circuit.option("controlmode") != "off":
        cure = "Disable it, and give its capacitor the states that it had at the readings."
        raise InputError(*(f"{control} is not modelled. {cure}" for control in controls))
    circuit.dss.Commands([f"disable {x}.*" for x in ("regcontrol", "fuse", "recloser", "relay")])
    with suppress(circuit.dss.DSSException):
        circuit.rebuild()
    if switched := circuit.switched_by(f"solve {SOLVER_LIMITS}"):
        raise InputError(
            f"{circuit.definition(switched[0])} is yet to be switched by its SwtControl when the "
            "script ends. End the script with Solve, or give the SwtControl its State."
        )
