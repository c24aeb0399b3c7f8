"""What OpenDSS knows of the elements of a circuit that it has built."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.errors import InputError
from hbmo_problems.estimation.dss.commands import Definition
from hbmo_problems.estimation.dss.script import Script
from hbmo_problems.estimation.dss.words import quoted

Node = tuple[str, int]
"""A bus, and a phase from 0 to 2."""

_WHOLE_MATRIX = 2
_GROUND = -1


@dataclass(frozen=True)
class Element:
    key: str
    definition: Definition
    conductors: Sequence[Node]
    """Of each terminal in turn."""
    phase_count: int
    open_terminals: frozenset[int]
    terminal_buses: Sequence[str]

    @property
    def kind(self) -> str:
        return self.key.partition(".")[0]

    @property
    def name(self) -> str:
        return self.definition.name.partition(".")[2]

    @property
    def nodes(self) -> list[Node]:
        """Each once, without the ground and the open terminals."""
        width = len(self.conductors) // len(self.terminal_buses)
        closed = (
            n for at, n in enumerate(self.conductors) if at // width not in self.open_terminals
        )
        return sorted({node for node in closed if node[1] != _GROUND})

    @property
    def buses(self) -> list[str]:
        return list(dict.fromkeys(bus for bus, _ in self.nodes))

    def phases_at(self, bus: str) -> tuple[int, ...]:
        return tuple(phase for name, phase in self.nodes if name == bus)

    def refusal(self, message: str) -> InputError:
        return InputError(f"{self.definition} {message}")


class Circuit:
    """For use within one task of `with_engine`."""

    def __init__(self, dss: Any, script: Script) -> None:
        self.dss, self.script = dss, script
        script.run(dss)
        self.rebuild()

    def rebuild(self) -> None:
        self.dss.Solution.BuildYMatrix(_WHOLE_MATRIX, True)

    def enabled(self, *kinds: str) -> Iterator[tuple[str, Definition]]:
        """In the order of the script. Each is the active element in its turn."""
        for key, definition in self.script.defined.items():
            if key.partition(".")[0] in kinds:
                self.activate(definition)
                if self.dss.CktElement.Enabled():
                    yield key, definition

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
        for bus, phase in nodes:
            if not _GROUND <= phase < 3:
                raise InputError(
                    f"{definition} uses node {phase + 1} of bus {bus}. Only phases 1 to 3 and the "
                    "ground are modelled: ground the neutral, or reduce it away with Kron."
                )
        opened = set()
        for terminal in range(len(buses)):
            if active.IsOpen(terminal + 1, 0):
                if not all(active.IsOpen(terminal + 1, phase + 1) for phase in range(count)):
                    raise InputError(f"{definition} is open in only some phases. Open all or none.")
                opened.add(terminal)
        return Element(key, definition, nodes, count, frozenset(opened), buses)

    def admittance(self, element: Element, nodes: Sequence[Node]) -> ComplexArray:
        """In siemens, over these nodes."""
        self.activate(element.definition)
        size = len(element.conductors)
        whole = np.array(self.dss.CktElement.YPrim()).view(np.complex128)
        if whole.size != size**2 or not np.isfinite(whole).all():
            raise element.refusal("has no finite impedance. Check its numbers.")
        incidence = np.array([[node == each for each in element.conductors] for node in nodes])
        return incidence @ whole.reshape(size, size) @ incidence.T

    def text(self, definition: Definition, name: str) -> str:
        self.dss.Command(f"? {quoted(f'{definition.name}.{name}')}")
        return str(self.dss.Text.Result()).strip().lower()

    def number(self, definition: Definition, name: str) -> float:
        return self.numbers(definition, name, 1)[0]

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
