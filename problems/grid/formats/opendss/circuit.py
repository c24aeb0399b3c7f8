"""A circuit that OpenDSS has compiled: what it holds, and the check that it is one snapshot."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats.opendss.syntax import (
    SHAPE_PROPERTIES,
    SNAPSHOT_CURE,
    quoted,
    vocabulary,
)

NamedNode = tuple[str, int]
"""A bus, and its node's number less 1. So the phases are 0 to 2, and the ground is -1."""

PASSIVE_CLASSES = ("line", "transformer", "capacitor", "reactor")
POWER_CLASSES = ("vsource", "isource", "load", "generator", "pvsystem", "storage")
SWITCHING_CLASSES = ("swtcontrol", "fuse", "recloser", "relay")
MOST_CONTROL_ROUNDS = 100
SOLVER_LIMITS = f"MaxIterations=200 MaxControlIter={MOST_CONTROL_ROUNDS}"
"""In place of the script's, which may be too tight for other loads."""

_WHOLE_MATRIX = 2
_GENERATING_CLASSES = ("isource", "generator", "pvsystem", "storage")

_KNOWN_CLASSES = (
    *(*POWER_CLASSES, *PASSIVE_CLASSES, *SWITCHING_CLASSES),
    *("regcontrol", "capcontrol", "energymeter", "monitor", "sensor"),
)
_USUAL_OPTIONS = {"loadmodel": "powerflow", "cktmodel": "multiphase", "year": "0"}
_IDLE = 1e-4
_TO_SNAPSHOT = "Set Mode=Snapshot"


@dataclass(frozen=True)
class Definition:
    name: str
    """As the user wrote it, with its class."""
    place: str

    def __str__(self) -> str:
        return f"{self.place}: {self.name}"


@dataclass(frozen=True)
class Element:
    key: str
    definition: Definition
    conductors: Sequence[NamedNode]
    """Of each terminal in turn."""
    phase_count: int
    is_open: bool
    """In any conductor."""
    terminal_buses: Sequence[str]

    @property
    def kind(self) -> str:
        return self.key.partition(".")[0]

    @property
    def name(self) -> str:
        return self.definition.name.partition(".")[2]

    def terminal(self, number: int) -> Sequence[NamedNode]:
        """The conductors of a terminal, counted from 1."""
        width = len(self.conductors) // len(self.terminal_buses)
        return self.conductors[(number - 1) * width : number * width]

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.definition} {message}")


