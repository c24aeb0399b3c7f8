"""The worker for a bare objective that is a sum of rugged terms, one for each variable.

One more term may depend on the variables' total, as the cost and the limits of a balancing unit do.
Moves that keep the total do not feel it, so each variable's cusps can be found by themselves.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.bees import Bees, order
from hbmo.hive import Hive
from hbmo.problem import Repairing
from hbmo.problem.pricing import neighbourhood_of
from hbmo.ranges import Count
from hbmo.workers.quasi_newton import SlopeDescent

SEPARABLE = "cusps.separable"
"""The key in `hive.memory` that is set on finding such an objective, for `Covariance` to take."""

_FEWEST_VARIABLES, _MOST_VARIABLES = 4, 1000
_LEAST_HORIZON_PER_VARIABLE = 250
_SURVEYS, _TRIALS, _SAMPLED_LINES = 3, 6, 4
_MOST_INTERACTION, _LEAST_CONCAVE_SHARE = 0.02, 0.25
_LINE_POINTS, _MOST_CUSPS, _HALVINGS = 64, 14, 14
_ROUNDING = 1e-13
_LONGEST_TURN = 4096
_BATCH = 24
_FIRST_HEAT, _LAST_HEAT = 0.15, 0.02
_COLD_PART = 0.12
_CLEARLY = 1e-6


@dataclass(frozen=True)
class Cusps:
    """Scans each continuous variable for its cusps, and anneals from cusp to cusp.

    It retires unless a survey shows the objective to be separable and rugged. After a walk that
    does not better the run's best it rests, ever longer, and leaves the budget to the colony.
    """

    walk: Count = 300
    """The evaluations of one annealing for each variable, as far as the budget allows."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        evaluator, memory = hive.evaluator, hive.memory
        due, failures = memory.get(f"{name}.plan", (0, 0))
        if evaluator.evaluations < due or evaluator.best[0] > 0:
            return None
        if f"{name}.table" not in memory:
            if not _suits(queen, hive):
                memory[f"{name}.plan"] = np.array([inf, 0])
                return None
            if (base := _survey(hive)) is None:
                # A penalty may hide the terms from a colony that has not yet found its way.
                wait = 4 * evaluator.evaluations + 20 * len(hive.space)
                due = wait if failures + 1 < _SURVEYS else inf
                memory[f"{name}.plan"] = np.array([due, failures + 1])
                return None
            memory[f"{name}.base"], memory[f"{name}.table"] = base, np.empty((0, _MOST_CUSPS + 2))
            memory[f"{name}.plan"], memory[SEPARABLE] = np.zeros(2), np.ones(1)
        table, size = memory[f"{name}.table"], len(hive.space.continuous)
        if len(table) < size:
            memory[f"{name}.table"] = _Slice(hive, memory[f"{name}.base"]).extended(table)
            return None
        walk = _Walk(hive, name, table, self.walk * size)
        if (found := walk.take_turn()) is not None:
            paid = found.objective[0] < walk.record - _CLEARLY * abs(walk.record)
            failures = 0 if paid else failures + 1
            due = evaluator.evaluations + failures * walk.length / 8
            memory[f"{name}.plan"] = np.array([due, failures])
        return found


def _suits(queen: Bees, hive: Hive) -> bool:
    """Constraints alone say nothing of the objective. A problem that offers more knows better."""
    evaluator, size = hive.evaluator, len(hive.space.continuous)
    return (
        _FEWEST_VARIABLES <= size <= _MOST_VARIABLES
        and evaluator.horizon >= _LEAST_HORIZON_PER_VARIABLE * size
        and not isinstance(evaluator.problem, Repairing)
        and neighbourhood_of(evaluator.problem) is None
        and not any((offers := hive.offers(queen))._replace(constraints=False))
        and not (offers.constraints and evaluator.guess is not None)
    )


def _best_so_far(hive: Hive) -> Bees:
    ledger = hive.evaluator.ledger
    assert ledger.genes is not None
    return Bees(ledger.genes[None], np.array([ledger.objective]), np.array([ledger.violation]))


