"""A circuit's nodal equations, and the voltages and currents read from them, as sparse tables.

The state is one vector: a voltage for each node, in the order of elimination; three given values,
which are the source's voltage in pu, 1, and the ground's 0; and the current of each load. Every
admittance is a sum of terms, each times a coefficient. That of term 0 is 1, and the others follow
the taps and the capacitors' steps.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hbmo.arrays import ComplexArray
from hbmo_problems.estimation.model.circuit import GROUND, CurvedLoad, NodalCircuit, Node, Response
from hbmo_problems.estimation.model.feeder import Bus
from hbmo_problems.estimation.search.ordering import (
    GIVEN,
    IDLE,
    ITERATED,
    READ,
    SWITCHED,
    eliminated,
)

Records = NDArray[Any]
"""A table whose columns are the fields of a class."""

# Unsigned, which spares each look-up the test for a negative index.
_COLUMN_TYPES = {int: np.uint32, float: np.float64, complex: np.complex128, bool: np.bool_}
# Across more than this, rounding in the two voltages would show in the current.
_STIFF_KVA = 1e8
_GIVEN_VALUES = 3


def records(kind: type, rows: Iterable[tuple[Any, ...]]) -> Records:
    columns = [(name, _COLUMN_TYPES[each]) for name, each in get_type_hints(kind).items()]
    return np.array(list(map(tuple, rows)), dtype=columns)


class Coupled(NamedTuple):
    """Two variables with entries in the factors."""

    early: int
    late: int


class Stamp(NamedTuple):
    """A part of the matrix. Its slots are the entries below the diagonal, above it, and on it."""

    slot: int
    term: int
    siemens: complex


class Tapping(NamedTuple):
    """A part of a port's voltage, in an even row, or of its current, in the next."""

    row: int
    variable: int
    term: int
    value: complex


class LoadLeg(NamedTuple):
    node: int
    other: int
    load: int
    """The same for the legs of one load."""
    factor: int
    response: int
    per_volt: float
    siemens: complex
    """At its rated voltage, and a factor of 1."""


class LegSlots(NamedTuple):
    node: int
    other: int
    forward: int
    backward: int


class Equations(NamedTuple):
    coupled: Records
    first_coupled: NDArray[np.uint32]
    """For each variable, the first row in which it is the early one."""
    first_read: int
    first_iterated: int
    first_switched: int
    first_given: int
    legs: Records
    responses: Records
    has_jumps: bool
    source_factor: int


class Assembly(NamedTuple):
    """What the matrix is made of."""

    fixed: Records
    switched: Records
    switched_slots: NDArray[np.uint32]
    """All that eliminating the switched variables changes."""
    leg_slots: Records


class Port(NamedTuple):
    """A voltage between two nodes, and a sum of currents."""

    node: Node
    other: Node = GROUND
    currents: tuple[tuple[int, int], ...] = ()
    """Each a row of `NodalSystem`'s currents, with its sign."""