class CompiledCircuit:
    """For use within one task of `with_engine`."""

    def __init__(self, dss: Any, master: Path, defined: Mapping[str, Definition]) -> None:
        self.dss, self.master, self._defined = dss, master, defined

    @contextmanager
    def errors_as_input(self) -> Iterator[None]:
        try:
            yield
        except self.dss.DSSException as error:
            why = " ".join(str(error).split())[:300]
            raise InputError(f"{self.master}: OpenDSS cannot build this circuit: {why}") from None

    def rebuild(self) -> None:
        self.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)

    def definition(self, name: str) -> Definition:
        return self._defined.get(name.casefold(), Definition(name, self.master.name))

    def enabled(self, *kinds: str) -> Iterator[tuple[str, Definition]]:
        """The elements of these classes, in the order of the script, by class and name, folded."""
        for name in self.dss.Circuit.AllElementNames():
            if name.partition(".")[0].lower() in kinds:
                self.activate(definition := self.definition(name))
                if self.dss.CktElement.Enabled():
                    yield name.casefold(), definition

    def switched_by(self, command: str) -> list[str]:
        """Runs a command, which may fail, and names the elements that it opens or closes."""
        before = self.open_conductors()
        with suppress(self.dss.DSSException):
            self.dss.Command(command)
        return sorted({name for name, *_ in before ^ self.open_conductors()})

    def open_conductors(self) -> set[tuple[str, int, int]]:
        found, active = set[tuple[str, int, int]](), self.dss.CktElement
        for _, definition in self.enabled(*PASSIVE_CLASSES, *POWER_CLASSES):
            found |= {
                (definition.name, terminal, phase)
                for terminal in range(1, active.NumTerminals() + 1)
                if active.IsOpen(terminal, 0)
                for phase in range(1, active.NumPhases() + 1)
                if active.IsOpen(terminal, phase)
            }
        return found

    def activate(self, definition: Definition) -> None:
        if self.dss.Circuit.SetActiveElement(definition.name) < 0:
            raise InputError(f"{definition} is not in OpenDSS's circuit. Give it a plainer name.")

    def element(self, key: str, definition: Definition) -> Element:
        self.activate(definition)
        active = self.dss.CktElement
        buses = [name.partition(".")[0] for name in active.BusNames()]
        width, count = active.NumConductors(), active.NumPhases()
        if not all(buses):
            raise InputError(f"{definition} has a terminal with no bus. Give it one.")
        nodes = [(buses[at // width], node - 1) for at, node in enumerate(active.NodeOrder())]
        is_open = any(active.IsOpen(terminal + 1, 0) for terminal in range(len(buses)))
        return Element(key, definition, nodes, count, is_open, buses)

    def admittance(self, element: Element) -> ComplexArray:
        """In siemens, over its conductors."""
        self.activate(element.definition)
        size, whole = len(element.conductors), complexes(self.dss.CktElement.YPrim())
        if whole.size != size**2 or not np.isfinite(whole).all():
            raise element.refusal("has no finite impedance. Check its numbers.")
        return whole.reshape(size, size).T

    def solve_directly(self) -> None:
        """With every load as an impedance, and no control acting, for the next two to read."""
        self.dss.Solution.SolveDirect()
        if not 0 < np.abs(self.dss.Circuit.AllBusVolts()).max() < np.inf:
            raise InputError(
                f"{self.master}: OpenDSS finds no voltages for this circuit. Look for a part that "
                "has no path to the ground, or for an impedance or a kV of 0."
            )

    def injection(self, source: Element) -> ComplexArray:
        """The currents of its Norton equivalent."""
        admittance, active = self.admittance(source), self.dss.CktElement
        return admittance @ complexes(active.Voltages()) - complexes(active.Currents())

    def winding_voltages(self, unit: Element, winding: int) -> tuple[ComplexArray, ComplexArray]:
        """Of a winding's conductors, and across each of its phases."""
        transformers = self.dss.Transformers
        transformers.Name(unit.name)
        transformers.Wdg(winding)
        volts = complexes(self.dss.CktElement.Voltages()).reshape(len(unit.terminal_buses), -1)
        return volts[winding - 1], complexes(transformers.WdgVoltages())

    def text(self, definition: Definition, name: str) -> str:
        self.dss.Command(f"? {quoted(f'{definition.name}.{name}')}")
        return str(self.dss.Text.Result()).strip().lower()

    def number(self, definition: Definition, name: str) -> float:
        return self.numbers(definition, name, 1)[0]

    def each(self, definition: Definition, names: str) -> list[float]:
        """The number of each of these properties, which blanks separate."""
        return [self.number(definition, name) for name in names.split()]

    def numbers(self, definition: Definition, name: str, count: int) -> list[float]:
        text = self.text(definition, name)
        try:
            values = [float(word) for word in text.strip("[]").replace(",", " ").split()]
        except ValueError:
            values = []
        if len(values) != count or not np.isfinite(values).all():
            raise InputError(f"{definition} has {name}={text}. Give it {count} finite number(s).")
        return values

    def edit(self, definition: Definition, properties: str) -> None:
        self.dss.Command(f"edit {quoted(definition.name)} {properties}")

    def option(self, name: str) -> str:
        self.dss.Command(f"get {name}")
        return str(self.dss.Text.Result()).strip().lower()


def complexes(pairs: Any) -> ComplexArray:
    return np.array(pairs, dtype=np.float64).view(np.complex128)


def check_snapshot(circuit: CompiledCircuit, option_places: Mapping[str, str]) -> list[str]:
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


def _check_classes(circuit: CompiledCircuit) -> None:
    others = [kind for kind in vocabulary(circuit.dss).properties if kind not in _KNOWN_CLASSES]
    cure = "Remove it, or disable it."
    if found := [definition for _, definition in circuit.enabled(*others)]:
        raise InputError(*(f"{x} is a kind of element that is not modelled. {cure}" for x in found))


def _leave_mode(circuit: CompiledCircuit, place: str) -> list[str]:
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


def _check_buses(circuit: CompiledCircuit) -> None:
    """A generator on a bus of its own, or a load that was given none, can crash OpenDSS."""
    active = circuit.dss.CktElement

    def buses(*kinds: str) -> Iterator[tuple[Definition, str]]:
        for _, definition in circuit.enabled(*kinds):
            yield from ((definition, x.partition(".")[0]) for x in active.BusNames())

    joined = {bus for _, bus in buses("vsource", *PASSIVE_CLASSES)}
    cure = "Check its bus, or disable it."
    unplaced = [(x, bus) for x, bus in buses("load") if f"load.{bus}" == f"{x.name.lower()}_1"]
    if lost := [
        (x, bus) for x, bus in [*buses(*_GENERATING_CLASSES), *unplaced] if bus not in joined
    ]:
        raise InputError(*(f"{x} is cut off from the source, at {bus}. {cure}" for x, bus in lost))


def _check_generator_outputs(circuit: CompiledCircuit) -> None:
    """OpenDSS's Close turns a generator off, though no property shows it."""
    active, is_scaled_away = circuit.dss.CktElement, not circuit.dss.Solution.GenMult()
    for _, unit in circuit.enabled("generator"):
        if is_scaled_away or not circuit.dss.Solution.Converged() or active.IsOpen(1, 0):
            continue
        given_kw, volts = -active.TotalPowers()[0], max(active.VoltagesMagAng()[::2])
        stated_kw, kv = (circuit.number(unit, name) for name in ("kw", "kv"))
        # What it reports of one that is off is whatever was in its memory.
        if stated_kw and not _IDLE < abs(given_kw / stated_kw) < 1 / _IDLE and volts > 100 * kv:
            raise InputError(
                f"{unit} gives no power in OpenDSS, as happens after Close or with a DispValue. "
                "Remove that, or disable it."
            )


def _check_controls(circuit: CompiledCircuit) -> None:
    """Fuses and relays act on the currents, so the verifier judges them at each estimate."""
    for kind in ("regcontrol", "capcontrol", "fuse", "recloser", "relay"):
        circuit.dss.Command(f"disable {kind}.*")
    with suppress(circuit.dss.DSSException):
        circuit.rebuild()
    if switched := circuit.switched_by(f"solve {SOLVER_LIMITS}"):
        raise InputError(
            f"{circuit.definition(switched[0])} is yet to be switched by its SwtControl when the "
            "script ends. End the script with Solve, or give the SwtControl its State."
        )