def _survey(hive: Hive) -> FloatArray | None:
    """A feasible candidate to scan from, if the objective is separable and rugged around it."""
    near = _Slice(hive, _best_so_far(hive).genes[0])
    # The best so far may lie on cusps and limits, which would blur every scan.
    moves = near.exchanges(np.ones((_TRIALS, len(near.point))), 0.3)
    bees = near.score(near.point + moves + 1e-4 * near.span * hive.rng.normal(size=moves.shape))
    base = bees[order(bees)[:1]]
    around = _Slice(hive, base.genes[0])
    if base.violation[0] == 0 and around.is_separable(base.objective[0]) and around.is_rugged():
        return around.genes
    return None


class _Slice:
    """The candidates that differ from one in continuous variables, mostly with the same total."""

    def __init__(self, hive: Hive, genes: FloatArray) -> None:
        space = hive.space
        self._hive, self._free, self.genes = hive, space.continuous, genes
        self.lower, self.upper = space.lower[self._free], space.upper[self._free]
        self.point, self.span = genes[self._free], space.span[self._free]

    def score(self, points: FloatArray) -> Bees:
        genes = self.genes[None].repeat(len(points), axis=0)
        genes[:, self._free] = points
        return self._hive.evaluator.score(genes)

    def values(self, points: FloatArray) -> FloatArray:
        """NaN where a point is infeasible."""
        bees = self.score(points)
        return np.where(bees.violation == 0, bees.objective, np.nan)

    def exchanges(self, moving: FloatArray, reach: float) -> FloatArray:
        """Random moves of the variables that are marked with 1, which keep the total."""
        goals = self.lower + self.span * self._hive.rng.random(moving.shape)
        moves = reach * moving * (goals - self.point)
        parts = np.maximum((moves, -moves), 0.0)
        totals = parts.sum(axis=2, keepdims=True)
        up, down = parts * totals.min(axis=0) / np.where(totals > 0, totals, 1.0)
        return np.asarray(up - down)

    def is_separable(self, value: float) -> bool:
        """Whether exchanges within two halves of the variables add up in their effects."""
        halves = np.tile(np.arange(len(self.point)) % 2.0, (_TRIALS, 1))
        halves = self._hive.rng.permuted(halves, axis=1)
        first, second = self.exchanges(halves, 0.15), self.exchanges(1 - halves, 0.15)
        if not (moved := first.any(axis=1) & second.any(axis=1)).any():
            return False
        moves = np.vstack((first[moved], second[moved], (first + second)[moved]))
        one, other, both = self.values(self.point + moves).reshape(3, -1) - value
        adds_up = np.abs(both - one - other) < _MOST_INTERACTION * (np.abs(one) + np.abs(other))
        return bool(adds_up.sum() > np.isfinite(one + other + both).sum() * 2 / 3)

    def is_rugged(self) -> bool:
        """Whether some variable's line has a cusp, and is concave for a good part of its length."""
        for at in self._hive.rng.permutation(len(self.point))[:_SAMPLED_LINES]:
            values = self._line(at, self._grid(at))
            concave = np.diff(values, 2) < -_noise(values)
            if concave.mean() > _LEAST_CONCAVE_SHARE and len(_sharpest(_walled(values))):
                return True
        return False

    def extended(self, table: FloatArray) -> FloatArray:
        """With the rows of one turn's variables: bounds and cusps in order, padded by the last."""
        evaluator, rows = self._hive.evaluator, list(table)
        last = evaluator.evaluations + _LONGEST_TURN
        while (at := len(rows)) < len(self.point) and evaluator.evaluations < last:
            row = np.concatenate(([self.lower[at]], self._cusps(at), [self.upper[at]]))
            rows.append(np.pad(np.sort(row), (0, table.shape[1] - len(row)), mode="edge"))
        return np.array(rows)

    def _cusps(self, at: int) -> FloatArray:
        """Each is narrowed down by keeping the largest second difference, as the spacing halves."""
        grid = self._grid(at)
        values = self._line(at, grid)
        peaks = _sharpest(_walled(values))
        if not len(peaks):
            return np.empty(0)
        places, width, rows = grid[peaks], grid[1] - grid[0], np.arange(len(peaks))[:, None]
        around = values[peaks[:, None] + (-1, 0, 1)]
        for _ in range(_HALVINGS):
            width /= 2
            five = np.empty((len(peaks), 5))
            five[:, ::2] = around
            five[:, 1::2] = self._line(at, (places[:, None] + (-width, width)).ravel()).reshape(
                -1, 2
            )
            sharpest = np.diff(_walled(five), 2).argmax(axis=1)
            places, around = (
                places + (sharpest - 1) * width,
                five[rows, sharpest[:, None] + (0, 1, 2)],
            )
        # The line has a corner of its own where the others turn from falling to rising.
        return np.asarray(places[np.abs(places - self.point[at]) > 4 * width])

    def _rooms(self, at: int) -> FloatArray:
        """How far each of the other variables can fall, and rise."""
        rooms = np.array((self.point - self.lower, self.upper - self.point))
        rooms[:, at] = 0.0
        return rooms

    def _grid(self, at: int) -> FloatArray:
        fall, rise = self._rooms(at).sum(axis=1)
        start = max(self.lower[at], self.point[at] - rise)
        return np.linspace(start, min(self.upper[at], self.point[at] + fall), _LINE_POINTS)

    def _line(self, at: int, places: FloatArray) -> FloatArray:
        """All the others make up for the variable, so that each moves too little to matter."""
        shifts = places - self.point[at]
        rooms = self._rooms(at)[(shifts < 0).astype(np.int64)]
        totals = rooms.sum(axis=1)
        points = self.point - rooms * (shifts / np.where(totals > 0, totals, 1.0))[:, None]
        points[:, at] = places
        return self.values(points)


