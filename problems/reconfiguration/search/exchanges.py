"""Branch exchanges that are priced along one loop, or on the feeders that they touch.

Moving a current I from one side of a loop to the other changes the loss by R |I|² + 2 Re(I conj D),
where R is the loop's resistance and D the difference of the resistive drops to its two ends
(Civanlar et al. 1988). That holds the loads' currents fixed, so a sweep of the touched feeders has
the last word. A feeder is all that hangs from one link of a source, and no other affects it.

These kernels know only series impedances and loads. The evaluation has the whole model.
"""

from math import exp, log
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo.problem.pricing import Priced
from hbmo_problems.reconfiguration.model import Graph, incidence
from hbmo_problems.reconfiguration.search.encoding import LoopEncoding
from hbmo_problems.reconfiguration.search.sweep import FeederArrays

# Work is counted in steps along a loop. Sweeping a bus takes this many, and an evaluation has all.
_STEPS_PER_BUS = 6
# Decoding, the first sweep and encoding, in evaluations.
_FIXED_COST = 4.0
# Temperatures, as shares of the loss for each loop.
_MELTING, _FREEZING = 0.3, 0.002
_STAGES = 24
_WALK_COST_PER_LOOP, _LONGEST_WALK_COST = 4, 1_200
_BLENDING_HEAT, _STEPS_PER_DIFFERENCE = 0.5, 4_000
_NEGLIGIBLE_CHANCE = 10.0
# How far the estimate along a loop can be off, as a share of the moved current times its drop.
_DOUBT = 0.15
_SETTLED_PU = 1e-9
_MOST_SWEEPS = 30
_LOWEST_SQUARED_PU = 0.25

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_kernel = njit(cache=True, **_OPTIONS)
_part = njit(no_cpython_wrapper=True, **_OPTIONS)


