"""Branch exchanges that are priced along one loop, or on the feeders that they touch.

Moving a current I from one side of a loop to the other changes the loss by R |I|² + 2 Re(I conj D),
where R is the loop's resistance and D the difference of the resistive drops to its two ends
(Civanlar et al. 1988). That holds the loads' currents fixed, so a sweep of the touched feeders has
the last word. A feeder is all that hangs from one link of a source, and no other affects it.

Over many hours, R |I|² and I conj D are sums. They are taken over the few principal components of
the profile, in which a day of three kinds of customer has three terms. The sweeps take every hour.

These kernels know only series impedances and loads. The evaluation has the whole model.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray

# Work is counted in steps along a loop. Sweeping a bus takes this many, and an evaluation has all.
STEPS_PER_BUS = 6
# Temperatures, as shares of the loss for each loop.
_MELTING, _FREEZING = 0.3, 0.002
_STAGES = 24
_NEGLIGIBLE_CHANCE = 10.0
# The price of a closure, as shares of the temperature, and the range of its factor for each round.
_FIRST_PRICE, _LEAST_PRICE, _PRICE_STEPS = 3.0, 0.1, (1.05, 1.6)
# How far the estimate along a loop can be off, as a share of the moved current times its drop.
_DOUBT = 0.15
_SETTLED_PU = 1e-9
_MOST_SWEEPS = 30
_LOWEST_SQUARED_PU = 0.25

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_kernel = njit(cache=True, **_OPTIONS)
_part = njit(no_cpython_wrapper=True, **_OPTIONS)
# A call passes every array of the mesh and the tree, which costs as much as a short loop.
_inlined = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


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
    """For each hour, the conjugate of each node's power."""
    components: FloatArray
    was_open: IntArray
    """1 for each link that is open in the input. Closing it counts against `most_closures`."""
    most_closures: int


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
    best_ties: IntArray
    voltage: ComplexArray
    """With a row for each hour."""
    current: ComplexArray
    """With a row for each component."""
    trial_voltage: ComplexArray
    trial_current: ComplexArray
    hourly_current: ComplexArray
    difference: ComplexArray
    """For each component, between the drops to the two ends of the last priced loop."""
    feeder_loss: FloatArray
    trial_loss: FloatArray
    changes: FloatArray
    counts: IntArray


# `_ROOM` is how many further closures the limit allows.
STEPS, PRICED, _CLOCK, _ROOM = range(4)
NO_LIMIT = 2**40


