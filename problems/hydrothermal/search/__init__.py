"""The search's view of a schedule: every plant's hourly discharges, plant after plant."""

from collections.abc import Mapping

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem import Evaluation
from hbmo.problem.moves import Move
from hbmo.problem.smooth import Pieces, Ripple, SmoothEvaluation
from hbmo.space import Space, Variable
from hbmo_problems.case import Solution
from hbmo_problems.generators.search import tabulate_costs
from hbmo_problems.hydrothermal.model import TOLERANCE, HydrothermalModel
from hbmo_problems.hydrothermal.search.kernels import Cascade, cascade_of, repair, score
from hbmo_problems.hydrothermal.search.schedules import Proposals, find_anchor
from hbmo_problems.hydrothermal.search.sharing import SharingTable, sharing_of

# Beyond this, the constraints' dense Jacobian would take too much memory.
_MOST_DISCHARGES_IN_DETAIL = 1_500
_EVALUATIONS_PER_DISCHARGE = 2_100
_EVALUATIONS_PER_RUGGED_DISCHARGE = 5_200
_BUDGET_STEP = 50_000
_MOST_EVALUATIONS = 2_000_000
_NO_SCHEDULE = (
    "No schedule keeps every volume and discharge limit and meets the end volumes. "
    "Check the inflows and the end volumes; the answer will name the limits that it breaks."
)