class BranchExchanges:
    """The `Neighbourhood` of a feeder whose objective is its loss."""

    def __init__(self, graph: Graph, feeder: FeederArrays, encoding: LoopEncoding) -> None:
        self._encoding, self._base_kw = encoding, feeder.base_kw
        source_vm = np.zeros(len(feeder.demand))
        source_vm[feeder.source_bus] = feeder.source_vm
        self._mesh = Mesh(
            graph.root,
            np.ascontiguousarray(graph.ends),
            *incidence(graph.ends, len(feeder.demand)),
            graph.switchable,
            feeder.two_port[::2, 1].copy(),
            source_vm[feeder.far_bus].reshape(-1, 2).max(axis=1),
            feeder.demand.conj() + feeder.shunt,
        )
        self._steps_per_evaluation = _STEPS_PER_BUS * len(feeder.demand)
        self.walk_cost = min(_WALK_COST_PER_LOOP * (len(graph.ties) + 4), _LONGEST_WALK_COST)

    def anneal(
        self, genes: FloatArray, heat: float, allowance: float, rng: np.random.Generator
    ) -> Priced:
        tree = self._tree_of(self._closed(genes))
        _anneal(self._mesh, tree, heat, self._steps(allowance), _seed(rng))
        return self._result(tree, allowance)

    def cross(
        self, mother: FloatArray, father: FloatArray, allowance: float, rng: np.random.Generator
    ) -> Priced:
        """Anneals the open points on which the parents differ, between the two's places for them.

        The mother then takes what is better of that, and of the father, feeder by feeder.
        """
        own, his, steps = self._closed(mother), self._closed(father), self._steps(allowance)
        differs, tree = own != his, self._tree_of(own)
        ties = np.flatnonzero(differs & ~own)
        blend = self._tree_of(own)._replace(ties=ties, counts=tree.counts)
        if len(ties) > 1:
            blending = min(_STEPS_PER_DIFFERENCE * len(ties), steps // 2)
            mesh = self._mesh._replace(switchable=differs)
            _anneal(mesh, blend, _BLENDING_HEAT, blending, _seed(rng))
        _cross(self._mesh, tree, np.stack((his, blend.closed)), np.empty_like(tree.heads), steps)
        return self._result(tree, allowance)

    def _steps(self, allowance: float) -> int:
        # The last piece of work may be a sweep of every bus.
        return int((allowance - _FIXED_COST - 1) * self._steps_per_evaluation)

    def _closed(self, genes: FloatArray) -> BoolArray:
        closed = np.ones(len(self._mesh.ends), np.bool_)
        closed[self._encoding.decode(genes[None])[1][0]] = False
        return closed

    def _tree_of(self, closed: BoolArray) -> "Tree":
        nodes, links = len(self._mesh.load), len(closed)
        blanks: dict[str, Any] = {
            **{name: np.full(nodes, -1) for name in _BY_NODE},
            **{name: np.full(links, -1) for name in ("heads", "flips", "swept_at")},
            **{name: np.ones(nodes, np.complex128) for name in _PHASORS},
            **{name: np.zeros(links) for name in ("feeder_loss", "trial_loss", "changes")},
        }
        return Tree(np.flatnonzero(~closed), closed.copy(), counts=np.zeros(3, np.int64), **blanks)

    def _result(self, tree: "Tree", allowance: float) -> Priced:
        cost = _FIXED_COST + tree.counts[_STEPS] / self._steps_per_evaluation
        genes = self._encoding.encode(tree.closed)
        loss_kw = self._base_kw * float(tree.feeder_loss[tree.closed].sum())
        return Priced(genes, loss_kw, int(tree.counts[_PRICED]), min(float(cost), allowance))


def _seed(rng: np.random.Generator) -> NDArray[np.uint64]:
    return rng.integers(1, 2**63, size=1, dtype=np.uint64)


class Mesh(NamedTuple):
    """The links between the nodes, of which `root` is all the sources."""

    root: int
    ends: IntArray
    first_incident: IntArray
    incident: IntArray
    switchable: BoolArray
    impedance: ComplexArray
    feed_vm: FloatArray
    """Of the source that a link starts at."""
    load: ComplexArray
    """The conjugate of each node's power."""


class Tree(NamedTuple):
    """A radial configuration with its currents, and the kernels' scratch space.

    The `trial_` arrays hold the feeders that were last swept, node after node from the source.
    """

    ties: IntArray
    closed: BoolArray
    parent: IntArray
    supply: IntArray
    feeder: IntArray
    """For each node, the link of a source that it hangs from."""
    mark: IntArray
    cuts: IntArray
    """The nodes above which the last priced loop can be opened, at `changes` in the loss."""
    trial_node: IntArray
    trial_parent: IntArray
    trial_supply: IntArray
    heads: IntArray
    """The feeders to sweep."""
    flips: IntArray
    """The links whose state a trial changes."""
    swept_at: IntArray
    voltage: ComplexArray
    current: ComplexArray
    trial_voltage: ComplexArray
    trial_current: ComplexArray
    feeder_loss: FloatArray
    trial_loss: FloatArray
    changes: FloatArray
    counts: IntArray


_BY_NODE = (
    "parent",
    "supply",
    "feeder",
    "mark",
    "cuts",
    "trial_node",
    "trial_parent",
    "trial_supply",
)
_PHASORS = ("voltage", "current", "trial_voltage", "trial_current")
_STEPS, _PRICED, _CLOCK = range(3)


@_kernel
def _anneal(mesh: Mesh, tree: Tree, heat: float, steps: int, seed: NDArray[np.uint64]) -> None:
    """Heat-bath annealing: each tie in turn moves round its loop by Boltzmann's chances."""
    evaluation, ties = _STEPS_PER_BUS * len(mesh.load), len(tree.ties)
    loops = 0
    for is_closed in tree.closed:
        loops += not is_closed
    # The descent at the end sweeps two feeders for most ties.
    cooling = max(steps - 30 * evaluation, 3 * steps // 4)
    stages = max(min(_STAGES, cooling // (12 * evaluation)), 1)
    loss = _sweep_all(mesh, tree, _MOST_SWEEPS)
    tree.counts[_STEPS] = point = 0
    fall, temperature = log(min(_FREEZING / (_MELTING * heat), 1.0)), 0.0
    for stage in range(stages):
        while tree.counts[_STEPS] < cooling * (stage + 1) // stages:
            if point == 0:
                progress = tree.counts[_STEPS] / cooling
                temperature = _MELTING * heat * abs(loss) / loops * exp(progress * fall)
            _draw_exchange(mesh, tree, point, temperature, seed)
            point = point + 1 if point + 1 < ties else 0
        if tree.counts[_STEPS] >= steps:
            return
        loss = _sweep_all(mesh, tree, 2 if stage < stages - 1 else _MOST_SWEEPS)
    _descend(mesh, tree, steps, -1)


@_kernel
def _cross(mesh: Mesh, tree: Tree, others: BoolArray, groups: IntArray, steps: int) -> None:
    """Takes over each group of the others' exchanges that lowers the loss, and then descends.

    Exchanges are in one group if they touch the same feeder, so each group is priced exactly. This
    is the partition crossover of Whitley, Hains and Howe (2009).
    """
    _sweep_all(mesh, tree, _MOST_SWEEPS)
    since = tree.counts[_CLOCK]
    for other in range(len(others)):
        wanted = others[other]
        for link in range(len(groups)):
            groups[link] = link
        for link in range(len(groups)):
            for side in range(2):
                node = mesh.ends[link, side]
                if tree.closed[link] != wanted[link] and node != mesh.root:
                    groups[_leader(groups, tree.feeder[node])] = _leader(groups, link)
        for leader in range(len(groups)):
            differs = tree.closed[leader] != wanted[leader]
            if groups[leader] == leader and differs and tree.counts[_STEPS] < steps:
                count = 0
                for link in range(len(groups)):
                    if tree.closed[link] != wanted[link] and _leader(groups, link) == leader:
                        tree.flips[count] = link
                        count += 1
                tree.counts[_STEPS] += len(groups) // 4
                _try_flips(mesh, tree, count)
    count = 0
    for link in range(len(groups)):
        if not tree.closed[link]:
            tree.ties[count] = link
            count += 1
    _descend(mesh, tree, steps, since)


@_part
def _leader(groups: IntArray, link: int) -> int:
    while groups[link] != link:
        groups[link] = groups[groups[link]]
        link = groups[link]
    return link


@_part
def _descend(mesh: Mesh, tree: Tree, steps: int, since: int) -> None:
    """Sweeps for each exchange that may gain, at the feeders that have changed, until none does."""
    gained = True
    while gained:
        began, gained = tree.counts[_CLOCK], False
        for point in range(len(tree.ties)):
            tie, is_stale = tree.ties[point], False
            for side in range(2):
                node = mesh.ends[tie, side]
                is_stale |= node != mesh.root and tree.swept_at[tree.feeder[node]] > since
            if not is_stale or tree.counts[_STEPS] >= steps:
                continue
            count, _ = _price_loop(mesh, tree, tie, 0.0, _DOUBT)
            for _ in range(min(count, 2)):
                best = 0
                for at in range(count):
                    best = at if tree.changes[at] < tree.changes[best] else best
                link, tree.changes[best] = tree.supply[tree.cuts[best]], np.inf
                tree.flips[0], tree.flips[1] = tie, link
                if tree.counts[_STEPS] < steps and _try_flips(mesh, tree, 2):
                    tree.ties[point], gained = link, True
                    break
        since = began


@_part
def _top(mesh: Mesh, tree: Tree, tie: int) -> int:
    """The node at which the paths from a tie's two ends to the source meet."""
    one, other = mesh.ends[tie, 0], mesh.ends[tie, 1]
    if tree.feeder[one] != tree.feeder[other]:
        return mesh.root
    tree.counts[_CLOCK] += 1
    while one >= 0:
        tree.mark[one], one = tree.counts[_CLOCK], tree.parent[one]
    while tree.mark[other] != tree.counts[_CLOCK]:
        other = tree.parent[other]
    return other


@_part
def _price_loop(mesh: Mesh, tree: Tree, tie: int, most: float, doubt: float) -> tuple[int, int]:
    """Lists the `cuts` that may add less than `most`. Returns their count, and that on side 0."""
    top, resistance = _top(mesh, tree, tie), mesh.impedance[tie].real
    difference, drops, steps = 0j, 0.0, 4
    for side in range(2):
        node, drop = mesh.ends[tie, side], 0j
        while node != top:
            r = mesh.impedance[tree.supply[node]].real
            resistance += r
            drop += complex(r * tree.current[node].real, r * tree.current[node].imag)
            node = tree.parent[node]
            steps += 1
        difference += drop if side else -drop
        drops += _squared(drop)
    count = first = priced = 0
    for side in range(2):
        node, sign = mesh.ends[tie, side], -2.0 if side else 2.0
        while node != top:
            moved, priced = tree.current[node], priced + 1
            along = moved.real * difference.real + moved.imag * difference.imag
            change = resistance * _squared(moved) + sign * along
            if change <= most or change**2 <= doubt**2 * _squared(moved) * drops:
                if mesh.switchable[tree.supply[node]]:
                    tree.cuts[count], tree.changes[count] = node, change
                    count += 1
            # Further up more current moves, which costs more still, unless generators cancel it.
            elif change > 4 * most:
                break
            node = tree.parent[node]
        first = first if side else count
    tree.counts[_STEPS] += steps + priced
    tree.counts[_PRICED] += priced
    return count, first


@_part
def _draw_exchange(
    mesh: Mesh, tree: Tree, point: int, temperature: float, seed: NDArray[np.uint64]
) -> None:
    tie = tree.ties[point]
    count, first = _price_loop(mesh, tree, tie, _NEGLIGIBLE_CHANCE * temperature, 0.0)
    if not count:
        return
    least = 0.0
    for at in range(count):
        least = min(least, tree.changes[at])
    total = exp(least / temperature)
    for at in range(count):
        tree.changes[at] = exp((least - tree.changes[at]) / temperature)
        total += tree.changes[at]
    tree.counts[_STEPS] += 2 * count
    left = _uniform(seed) * total
    for at in range(count):
        left -= tree.changes[at]
        if left < 0:
            tree.ties[point] = tree.supply[tree.cuts[at]]
            _exchange(mesh, tree, tie, int(at >= first), tree.cuts[at])
            return


@_part
def _exchange(mesh: Mesh, tree: Tree, tie: int, side: int, cut: int) -> None:
    """Closes the tie and opens the link above `cut`, with the loads' currents held."""
    moved, steps = tree.current[cut], 0
    near, far = mesh.ends[tie, side], mesh.ends[tie, 1 - side]
    tree.closed[tie], tree.closed[tree.supply[cut]] = True, False
    node = tree.parent[cut]
    while node != mesh.root:
        tree.current[node] -= moved
        node, steps = tree.parent[node], steps + 1
    node = far
    while node != mesh.root:
        tree.current[node] += moved
        node, steps = tree.parent[node], steps + 1
    # The path from the tie to the cut is now fed the other way round.
    node, above, link, through = near, far, tie, moved
    while above != cut:
        following, onward, rest = tree.parent[node], tree.supply[node], moved - tree.current[node]
        tree.parent[node], tree.supply[node], tree.current[node] = above, link, through
        node, above, link, through = following, node, onward, rest
    head = tie if far == mesh.root else tree.feeder[far]
    if tree.feeder[near] != head:
        tree.trial_node[0], at, count = near, 0, 1
        while at < count:
            node = tree.trial_node[at]
            tree.feeder[node] = head
            for index in range(mesh.first_incident[node], mesh.first_incident[node + 1]):
                link = mesh.incident[index]
                if tree.closed[link] and link != tree.supply[node]:
                    tree.trial_node[count] = mesh.ends[link, 0] + mesh.ends[link, 1] - node
                    count += 1
            at += 1
        steps += 2 * count
    tree.counts[_STEPS] += steps


@_part
def _try_flips(mesh: Mesh, tree: Tree, count: int) -> bool:
    """Changes the state of the first `flips`, and keeps that if the touched feeders lose less."""
    heads, before = 0, 0.0
    for at in range(count):
        link = tree.flips[at]
        for side in range(2):
            node = mesh.ends[link, side]
            head, is_new = link if node == mesh.root else tree.feeder[node], True
            for other in range(heads):
                is_new &= tree.heads[other] != head
            if is_new:
                tree.heads[heads] = head
                heads += 1
                before += tree.feeder_loss[head] if tree.closed[head] else 0.0
    for at in range(count):
        tree.closed[tree.flips[at]] ^= True
    tree.counts[_PRICED] += 1
    after, size = _sweep(mesh, tree, heads, _MOST_SWEEPS)
    if after < before * (1 - 10 * _SETTLED_PU):
        _keep_trial(mesh, tree, heads, size)
        return True
    for at in range(count):
        tree.closed[tree.flips[at]] ^= True
    return False


@_part
def _sweep_all(mesh: Mesh, tree: Tree, sweeps: int) -> float:
    heads = 0
    for index in range(mesh.first_incident[mesh.root], mesh.first_incident[mesh.root + 1]):
        if tree.closed[mesh.incident[index]]:
            tree.heads[heads] = mesh.incident[index]
            heads += 1
    loss, size = _sweep(mesh, tree, heads, sweeps)
    _keep_trial(mesh, tree, heads, size)
    return loss


@_part
def _sweep(mesh: Mesh, tree: Tree, heads: int, sweeps: int) -> tuple[float, int]:
    """Solves the closed ones of the first `heads` as a trial. Returns their loss and size."""
    node, above, supply = tree.trial_node, tree.trial_parent, tree.trial_supply
    voltage, current = tree.trial_voltage, tree.trial_current
    total, end = 0.0, 0
    for number in range(heads):
        head, start = tree.heads[number], end
        if not tree.closed[head]:
            continue
        node[start] = mesh.ends[head, 0] + mesh.ends[head, 1] - mesh.root
        above[start], supply[start] = -1, head
        at, end = start, start + 1
        while at < end:
            voltage[at] = tree.voltage[node[at]]
            for index in range(mesh.first_incident[node[at]], mesh.first_incident[node[at] + 1]):
                link = mesh.incident[index]
                if tree.closed[link] and link != supply[at]:
                    node[end] = mesh.ends[link, 0] + mesh.ends[link, 1] - node[at]
                    above[end], supply[end] = at, link
                    end += 1
            at += 1
        for _ in range(sweeps):
            for at in range(start, end):
                scale = 1 / max(_squared(voltage[at]), _LOWEST_SQUARED_PU)
                drawn = _times(mesh.load[node[at]], voltage[at])
                current[at] = complex(drawn.real * scale, drawn.imag * scale)
            for at in range(end - 1, start, -1):
                current[above[at]] += current[at]
            step = 0.0
            for at in range(start, end):
                fed = voltage[above[at]] if at > start else complex(mesh.feed_vm[head], 0.0)
                new = fed - _times(mesh.impedance[supply[at]], current[at])
                step = max(step, _squared(new - voltage[at]))
                voltage[at] = new
            if step < _SETTLED_PU**2:
                break
        loss = 0.0
        for at in range(start, end):
            loss += mesh.impedance[supply[at]].real * _squared(current[at])
        tree.trial_loss[head] = loss
        total += loss
    tree.counts[_STEPS] += _STEPS_PER_BUS * end
    return total, end


@_part
def _keep_trial(mesh: Mesh, tree: Tree, heads: int, size: int) -> None:
    tree.counts[_CLOCK] += 1
    for number in range(heads):
        head = tree.heads[number]
        tree.feeder_loss[head], tree.swept_at[head] = tree.trial_loss[head], tree.counts[_CLOCK]
    for at in range(size):
        node, above = tree.trial_node[at], tree.trial_parent[at]
        tree.parent[node] = mesh.root if above < 0 else tree.trial_node[above]
        tree.supply[node] = tree.trial_supply[at]
        tree.feeder[node] = tree.supply[node] if above < 0 else tree.feeder[tree.parent[node]]
        tree.voltage[node], tree.current[node] = tree.trial_voltage[at], tree.trial_current[at]


@_part
def _times(one: complex, other: complex) -> complex:
    real = one.real * other.real - one.imag * other.imag
    return complex(real, one.real * other.imag + one.imag * other.real)


@_part
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@_part
def _uniform(seed: NDArray[np.uint64]) -> float:
    """Marsaglia's xorshift, as a call of NumPy's generator would cost as much as a loop."""
    state = seed[0]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    seed[0] = state
    return (state >> np.uint64(11)) * 2.0**-53