@_kernel
def anneal_tree(mesh: Mesh, tree: Tree, heat: float, steps: int, seed: NDArray[np.uint64]) -> None:
    """Heat-bath annealing: each tie in turn moves round its loop by Boltzmann's chances.

    Under a limit, a closure has a price, which rises while there are too many and else falls. So
    the ties that save least keep giving way to others, and the best state within the limit is kept.
    """
    evaluation, ties = STEPS_PER_BUS * mesh.load.size, len(tree.ties)
    loops = 0
    for is_closed in tree.closed:
        loops += not is_closed
    # The descent at the end sweeps two feeders for most ties.
    cooling = max(steps - 30 * evaluation, 3 * steps // 4)
    stages = max(min(_STAGES, cooling // (12 * evaluation)), 1)
    loss = estimate = _sweep_all(mesh, tree, _MOST_SWEEPS)
    tree.counts[STEPS] = point = 0
    fall, temperature = log(min(_FREEZING / (_MELTING * heat), 1.0)), 0.0
    is_limited, price, price_step = mesh.most_closures < NO_LIMIT, 0.0, 1.0
    record = loss if heat < 1 else np.inf
    if is_limited:
        price = _FIRST_PRICE * _MELTING * abs(loss) / loops
        price_step = _PRICE_STEPS[0] + (_PRICE_STEPS[1] - _PRICE_STEPS[0]) * _uniform(seed)
        _note_best(tree)
    for stage in range(stages):
        while tree.counts[STEPS] < cooling * (stage + 1) // stages:
            if point == 0:
                progress = tree.counts[STEPS] / cooling
                temperature = _MELTING * heat * abs(loss) / loops * exp(progress * fall)
                if is_limited:
                    price *= price_step if tree.counts[_ROOM] < 0 else 1 / price_step
                    price = max(price, _LEAST_PRICE * temperature)
            change = _draw_exchange(mesh, tree, point, temperature, price, seed)
            estimate += change
            if is_limited and change and tree.counts[_ROOM] >= 0 and estimate < record:
                record = estimate
                _note_best(tree)
            point = point + 1 if point + 1 < ties else 0
        is_spent = tree.counts[STEPS] >= steps
        if is_limited and (is_spent or stage == stages - 1):
            _return_to_best(tree)
        if is_spent:
            return
        loss = estimate = _sweep_all(mesh, tree, 2 if stage < stages - 1 else _MOST_SWEEPS)
    _descend(mesh, tree, steps, -1)


@_part
def _note_best(tree: Tree) -> None:
    for point in range(len(tree.ties)):
        tree.best_ties[point] = tree.ties[point]
    tree.counts[STEPS] += len(tree.ties) // 8


@_part
def _return_to_best(tree: Tree) -> None:
    """Only the switches. The tree is to be swept again."""
    for tie in tree.ties:
        tree.closed[tie] = True
    for point in range(len(tree.ties)):
        tree.ties[point] = tree.best_ties[point]
        tree.closed[tree.ties[point]] = False


@_kernel
def cross_tree(mesh: Mesh, tree: Tree, others: BoolArray, groups: IntArray, steps: int) -> None:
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
            if groups[leader] == leader and differs and tree.counts[STEPS] < steps:
                count = 0
                for link in range(len(groups)):
                    if tree.closed[link] != wanted[link] and _leader(groups, link) == leader:
                        tree.flips[count] = link
                        count += 1
                tree.counts[STEPS] += len(groups) // 4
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
            if not is_stale or tree.counts[STEPS] >= steps:
                continue
            count, _ = _price_loop(mesh, tree, tie, 0.0, _DOUBT)
            allowed = count
            for at in range(count):
                if _added_closures(mesh, tree, tie, tree.cuts[at]) > tree.counts[_ROOM]:
                    tree.changes[at], allowed = np.inf, allowed - 1
            for _ in range(min(allowed, 2)):
                best = 0
                for at in range(count):
                    best = at if tree.changes[at] < tree.changes[best] else best
                link, tree.changes[best] = tree.supply[tree.cuts[best]], np.inf
                tree.flips[0], tree.flips[1] = tie, link
                if tree.counts[STEPS] < steps and _try_flips(mesh, tree, 2):
                    tree.ties[point], gained = link, True
                    break
        since = began


@_inlined
def _added_closures(mesh: Mesh, tree: Tree, tie: int, cut: int) -> int:
    return int(mesh.was_open[tie] - mesh.was_open[tree.supply[cut]])


@_inlined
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


@_inlined
def _price_loop(mesh: Mesh, tree: Tree, tie: int, most: float, doubt: float) -> tuple[int, int]:
    """Lists the `cuts` that may add less than `most`. Returns their count, and that on side 0."""
    top, components, main = _top(mesh, tree, tie), len(tree.current), tree.current[0]
    # The main component stays out of the loops over the others, which would slow a single hour.
    resistance, difference, drops, steps = _drops(mesh, tree, main, tie, top)
    for component in range(1, components):
        _, tree.difference[component], more, _ = _drops(
            mesh, tree, tree.current[component], tie, top
        )
        drops += more
    count = first = priced = 0
    for side in range(2):
        node, sign = mesh.ends[tie, side], -2.0 if side else 2.0
        while node != top:
            size, along, priced = _squared(main[node]), _dot(main[node], difference), priced + 1
            for component in range(1, components):
                size += _squared(tree.current[component, node])
                along += _dot(tree.current[component, node], tree.difference[component])
            change = resistance * size + sign * along
            if change <= most or change**2 <= doubt**2 * size * drops:
                if mesh.switchable[tree.supply[node]]:
                    tree.cuts[count], tree.changes[count] = node, change
                    count += 1
            # Further up more current moves, which costs more still, unless generators cancel it.
            elif change > 4 * most:
                break
            node = tree.parent[node]
        first = first if side else count
    tree.counts[STEPS] += 4 + components * (steps + priced)
    tree.counts[PRICED] += priced
    return count, first


@_inlined
def _drops(
    mesh: Mesh, tree: Tree, current: ComplexArray, tie: int, top: int
) -> tuple[float, complex, float, int]:
    """A loop's resistance, the difference of its two resistive drops, their squares, its length."""
    resistance, difference, squares, length = mesh.impedance[tie].real, 0j, 0.0, 0
    for side in range(2):
        node, drop = mesh.ends[tie, side], 0j
        while node != top:
            r = mesh.impedance[tree.supply[node]].real
            resistance += r
            drop += complex(r * current[node].real, r * current[node].imag)
            node = tree.parent[node]
            length += 1
        difference += drop if side else -drop
        squares += _squared(drop)
    return resistance, difference, squares, length


@_inlined
def _draw_exchange(
    mesh: Mesh, tree: Tree, point: int, temperature: float, price: float, seed: NDArray[np.uint64]
) -> float:
    """Moves one open point, or leaves it. Given a `price`, returns the change in the loss."""
    tie = tree.ties[point]
    most = _NEGLIGIBLE_CHANCE * temperature + price * (1 - mesh.was_open[tie])
    count, first = _price_loop(mesh, tree, tie, most, 0.0)
    if not count:
        return 0.0
    least = 0.0
    for at in range(count):
        if price:
            tree.changes[at] += price * _added_closures(mesh, tree, tie, tree.cuts[at])
        least = min(least, tree.changes[at])
    total = exp(least / temperature)
    for at in range(count):
        tree.changes[at] = exp((least - tree.changes[at]) / temperature)
        total += tree.changes[at]
    tree.counts[STEPS] += 2 * count
    left = _uniform(seed) * total
    for at in range(count):
        left -= tree.changes[at]
        if left < 0:
            added = _added_closures(mesh, tree, tie, tree.cuts[at])
            tree.counts[_ROOM] -= added
            tree.ties[point] = tree.supply[tree.cuts[at]]
            _exchange(mesh, tree, tie, int(at >= first), tree.cuts[at])
            return least - temperature * log(tree.changes[at]) - price * added if price else 0.0
    return 0.0


@_inlined
def _exchange(mesh: Mesh, tree: Tree, tie: int, side: int, cut: int) -> None:
    """Closes the tie and opens the link above `cut`, with the loads' currents held."""
    near, far, steps = mesh.ends[tie, side], mesh.ends[tie, 1 - side], 0
    tree.closed[tie], tree.closed[tree.supply[cut]] = True, False
    # The path from the tie to the cut is then fed the other way round.
    for component in range(len(tree.current)):
        current = tree.current[component]
        moved, node = current[cut], tree.parent[cut]
        while node != mesh.root:
            current[node] -= moved
            node, steps = tree.parent[node], steps + 1
        node = far
        while node != mesh.root:
            current[node] += moved
            node, steps = tree.parent[node], steps + 1
        node, through = near, moved
        while node != tree.parent[cut]:
            current[node], through = through, moved - current[node]
            node = tree.parent[node]
    node, above, link = near, far, tie
    while above != cut:
        following, onward = tree.parent[node], tree.supply[node]
        tree.parent[node], tree.supply[node] = above, link
        node, above, link = following, node, onward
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
    tree.counts[STEPS] += steps


@_part
def _try_flips(mesh: Mesh, tree: Tree, count: int) -> bool:
    """Changes the state of the first `flips`, and keeps that if the touched feeders lose less."""
    heads, before, added = 0, 0.0, 0
    for at in range(count):
        link = tree.flips[at]
        added += -mesh.was_open[link] if tree.closed[link] else mesh.was_open[link]
        for side in range(2):
            node = mesh.ends[link, side]
            head, is_new = link if node == mesh.root else tree.feeder[node], True
            for other in range(heads):
                is_new &= tree.heads[other] != head
            if is_new:
                tree.heads[heads] = head
                heads += 1
                before += tree.feeder_loss[head] if tree.closed[head] else 0.0
    if added > tree.counts[_ROOM]:
        return False
    for at in range(count):
        tree.closed[tree.flips[at]] ^= True
    tree.counts[PRICED] += 1
    after, size = _sweep(mesh, tree, heads, _MOST_SWEEPS)
    if after < before * (1 - 10 * _SETTLED_PU):
        _keep_trial(mesh, tree, heads, size)
        tree.counts[_ROOM] -= added
        return True
    for at in range(count):
        tree.closed[tree.flips[at]] ^= True
    return False


@_part
def _sweep_all(mesh: Mesh, tree: Tree, sweeps: int) -> float:
    room, heads = mesh.most_closures, 0
    for link in range(len(tree.closed)):
        room -= mesh.was_open[link] * tree.closed[link]
    tree.counts[_ROOM] = room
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
    current = tree.hourly_current
    total, end = 0.0, 0
    for number in range(heads):
        head, start = tree.heads[number], end
        if not tree.closed[head]:
            continue
        node[start] = mesh.ends[head, 0] + mesh.ends[head, 1] - mesh.root
        above[start], supply[start] = -1, head
        at, end = start, start + 1
        while at < end:
            for index in range(mesh.first_incident[node[at]], mesh.first_incident[node[at] + 1]):
                link = mesh.incident[index]
                if tree.closed[link] and link != supply[at]:
                    node[end] = mesh.ends[link, 0] + mesh.ends[link, 1] - node[at]
                    above[end], supply[end] = at, link
                    end += 1
            at += 1
        loss = 0.0
        for hour in range(len(mesh.load)):
            load, voltage = mesh.load[hour], tree.trial_voltage[hour]
            for at in range(start, end):
                voltage[at] = tree.voltage[hour, node[at]]
            for _ in range(sweeps):
                for at in range(start, end):
                    scale = 1 / max(_squared(voltage[at]), _LOWEST_SQUARED_PU)
                    drawn = _times(load[node[at]], voltage[at])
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
            for at in range(start, end):
                loss += mesh.impedance[supply[at]].real * _squared(current[at])
            for component in range(len(mesh.components)):
                weight, summed = mesh.components[component, hour], tree.trial_current[component]
                for at in range(start, end):
                    part = complex(weight * current[at].real, weight * current[at].imag)
                    summed[at] = summed[at] + part if hour else part
        tree.trial_loss[head] = loss
        total += loss
    tree.counts[STEPS] += STEPS_PER_BUS * len(mesh.load) * end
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
    for kept, tried in ((tree.voltage, tree.trial_voltage), (tree.current, tree.trial_current)):
        for row in range(len(kept)):
            for at in range(size):
                kept[row, tree.trial_node[at]] = tried[row, at]


@_part
def _times(one: complex, other: complex) -> complex:
    real = one.real * other.real - one.imag * other.imag
    return complex(real, one.real * other.imag + one.imag * other.real)


@_part
def _dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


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