class NodalSystem:
    """The currents of all conductors, and then of all loads, as linear in the state."""

    def __init__(
        self, circuit: NodalCircuit, loads: Sequence[CurvedLoad], buses: Sequence[Bus]
    ) -> None:
        self._circuit, self._loads = circuit, loads
        conductors = [node for element in circuit.elements for node in element.nodes]
        self._loaded = {end for load in loads for end in load.ends}
        nodes = [
            node for node in dict.fromkeys([*conductors, *sorted(self._loaded)]) if node != GROUND
        ]
        self._free = len(nodes)
        self._variables = self._free + _GIVEN_VALUES
        self._width = self._variables + len(loads)
        self._number = {node: at for at, node in enumerate(nodes)} | {GROUND: self._variables - 1}
        self._first = np.cumsum([0, *(len(element.nodes) for element in circuit.elements)]).tolist()
        self._voltages = self._node_voltages(buses)
        self._terminals = self._voltages[[self._number[node] for node in conductors]]
        self._currents = self._conductor_currents()
        self._named: dict[str, list[tuple[Node, int, int]]] = defaultdict(list)
        for element, first in zip(circuit.elements, self._first, strict=False):
            self._named[element.name] += [(x, first + at, 1) for at, x in enumerate(element.nodes)]
        for row, load in enumerate(loads, start=self._first[-1]):
            self._named[load.name] += [(load.ends[0], row, 1), (load.ends[1], row, -1)]

    def row_of(self, element: int, conductor: int) -> int:
        return self._first[element] + conductor

    def entering(self, name: str, node: Node) -> tuple[tuple[int, int], ...]:
        """The currents from a node into the element or load of this name."""
        return tuple((row, sign) for at, row, sign in self._named[name] if at == node)

    def tables(
        self,
        factors: Sequence[int],
        source_factor: int,
        control_ports: Sequence[Port],
        read_ports: Sequence[Port],
    ) -> tuple[Equations, Assembly, Records, Records]:
        """With the tappings of both lists of ports. `factors` has one for each load."""
        matrix = (self._terminals.T @ self._currents[: self._first[-1]])[: self._free].tocoo()
        terms, columns = np.divmod(matrix.col, self._width)
        ends = np.array([[self._number[end] for end in x.ends] for x in self._loads], dtype=int)
        ends, ground = ends.reshape(-1, 2), self._number[GROUND]
        tapped = [self._tapped(ports) for ports in (control_ports, read_ports)]

        uses = np.full(self._width, IDLE)
        uses[tapped[1].col % self._width] = READ
        uses[tapped[0].col % self._width] = uses[ends] = ITERATED
        uses[matrix.row[terms > 0]] = uses[columns[terms > 0]] = SWITCHED
        uses[self._free :] = GIVEN
        pairs = np.vstack((np.column_stack((matrix.row, columns)), ends[(ends != ground).all(1)]))
        order, needed, later = eliminated(pairs.tolist(), uses[: self._variables].tolist())

        place = np.arange(self._width)
        place[order] = np.arange(self._variables)
        new = place.tolist()
        coupled = records(Coupled, sorted((new[x], new[y]) for x in order for y in later[x]))
        keys = coupled["early"].astype(np.int64) * self._width + coupled["late"]
        diagonal = 2 * len(coupled)

        def slots(row: Any, column: Any) -> list[int]:
            """What concerns the ground goes to its diagonal, which nothing reads."""
            row, column = place[row], place[column]
            early, late = np.minimum(row, column), np.maximum(row, column)
            found = np.searchsorted(keys, early * self._width + late) + (row < column) * len(keys)
            return np.where((row == column) | (late == ground), diagonal + late, found).tolist()

        first_read, first_iterated, first_switched = (
            bisect_left(needed, use) for use in (READ, ITERATED, SWITCHED)
        )
        first_coupled = np.searchsorted(coupled["early"], np.arange(self._variables + 1))
        tail = np.arange(first_coupled[first_switched], len(keys))
        changing = tail, len(keys) + tail, diagonal + np.arange(first_switched, self._variables)
        stamps = records(
            Stamp,
            zip(slots(matrix.row, columns), terms.tolist(), matrix.data.tolist(), strict=True),
        )
        node, other = ends.T
        corners = (node, node), (other, other), (node, other), (other, node)
        assembly = Assembly(
            stamps[terms == 0],
            stamps[terms > 0],
            np.concatenate(changing).astype(np.uint32),
            records(LegSlots, zip(*(slots(*corner) for corner in corners), strict=True)),
        )
        legs, responses = self._legs(place[ends].tolist(), factors)
        equations = Equations(
            *(coupled, first_coupled.astype(np.uint32), first_read, first_iterated, first_switched),
            *(self._free, legs, responses, bool(responses["jumps"].any()), source_factor),
        )
        return (
            equations,
            assembly,
            self._tappings(tapped[0], place),
            self._tappings(tapped[1], place),
        )

    def _node_voltages(self, buses: Sequence[Bus]) -> Any:
        """Each node's voltage from the variables.

        Mostly it is one of them. But beyond a stiff branch, such as a switch, or at the source, the
        variable is the small drop, so that no current is a difference of two large numbers. A
        loaded node keeps its own, as the kernel reads that directly.
        """
        number, size = self._number, self._variables
        stiff = [
            (number[one], number[two])
            for element in self._circuit.elements
            if element.kind == "other"
            and abs(element.admittance_siemens[0, 0]) * buses[element.nodes[0][0]].phase_v ** 2
            > 1000 * _STIFF_KVA
            for one, two, _, conducts in element.couplings()
            if conducts
        ]
        graph = _sparse([(*pair, 1) for pair in stiff], (size, size)).real
        groups = connected_components(graph, directed=False)[1].tolist()
        loaded = {number[node] for node in self._loaded}
        roots: dict[int, int] = {}
        for at in [*sorted(loaded), *range(self._free)]:
            roots.setdefault(groups[at], at)
        root_of = [at if at in loaded else roots[groups[at]] for at in range(self._free)]
        entries = [(at, at, 1 + 0j) for at in range(self._free)]
        entries += [(at, root, 1) for at, root in enumerate(root_of) if root != at]
        source_nodes = (number[node] for node in self._circuit.elements[0].nodes)
        emf_v = dict(zip(source_nodes, self._circuit.emf_v.tolist(), strict=False))
        shifted = emf_v.keys() - loaded
        entries += [(at, self._free, emf_v[x]) for at, x in enumerate(root_of) if x in shifted]
        return _sparse(entries, (size, self._width))

    def _conductor_currents(self) -> Any:
        """Each term has a block of columns of its own."""
        circuit, first, shape = self._circuit, self._first, self._terminals.shape
        emf = _sparse([(at, self._free, v) for at, v in enumerate(circuit.emf_v.tolist())], shape)
        own = sparse.block_diag([x.admittance_siemens for x in circuit.elements], format="csr")
        given = [
            (first[number] + at, self._free + 1, -amps)
            for number, element in enumerate(circuit.elements)
            if element.injection_a is not None
            for at, amps in enumerate(element.injection_a.tolist())
        ]
        loads = sparse.eye_array(len(self._loads), self._width, k=self._variables)
        fixed = sparse.vstack(
            (own @ (self._terminals - emf) + _sparse(given, shape), loads)
        ).tocoo()
        parts = [(fixed.row, fixed.col, fixed.data)]
        for term, (number, siemens) in enumerate(_switched_terms(circuit), start=1):
            terminals = self._terminals[first[number] : first[number + 1]]
            part = (sparse.csr_array(siemens) @ terminals).tocoo()
            columns = part.col.astype(np.int64) + term * self._width
            parts.append((part.row + first[number], columns, part.data))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array(
            (values, (rows, columns)), (fixed.shape[0], len(parts) * self._width)
        )

    def _tapped(self, ports: Sequence[Port]) -> Any:
        """Two rows for each port."""
        across = [
            (2 * at, self._number[node], sign)
            for at, port in enumerate(ports)
            for node, sign in ((port.node, 1), (port.other, -1))
        ]
        summed = [(2 * at + 1, *current) for at, x in enumerate(ports) for current in x.currents]
        voltages = _sparse(across, (2 * len(ports), self._variables)) @ self._voltages
        currents = _sparse(summed, (2 * len(ports), self._currents.shape[0])) @ self._currents
        voltages.resize(currents.shape)
        return (voltages + currents).tocoo()

    def _tappings(self, tapped: Any, place: NDArray[np.int_]) -> Records:
        terms, columns = np.divmod(tapped.col, self._width)
        parts = (tapped.row, place[columns], terms, tapped.data)
        return records(Tapping, zip(*(part.tolist() for part in parts), strict=True))

    def _legs(
        self, ends: Sequence[Sequence[int]], factors: Sequence[int]
    ) -> tuple[Records, Records]:
        responses: dict[Response, int] = {}
        names: dict[str, int] = {}
        legs = [
            LoadLeg(
                *(node, other, names.setdefault(load.name, at), factor),
                response=responses.setdefault(load.response, len(responses)),
                per_volt=1 / load.rated_v,
                siemens=1000 * load.power_kva.conjugate() / load.rated_v**2,
            )
            for at, (load, (node, other), factor) in enumerate(
                zip(self._loads, ends, factors, strict=True)
            )
        ]
        return records(LoadLeg, legs), records(Response, responses)


def _switched_terms(circuit: NodalCircuit) -> Iterator[tuple[int, ComplexArray]]:
    """Two for each regulator, and then one for each step of each bank, with their elements."""
    yield from ((x.element, siemens) for x in circuit.regulators for siemens in x.tap_siemens)
    yield from ((x.element, siemens) for x in circuit.banks for siemens in x.step_siemens)


def _sparse(entries: Sequence[tuple[int, int, complex]], shape: tuple[int, int]) -> Any:
    rows, columns = (np.array([entry[at] for entry in entries], dtype=np.int64) for at in (0, 1))
    values = np.array([entry[2] for entry in entries], dtype=np.complex128)
    return sparse.csr_array((values, (rows, columns)), shape)
