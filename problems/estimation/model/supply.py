"""Which way a circuit is supplied: what a bus's meters read, and which controls they watch.

An element is entered at the bus that is nearest to a source, by impedance, and supplies its others.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from heapq import heappop, heappush
from math import inf

from hbmo_problems.estimation.model.circuit import GROUND, NodalCircuit, Node
from hbmo_problems.estimation.model.feeder import Bus

# Lengths are in per unit on 1 kVA, where no real branch comes near either of these.
_SHORTEST, _INDUCED = 1e-12, 1.0


class SupplyPaths:
    def __init__(self, circuit: NodalCircuit, buses: Sequence[Bus]) -> None:
        self._circuit = circuit
        self.conductors: dict[Node, list[tuple[int, int]]] = {}
        """For each node, the elements that supply it, each with its conductor there."""
        self.feeding: dict[Node, dict[Node, int]] = {}
        """For each phase of a bus, the phases that feed it, each with an element that does so."""
        couplings = [list(element.couplings()) for element in circuit.elements]
        distance = self._distances(couplings, buses)
        for number, element in enumerate(circuit.elements):
            entry = min(element.nodes, key=lambda node: distance.get(node, inf))[0]
            for at, node in enumerate(element.nodes):
                if node != GROUND and (node[0] != entry or element.kind == "source"):
                    self.conductors.setdefault(node, []).append((number, at))
            for one, two, _, conducts in couplings[number]:
                near, far = (one, two) if one[0] == entry else (two, one)
                if conducts and near[0] == entry != far[0] and max(near[1], far[1]) < 3:
                    self.feeding.setdefault(far, {})[near] = number

    def closing_buses(self) -> list[int]:
        """Where loops close, so that a phase is supplied from two buses."""
        feeding = self.feeding.items()
        return sorted({far[0] for far, near in feeding if len({bus for bus, _ in near}) > 1})

    def zones(self) -> dict[Node, int | None]:
        """The phases that follow one regulator alone, or with None no regulator. Nearest first."""
        fed, tapped = defaultdict(list), defaultdict(list)
        regulator_of = {x.element: number for number, x in enumerate(self._circuit.regulators)}
        for far, feeding in self.feeding.items():
            for near, element in feeding.items():
                if element in regulator_of:
                    tapped[regulator_of[element]].append(far)
                else:
                    fed[near].append(far)
        zones: dict[Node, int | None] = {}
        claims = Counter[Node]()
        for regulator, starts in [(None, self._source_nodes()), *tapped.items()]:
            reached, seen = list(dict.fromkeys(starts)), set(starts)
            for node in reached:
                reached += (onward := [far for far in fed[node] if far not in seen])
                seen.update(onward)
            zones |= dict.fromkeys(reached, regulator)
            claims.update(reached)
        return {node: regulator for node, regulator in zones.items() if claims[node] == 1}

    def nearest_before(self, node: Node, wanted: Collection[Node]) -> Node | None:
        """The first of `wanted` from `node` back to the source, as far as there is one way back."""
        for _ in self.feeding:
            if node in wanted or len(self.feeding.get(node, ())) != 1:
                break
            (node,) = self.feeding[node]
        return node if node in wanted else None

    def _source_nodes(self) -> list[Node]:
        sources = (x for x in self._circuit.elements if x.kind == "source")
        return [node for source in sources for node in source.nodes if node != GROUND]

    def _distances(
        self, couplings: Iterable[Iterable[tuple[Node, Node, float, bool]]], buses: Sequence[Bus]
    ) -> dict[Node, float]:
        """By Dijkstra's method."""
        neighbours, base_v = defaultdict(list), [bus.phase_v for bus in buses]
        for pairs in couplings:
            for one, two, siemens, conducts in pairs:
                length = 1000 / (siemens * base_v[one[0]] * base_v[two[0]])
                length = max(length, _SHORTEST if conducts else _INDUCED)
                neighbours[one].append((two, length))
                neighbours[two].append((one, length))
        distance: dict[Node, float] = {}
        waiting = sorted((0.0, node) for node in self._source_nodes())
        while waiting:
            so_far, node = heappop(waiting)
            if node not in distance:
                distance[node] = so_far
                for onward, length in neighbours[node]:
                    if onward not in distance:
                        heappush(waiting, (so_far + length, onward))
        return distance