class HydrothermalProblem:
    def __init__(self, model: HydrothermalModel) -> None:
        self._model = model
        self._cascade = cascade = cascade_of(model)
        self._load_mw = np.array(model.load_mw, dtype=np.float64)
        self._sharing = sharing_of(model.units) if len(model.units) > 1 else None
        limits_mw = np.sum([unit.limits_mw for unit in model.units], axis=0)
        # The kernel prices a lone unit. Several are priced apart, by the total that it leaves them.
        costs = tabulate_costs(model.units[:1])
        self._valve_terms = tuple(costs.valve_terms[:, :2].flat) or (0.0, 0.0)
        terms = (0,) * 5 if self._sharing else (*costs.coefficients[0, ::-1], *self._valve_terms)
        self._unit = tuple(map(float, (*limits_mw, *terms)))
        self.space = Space(
            (
                Variable(f"{plant.name} discharge, hour {hour + 1}", low, high)
                for plant, (low, high) in zip(model.plants, cascade.discharge_range, strict=True)
                for hour in range(model.hours)
            ),
            shape=(len(model.plants), model.hours),
        )
        anchor = find_anchor(cascade)
        self.warnings = (_NO_SCHEDULE,) if anchor is None else ()
        middle = ((self.space.lower + self.space.upper) / 2).reshape(self.space.shape)
        self._anchor = middle if anchor is None else anchor
        self._proposals = Proposals(model, cascade, self._anchor)

        self._state_of_limit, self._bounds, self._slopes = _limits(model, cascade, limits_mw)
        self.pieces = Pieces(self._discharge_pieces())

    @property
    def moves(self) -> Mapping[str, Move]:
        return self._proposals.moves

    @property
    def default_evaluations(self) -> int:
        model = self._model
        rugged = any(u.valve_points for u in model.units) or any(p.zones for p in model.plants)
        each = _EVALUATIONS_PER_RUGGED_DISCHARGE if rugged else _EVALUATIONS_PER_DISCHARGE
        steps = max(round(each * len(self.space) / _BUDGET_STEP), 1)
        return min(steps * _BUDGET_STEP, _MOST_EVALUATIONS)

    def decode(self, genes: FloatArray) -> Solution:
        solution = {"discharge": genes.reshape(self.space.shape).tolist()}
        if self._sharing:
            self._score(genes[np.newaxis], states := self._empty_states(1))
            solution["thermal_mw"] = self._sharing.outputs_mw(states[0, -1]).T.tolist()
        return solution

    def load_kernels(self) -> None:
        self.evaluate(self.repair(np.empty((0, len(self.space)))))

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._proposals.guess(count, rng)

    def repair(self, genes: FloatArray) -> FloatArray:
        discharge = self._by_plant(genes)
        repaired = np.empty_like(discharge)
        repair(discharge, self._cascade, self._anchor, repaired)
        return repaired.reshape(genes.shape)

    def evaluate(self, genes: FloatArray) -> Evaluation:
        return self._score(genes, self._empty_states(len(genes) if self._sharing else 0))

    def evaluate_in_detail(self, genes: FloatArray) -> Evaluation:
        """An end volume is a last hour's two volume limits, both at that value.

        They are linear in the discharges, so a step that meets them in the model truly does.
        """
        if len(self.space) > _MOST_DISCHARGES_IN_DETAIL:
            return self.evaluate(genes)
        plants, hours = self.space.shape
        states = self._empty_states(len(genes))
        result = self._score(genes, states)
        flat = states.reshape(len(genes), (2 * plants + 1) * hours)
        constraints = flat.take(self._state_of_limit, axis=1)
        constraints -= self._bounds
        constraints *= self._slopes
        ripple, hinges, thermal_mw = None, None, states[:, -1]
        if self._sharing is None:
            ripple = self._ripple(thermal_mw)
        elif isinstance(self._sharing, SharingTable):
            ripple = self._sharing.ripple(thermal_mw, result.objective)
        else:
            hinges = self._sharing.hinges(thermal_mw)
        return SmoothEvaluation(
            result.objective, result.violation, constraints, ripple=ripple, hinges=hinges
        )

    def _ripple(self, thermal_mw: FloatArray) -> Ripple | None:
        d_usd_per_h, e_rad_per_mw = self._valve_terms
        if not (d_usd_per_h and e_rad_per_mw):
            return None
        angle_rad = e_rad_per_mw * (thermal_mw - self._model.units[0].limits_mw[0])
        height_usd = np.abs(d_usd_per_h * np.sin(angle_rad)).sum(axis=1)
        return Ripple(height_usd, angle_rad / np.pi)

    def _score(self, genes: FloatArray, states: FloatArray) -> Evaluation:
        cost_usd, violation = np.empty(len(genes)), np.empty(len(genes))
        system = (self._cascade, self._load_mw, self._unit, self._model.clips_output)
        score(self._by_plant(genes), *system, TOLERANCE / 2, cost_usd, violation, states)
        if self._sharing:
            cost_usd = self._sharing.cost_usd(states[:, -1]).sum(axis=1)
        return Evaluation(cost_usd, violation)

    def _empty_states(self, count: int) -> FloatArray:
        return np.empty((count, 2 * len(self._model.plants) + 1, self._model.hours))

    def _by_plant(self, genes: FloatArray) -> FloatArray:
        # Numba would compile again for an array of another layout, or one that is read-only.
        return np.require(genes, np.float64, ("C", "W")).reshape(len(genes), *self.space.shape)

    def _discharge_pieces(self) -> dict[int, FloatArray]:
        """A plant that can flush has them even without zones, for the jump to full discharge."""
        hours = self._model.hours
        by_plant = np.split(self._cascade.bands, self._cascade.first_band[1:-1])
        return {
            plant * hours + hour: bands
            for plant, bands in enumerate(by_plant)
            if len(bands) > 1 or plant in self._proposals.flushing
            for hour in range(hours)
        }


def _limits(
    model: HydrothermalModel, cascade: Cascade, thermal_mw: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """For each constraint: its place among the states, its bound, and its scale with its sign."""
    plants = len(model.plants)
    ranges = np.vstack((cascade.volume_limits, cascade.power_limits_mw, thermal_mw))
    lows, highs = np.repeat(ranges.T[:, :, None], model.hours, axis=2)
    slopes = 1 / np.maximum(highs - lows, 1.0)
    lows[:plants, -1] = highs[:plants, -1] = cascade.volume_end
    places = np.arange(lows.size).reshape(lows.shape)
    # An output that is clipped at 0 MW cannot break a minimum of 0 MW.
    has_minimum = np.ones(len(ranges), dtype=np.bool_)
    has_minimum[plants:-1] = (cascade.power_limits_mw[:, 0] > 0) | (not model.clips_output)
    return (
        np.append(places, places[has_minimum]),
        np.append(highs, lows[has_minimum]),
        np.append(slopes, -slopes[has_minimum]),
    )
