"""Schedules that are made with no cost computed: the anchor, guesses, and neighbours."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem.moves import Move
from hbmo_problems.dispatch.model import TOLERANCE_MW
from hbmo_problems.dispatch.search.kernels import Fleet, repair, score

_BALANCED_MW = 1e-9
_LINEARISATIONS = 8
_MOST_NODES = 200
_BALANCE_SCALE = 1e4
"""The solver's tolerance would otherwise pass an imbalance of 1e-6 MW."""
_IMBALANCE_WEIGHT = 1e4
_NEAR_MW = 10 * TOLERANCE_MW
_LOOSE_ODDS = 1_000.0


def repaired(fleet: Fleet, schedules: FloatArray, anchor: FloatArray) -> FloatArray:
    result = schedules.copy()
    repair(schedules, fleet, anchor, np.empty((5, anchor.shape[1])), result)
    return result


def find_anchor(fleet: Fleet) -> FloatArray:
    """A feasible schedule, or else the nearest to a balance that was found."""
    schedule = (fleet.lower_mw + fleet.upper_mw) / 2
    cost_usd, violation, surplus_mw = np.empty(1), np.empty(1), np.empty((1, len(schedule)))
    for _ in range(_LINEARISATIONS):
        batch = repaired(fleet, schedule[None], schedule)
        score(batch, fleet, cost_usd, violation, surplus_mw, np.empty((0, 0, 0), np.int64))
        if not violation[0] and abs(surplus_mw).max() <= _BALANCED_MW:
            return batch[0]
        nearer = _least_imbalance(fleet, schedule)
        if np.array_equal(nearer, schedule):
            break
        schedule = nearer
    return repaired(fleet, schedule[None], schedule)[0]


def _least_imbalance(fleet: Fleet, around: FloatArray) -> FloatArray:
    """A mixed-integer programme, with the loss linear about `around`, which it stays close to."""
    # Imported late, as few fleets need it.
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    hours, units = around.shape
    each_output, each_hour = sparse.eye(around.size, format="csr"), sparse.eye(hours)
    pull = around @ fleet.loss_quadratic if len(fleet.loss_quadratic) else np.zeros_like(around)
    delivered = sparse.block_diag((1 - fleet.loss_linear - 2 * pull)[:, None])
    needed_mw = fleet.load_mw + fleet.loss_constant_mw - (pull * around).sum(axis=1)
    delivered, needed = _BALANCE_SCALE * delivered, _BALANCE_SCALE * needed_mw

    owner = np.repeat(np.arange(units), np.diff(fleet.first_band))
    owns = sparse.csr_matrix(owner == np.arange(units)[:, None], dtype=np.float64)
    chosen, start, end = (
        sparse.kron(each_hour, owns.multiply(row)) for row in (np.ones(len(owner)), *fleet.bands.T)
    )
    rise = each_output[units:] - each_output[:-units]
    ramps = (np.tile(mw, hours - 1) for mw in (-fleet.ramp_down_mw, fleet.ramp_up_mw))
    # The columns: outputs, their distances up and down, shortfalls, surpluses, and bands in use.
    rows: list[Sequence[Any]] = [
        ([delivered, None, None, each_hour, -each_hour, None], needed, needed),
        ([each_output, -each_output, each_output, None, None, None], *[around.ravel()] * 2),
        ([rise, None, None, None, None, None], *ramps),
        ([None, None, None, None, None, chosen], 1, 1),
        ([each_output, None, None, None, None, -start], 0, np.inf),
        ([each_output, None, None, None, None, -end], -np.inf, 0),
    ]
    heights = (hours, around.size, around.size - units, *[around.size] * 3)
    limits = (
        np.concatenate(
            [np.broadcast_to(row[side], n) for row, n in zip(rows, heights, strict=True)]
        )
        for side in (1, 2)
    )
    widths = (around.size, 2 * around.size, 2 * hours, chosen.shape[1])
    others = sum(widths[1:])
    result = milp(
        np.repeat([0, 1, _IMBALANCE_WEIGHT, 0], widths),
        constraints=LinearConstraint(sparse.bmat([row[0] for row in rows]), *limits),
        integrality=np.repeat([0, 0, 0, 1], widths),
        bounds=Bounds(
            np.append(fleet.lower_mw, np.zeros(others)),
            np.append(fleet.upper_mw, np.full(others, np.inf)),
        ),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.01},
    )
    if result.x is None:
        return around
    return np.clip(result.x[: around.size].reshape(around.shape), fleet.lower_mw, fleet.upper_mw)