def _noise(values: FloatArray) -> float:
    return _ROUNDING * float(np.fmin.reduce(np.abs(values), axis=None))


def _walled(values: FloatArray) -> FloatArray:
    """With infeasible points far above the others, so that the last feasible one is a cusp."""
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return np.where(np.isnan(values), most + 4 * (most - least), values)


def _sharpest(values: FloatArray) -> IntArray:
    """Where the second difference has a peak that stands out."""
    bends = np.diff(values, 2)
    beside = np.pad(bends, 1)
    least = max(1.1 * float(np.median(np.abs(bends))), _noise(values))
    peaks = np.flatnonzero((bends > least) & (bends > beside[:-2]) & (bends >= beside[2:]))
    return peaks[np.argsort(-bends[peaks], kind="stable")[:_MOST_CUSPS]] + 1


class _Walk:
    """One annealing from the best so far, over several turns. It ends cold, from its own best."""

    def __init__(self, hive: Hive, name: str, table: FloatArray, wanted: int) -> None:
        evaluator, self._hive, self._table, self._name = hive.evaluator, hive, table, name
        if f"{name}.walk" in hive.memory:
            notes, bees = hive.memory[f"{name}.walk"], hive.memory[f"{name}.bees"]
            self.length, self._spent, self._scale, self.record = notes.tolist()
            both = Bees(bees[:, 1:], bees[:, 0], np.zeros(2))
            self._bee, self._best = both[:1], both[1:]
            return
        left = evaluator.horizon - evaluator.evaluations
        # The others take their share meanwhile.
        self.length = min(wanted, max(0.75 * left, wanted / 8)) if left > 0 else wanted
        self._spent, self._scale, self.record = 0.0, 0.0, evaluator.best[1]
        self._bee = _best_so_far(hive)
        self._best = Bees(self._bee.genes, np.array([inf]), np.zeros(1))

    def take_turn(self) -> Bees | None:
        """Its best bee, once it ends."""
        memory, end = self._hive.memory, min(self._spent + _LONGEST_TURN, self.length)
        here = _Slice(self._hive, self._bee.genes[0])
        if not self._scale:
            # What a usual jump costs, which frees the heat from the objective's unit.
            jumps = self._proposals(here, 3 * _BATCH, nudges=0, kept=1.0)
            changes = np.abs(here.values(jumps) - self._bee.objective[0])
            self._scale = float(np.median(changes[changes > 0])) if (changes > 0).any() else 0.0
        while self._spent < end:
            self._step(here)
            self._spent += _BATCH
        if self._spent < self.length:
            both = self._bee + self._best
            memory[f"{self._name}.bees"] = np.column_stack((both.objective, both.genes))
            memory[f"{self._name}.walk"] = np.array(
                [self.length, self._spent, self._scale, self.record]
            )
            return None
        for part in ("walk", "bees"):
            memory.pop(f"{self._name}.{part}", None)
        # Where the dips are smooth, their sharpest points are only near their lowest.
        descent = SlopeDescent(self._hive, self._bee.genes, np.empty(0))
        descent.run(30, self.record)
        return descent.bee

    def _step(self, here: _Slice) -> None:
        """Takes the best jump that passes Metropolis's test, or else the best nudge that gains."""
        cooled = self._spent / self.length / (1 - _COLD_PART)
        heat, nudges = self._scale * _FIRST_HEAT * (_LAST_HEAT / _FIRST_HEAT) ** cooled, _BATCH // 8
        if cooled >= 1:
            heat, nudges = 0.0, 2 * _BATCH // 3
            if self._best.objective[0] < self._bee.objective[0]:
                self._bee = self._best
        here.point = self._bee.genes[0, self._hive.space.continuous]
        points = self._proposals(here, _BATCH, nudges, kept=0.5)
        if not len(rows := np.flatnonzero((points != here.point).any(axis=1))):
            return
        bees = here.score(points[rows])
        allowed = heat * self._hive.rng.exponential(size=len(rows)) * (rows >= nudges)
        changes = np.where(bees.violation == 0, bees.objective - self._bee.objective[0], inf)
        if len(passed := np.flatnonzero(changes < allowed)):
            row = passed[np.argmin((changes - allowed)[passed])]
            self._bee = bees[row : row + 1]
            # Its start does not count, or it would end where the last walk did.
            if cooled > 0.25 and self._bee.objective[0] < self._best.objective[0]:
                self._best = self._bee

    def _proposals(self, here: _Slice, count: int, nudges: int, kept: float) -> FloatArray:
        """Nudges and then jumps. In the share `kept`, a last variable restores the total."""
        rng, table, point = self._hive.rng, self._table, here.point
        rows, points = np.arange(count), point[None].repeat(count, axis=0)
        picks, chances = rng.integers(len(point), size=(3, count)), rng.random((6, count))
        offsets, close = table - point[:, None], 1e-6 * here.span[:, None]
        below, through = (offsets < -close).sum(axis=1), (offsets <= close).sum(axis=1)
        # Those that are between cusps lose least by a small move.
        odds = np.cumsum((below == through) + 0.25 / len(point))
        nudged, last = np.searchsorted(odds, chances[:2] * odds[-1])

        first = np.where(chances[2] < 0.1, nudged, picks[0])
        lowest, highest = below[first] == 0, through[first] == table.shape[1]
        rises = lowest | ((chances[3] < 0.5) & ~highest)
        further = chances[4] < 0.15
        column = np.where(rises, through[first] + further, below[first] - 1 - further)
        places = table[first, np.minimum(np.maximum(column, 0), table.shape[1] - 1)]
        first[:nudges] = at = nudged[:nudges]
        sizes = here.span[at] * 0.1 * 1e-4 ** (chances[4, :nudges] ** 2)
        places[:nudges] = point[at] + sizes * rng.standard_normal(nudges)
        points[rows, first] = np.minimum(np.maximum(places, here.lower[first]), here.upper[first])

        # Up to two others go to the cusps that come nearest to restoring the total. The last few
        # jump alone, as the total may not matter.
        joined = rows < count - count // 8
        for others, share in zip(picks[1:], (0.8, 0.4), strict=True):
            goals = points[rows, others] - (points - point).sum(axis=1)
            places = table[others, np.abs(table[others] - goals[:, None]).argmin(axis=1)]
            helps = (rng.random(count) < share) & joined & (rows >= nudges) & (others != first)
            points[rows[helps], others[helps]] = places[helps]
        restores = joined & (chances[5] < kept) & (last != first)
        points[rows, last] -= (points - point).sum(axis=1) * restores
        return np.minimum(np.maximum(points, here.lower), here.upper)
