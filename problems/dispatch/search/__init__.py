"""The search's view of a dispatch: every unit's output, hour after hour."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem import Evaluation
from hbmo.problem.moves import Move
from hbmo.problem.pricing import load_neighbourhood
from hbmo.problem.smooth import Pieces, Ripple, SmoothEvaluation
from hbmo.space import Space, Variable
from hbmo_problems.case import Solution
from hbmo_problems.dispatch.model import DispatchModel
from hbmo_problems.dispatch.search.kernels import fleet_of, fuels_of, score
from hbmo_problems.dispatch.search.schedules import DispatchProposals, find_anchor, repaired
from hbmo_problems.dispatch.search.tradeoffs import DispatchCriteria
from hbmo_problems.generators.model import FUEL_TOLERANCE_MW, ThermalUnit
from hbmo_problems.generators.search import permitted_ranges, smooth_ranges
from hbmo_problems.generators.search.annealing import ValvePointMoves

# Beyond this, the constraints' dense Jacobian would take too much memory.
_MOST_OUTPUTS_IN_DETAIL = 1_500
_FEWEST_EVALUATIONS, _STATIC_WALKS, _WALKS = 10_000, 800, 400
# Evaluations times outputs, which keeps a default run to about half a minute.
_MOST_WORK = 4e8


class DispatchProblem:
    def __init__(self, model: DispatchModel) -> None:
        self._model = model
        self._fleet = fleet = fleet_of(model)
        self.space = Space(
            (
                Variable(f"unit {unit.name} output, hour {hour}", low, high)
                for hour, bounds in enumerate(zip(fleet.lower_mw, fleet.upper_mw, strict=True), 1)
                for unit, low, high in zip(model.units, *bounds, strict=True)
            ),
            shape=(model.hours, len(model.units)),
        )
        pieces = [_smooth_pieces(unit, *unit.limits_mw) for unit in model.units]
        self._proposals = DispatchProposals(fleet, pieces)
        at_first = map(_smooth_pieces, model.units, fleet.lower_mw[0], fleet.upper_mw[0])
        by_gene = enumerate([*at_first, *pieces * (model.hours - 1)])
        self.pieces = Pieces({gene: own for gene, own in by_gene if len(own) > 1})
        # Over several hours, a descent between valve points takes long and gains nothing.
        is_rugged = model.hours > 1 and all(
            unit.valve_points or len(own) > 1 or not np.ptp(own)
            for unit, own in zip(model.units, pieces, strict=True)
        )
        self._is_detailed = len(self.space) <= _MOST_OUTPUTS_IN_DETAIL and not is_rugged
        self._cost_moves = None if len(model.units) == 1 else self._valve_point_moves(model.units)
        self.tradeoffs = model.tradeoffs
        self.neighbourhood = None if model.tradeoffs else self._cost_moves
        self._criteria = DispatchCriteria(model, model.tradeoffs.names) if model.tradeoffs else None

    def neighbourhood_along(self, weights: FloatArray) -> ValvePointMoves | None:
        """None where a descent does better: on a sum that is smooth but for a few zones."""
        assert self._criteria is not None
        units = self._criteria.weighted_units(weights)
        is_rough = any(len(unit.fuels) > 1 or unit.fuels[0].valve_points for unit in units)
        is_wanted = self._cost_moves and (is_rough or not self._is_detailed)
        return self._valve_point_moves(units) if is_wanted else None

    def _valve_point_moves(self, units: Sequence[ThermalUnit]) -> ValvePointMoves:
        fleet, loss = self._fleet, self._model.loss
        return ValvePointMoves(
            units,
            np.stack((fleet.lower_mw, fleet.upper_mw), axis=-1),
            np.column_stack((fleet.ramp_down_mw, fleet.ramp_up_mw)),
            (np.array(loss.quadratic).reshape((len(loss.quadratic),) * 2), np.array(loss.linear)),
        )

    @cached_property
    def _anchor(self) -> FloatArray:
        """Found on first use, since loading a case compiles nothing."""
        return find_anchor(self._fleet)

    @property
    def moves(self) -> Mapping[str, Move]:
        return self._proposals.moves

    @property
    def default_evaluations(self) -> int:
        walks = _STATIC_WALKS if self._model.hours == 1 else _WALKS
        wanted = walks * self._cost_moves.walk_cost if self._cost_moves else 0
        return max(int(round(min(wanted, _MOST_WORK / len(self.space)), -3)), _FEWEST_EVALUATIONS)

    def decode(self, genes: FloatArray) -> Solution:
        return {"p_mw": genes.reshape(self.space.shape).tolist()}

    def load_kernels(self) -> None:
        self.evaluate(self.repair(np.empty((0, len(self.space)))))
        load_neighbourhood(self._cost_moves, self.space.lower)

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.repair(self._proposals.guess(count, rng).reshape(count, len(self.space)))

    def repair(self, genes: FloatArray) -> FloatArray:
        return repaired(self._fleet, self._by_hour(genes), self._anchor).reshape(genes.shape)

    def evaluate(self, genes: FloatArray) -> Evaluation:
        surplus_mw = np.empty((len(genes), self._model.hours) if self._criteria else (0, 0))
        return self._score(self._by_hour(genes), surplus_mw, np.empty((0, 0, 0), np.int64))

    def evaluate_in_detail(self, genes: FloatArray) -> Evaluation:
        """The constraints are each hour's balance from both sides, and the ramps that can bind."""
        if not self._is_detailed:
            return self.evaluate(genes)
        fleet, schedules = self._fleet, self._by_hour(genes)
        surplus_mw = np.empty(schedules.shape[:2])
        curve_in_use = np.empty(schedules.shape, np.int64)
        result = self._score(schedules, surplus_mw, curve_in_use)
        span_mw = fleet.upper_mw[-1] - fleet.lower_mw[-1]
        scale_mw = max(span_mw.mean(), 1.0)
        rise_mw = np.diff(schedules, axis=1)
        excess_mw = [surplus_mw[..., None], -surplus_mw[..., None]] + [
            (change_mw - ramp_mw)[..., ramp_mw < span_mw]
            for change_mw, ramp_mw in ((rise_mw, fleet.ramp_up_mw), (-rise_mw, fleet.ramp_down_mw))
        ]
        constraints = np.hstack([_flat(part) for part in excess_mw]) / scale_mw
        names = self.tradeoffs.names if self.tradeoffs else ("cost",)
        smooth = SmoothEvaluation(
            result.objective, result.violation, constraints, None, result.criteria
        )
        if "cost" not in names:
            return smooth
        ripple = self._ripple(schedules, curve_in_use)
        return replace(smooth, ripple=ripple, rough_criterion=names.index("cost"))

    def _ripple(self, schedules: FloatArray, curve_in_use: IntArray) -> Ripple | None:
        low_mw, *_, d_usd_per_h, e_rad_per_mw = self._fleet.curves.T
        has_valves = np.add.reduceat(abs(d_usd_per_h), self._fleet.first_curve[:-1]) > 0
        if not has_valves.any():
            return None
        curve, p_mw = _flat(curve_in_use[..., has_valves]), _flat(schedules[..., has_valves])
        angle_rad = e_rad_per_mw[curve] * (p_mw - low_mw[curve])
        return Ripple(np.abs(d_usd_per_h[curve] * np.sin(angle_rad)).sum(axis=1), angle_rad / np.pi)

    def _score(
        self, schedules: FloatArray, surplus_mw: FloatArray, curve_in_use: IntArray
    ) -> Evaluation:
        cost_usd, violation = np.empty(len(schedules)), np.empty(len(schedules))
        score(schedules, self._fleet, cost_usd, violation, surplus_mw, curve_in_use)
        criteria = self._criteria.of(schedules, cost_usd, surplus_mw) if self._criteria else None
        return Evaluation(cost_usd, violation, criteria=criteria)

    def _by_hour(self, genes: FloatArray) -> FloatArray:
        # Numba would compile again for an array of another layout, or one that is read-only.
        return np.require(genes, np.float64, ("C", "W")).reshape(len(genes), *self.space.shape)


def _flat(batch: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(batch).reshape(len(batch), batch.shape[1] * batch.shape[2])


def _smooth_pieces(unit: ThermalUnit, low: float, high: float) -> FloatArray:
    """The permitted ranges from `low` to `high` MW, cut at valve points and changes of fuel."""
    fuels, pieces = fuels_of(unit), []
    for band in permitted_ranges(unit.zones_mw, low, high):
        own = []
        for fuel in fuels:
            # Where two fuels meet the cost jumps, so each one's pieces stop short of that.
            start = fuel.range_mw[0] + 2 * FUEL_TOLERANCE_MW if fuel is not fuels[0] else -np.inf
            end = fuel.range_mw[1] - 2 * FUEL_TOLERANCE_MW if fuel is not fuels[-1] else np.inf
            if (start := max(start, band[0])) <= (end := min(end, band[1])):
                alone = ThermalUnit(unit.name, fuel.range_mw, fuel.cost, fuel.valve_points)
                own.append(smooth_ranges(alone, start, end))
        pieces += own or [band[None]]
    return np.concatenate(pieces)