class DispatchProposals:
    """Guesses and moves between corners: limits, valve points, and the edges of zones and fuels.

    Where the sines are strong, a good hour has every unit on a corner or a ramp limit, but one.
    """

    def __init__(self, fleet: Fleet, pieces: Sequence[FloatArray]) -> None:
        self._fleet = fleet
        corners = [np.unique(own) for own in pieces]
        self._first_corner = np.cumsum([0, *map(len, corners)])
        # Complex numbers sort by their real parts first, so one search serves all units.
        self._corners = np.concatenate([unit + 1j * own for unit, own in enumerate(corners)])

    @property
    def moves(self) -> Mapping[str, Move]:
        return {
            "shift": self._shift,
            "corner": partial(self._to_corners, 1),
            "two_corners": partial(self._to_corners, 2),
        }

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Unrepaired: between a blurred merit order and equal loading, on the nearest corners."""
        fleet = self._fleet
        units, span = np.arange(fleet.lower_mw.shape[1]), fleet.upper_mw - fleet.lower_mw
        low, high, a, b = fleet.curves[:, :4].T
        slope = np.add.reduceat(a * (low + high) + b, fleet.first_curve[:-1])
        slope /= np.diff(fleet.first_curve)
        blur = (slope.std() or 1.0) * rng.uniform(0, 2, (count, 1))
        order = np.argsort(slope + blur * rng.normal(size=(count, len(units))), axis=1)
        needed = (fleet.load_mw - fleet.lower_mw.sum(axis=1))[:, None]
        equal = span * needed / np.maximum(span.sum(axis=1, keepdims=True), TOLERANCE_MW)
        schedules = np.empty((count, *span.shape))
        for schedule, turn, mix in zip(schedules, order, rng.random(count), strict=True):
            earlier = np.cumsum(span[:, turn], axis=1) - span[:, turn]
            schedule[:, turn] = np.clip(needed - earlier, 0, span[:, turn])
            lean = 0.1 * span * rng.normal(size=len(units))
            schedule += fleet.lower_mw + mix * (equal - schedule) + lean
        below, above = (self._next_corner(units, schedules, side, 0.0) for side in (-1, 1))
        nearest = np.where(schedules - below < above - schedules, below, above)
        has_valves = np.add.reduceat(abs(fleet.curves[:, 5]), fleet.first_curve[:-1]) > 0
        return np.clip(np.where(has_valves, nearest, schedules), fleet.lower_mw, fleet.upper_mw)

    def _next_corner(
        self, unit: IntArray, p_mw: FloatArray, side: IntArray | int, beyond_mw: float = _NEAR_MW
    ) -> FloatArray:
        """Above for a `side` of 1, and below for -1. The last one if there is no more."""
        at = np.searchsorted(self._corners, unit + 1j * (p_mw + side * beyond_mw)) - (side < 0)
        first = self._first_corner
        return self._corners.imag[np.clip(at, first[unit], first[unit + 1] - 1)]

    def _shift(self, genes: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """One unit moves by a step of any scale, and another balances it."""
        hour, p_mw, low, high = self._some_hours(genes, count, rng)
        at = np.arange(count), _drawn(high - low > _NEAR_MW, rng)
        change = np.zeros_like(p_mw)
        step = (high - low)[at] * rng.normal(size=count) * 10 ** rng.uniform(-4, 0, count)
        change[at] = np.clip(p_mw[at] + step, low[at], high[at]) - p_mw[at]
        return self._balanced(genes, hour, change, low, high, rng)

    def _to_corners(
        self, movers: int, genes: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """Units go up and down in turn, to their next corners or ramp limits. Another balances."""
        hour, p_mw, low, high = self._some_hours(genes, count, rng)
        change, side = np.zeros_like(p_mw), rng.choice([-1, 1], count)
        for _ in range(movers):
            room = np.where(side[:, None] > 0, high - p_mw, p_mw - low)
            unit = _drawn((room > _NEAR_MW) & (change == 0), rng)
            at = np.arange(count), unit
            corner = self._next_corner(unit, p_mw[at], side)
            change[at] = np.clip(corner, low[at], high[at]) - p_mw[at]
            side = -side
        return self._balanced(genes, hour, change, low, high, rng)

    def _some_hours(
        self, genes: FloatArray, count: int, rng: np.random.Generator
    ) -> tuple[IntArray, FloatArray, FloatArray, FloatArray]:
        """Random hours, their outputs, and the range that the hours beside them leave to each."""
        fleet = self._fleet
        schedule = genes.reshape(fleet.lower_mw.shape)
        low, high = fleet.lower_mw.copy(), fleet.upper_mw.copy()
        low[1:] = np.maximum(low[1:], schedule[:-1] - fleet.ramp_down_mw)
        low[:-1] = np.maximum(low[:-1], schedule[1:] - fleet.ramp_up_mw)
        high[1:] = np.minimum(high[1:], schedule[:-1] + fleet.ramp_up_mw)
        high[:-1] = np.minimum(high[:-1], schedule[1:] + fleet.ramp_down_mw)
        hour = rng.integers(len(schedule), size=count)
        p_mw = schedule[hour]
        return hour, p_mw, np.minimum(low[hour], p_mw), np.maximum(high[hour], p_mw)

    def _balanced(
        self,
        genes: FloatArray,
        hour: IntArray,
        change: FloatArray,
        low: FloatArray,
        high: FloatArray,
        rng: np.random.Generator,
    ) -> FloatArray:
        """The neighbours in which one more unit can make up for the change, and for its loss."""
        fleet, (count, units) = self._fleet, change.shape
        schedule = genes.reshape(fleet.lower_mw.shape)
        p_mw = schedule[hour] + change
        pull, bend = np.zeros_like(p_mw), np.zeros(units)
        if len(fleet.loss_quadratic):
            pull = np.einsum("ci,ij->cj", p_mw, fleet.loss_quadratic)
            bend = fleet.loss_quadratic.diagonal()
        delivered = (p_mw * (1 - fleet.loss_linear - pull)).sum(axis=1)
        surplus = (delivered - fleet.load_mw[hour] - fleet.loss_constant_mw)[:, None]
        slope = 1 - fleet.loss_linear - 2 * pull
        alone = p_mw - 2 * surplus / (slope + np.sqrt(np.maximum(slope**2 + 4 * bend * surplus, 0)))
        able = (change == 0) & (low <= alone) & (alone <= high) & change.any(axis=1, keepdims=True)
        is_loose = self._next_corner(np.arange(units), p_mw, 1, -_NEAR_MW) > p_mw + _NEAR_MW
        at = np.arange(count), _drawn(able * np.where(is_loose, _LOOSE_ODDS, 1.0), rng)
        p_mw[at] = alone[at]
        neighbours = np.repeat(schedule[None], count, axis=0)
        neighbours[at[0], hour] = p_mw
        neighbours = np.clip(neighbours, fleet.lower_mw, fleet.upper_mw)
        return neighbours.reshape(count, len(genes))[able[at]]


def _drawn(odds: np.ndarray, rng: np.random.Generator) -> IntArray:
    """A column for each row, by its odds."""
    return np.argmax(odds / rng.exponential(size=odds.shape), axis=1)
