"""Annealing of the generators' outputs alone, for networks with many valve points.

It takes the network's loss as fixed, and knows none of its limits. The evaluation has both.
"""

from collections.abc import Callable

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem.pricing import Priced
from hbmo_problems.generators.search.annealing import ValvePointMoves, suits_annealing
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.search.genes import GeneLayout

# With fewer, the descents try every combination that matters.
_FEWEST_RIPPLED_UNITS = 8


class Redispatch:
    """The `Neighbourhood` of the outputs, with the slack's as one more."""

    def __init__(
        self, model: OpfModel, layout: GeneLayout, slack_mw: Callable[[FloatArray], float]
    ) -> None:
        """`slack_mw` solves one candidate's power flow."""
        running = np.flatnonzero(model.network.generators.in_service)
        self._genes = np.searchsorted(running, layout.dispatched)
        self._slack = np.searchsorted(running, model.slack)
        self._slack_mw, self._fixed_mw = slack_mw, layout.fixed_mw[running]
        bounds_mw = np.column_stack((self._fixed_mw, self._fixed_mw))
        for at in (*layout.dispatched.tolist(), model.slack):
            bounds_mw[np.searchsorted(running, at)] = layout.low_mw[at], layout.high_mw[at]
        self._moves = ValvePointMoves([model.units[at] for at in running], bounds_mw[None])
        self.walk_cost = self._moves.walk_cost

    def anneal(
        self, genes: FloatArray, heat: float, allowance: float, rng: np.random.Generator
    ) -> Priced:
        found = self._moves.anneal(self._outputs_mw(genes), heat, allowance - 1, rng)
        return self._in_place_of(genes, found, power_flows=1)

    def cross(
        self, mother: FloatArray, father: FloatArray, allowance: float, rng: np.random.Generator
    ) -> Priced:
        parents = self._outputs_mw(mother), self._outputs_mw(father)
        found = self._moves.cross(*parents, allowance - 2, rng)
        return self._in_place_of(mother, found, power_flows=2)

    def _outputs_mw(self, genes: FloatArray) -> FloatArray:
        outputs_mw = self._fixed_mw.copy()
        outputs_mw[self._genes] = genes[: len(self._genes)]
        outputs_mw[self._slack] = self._slack_mw(genes)
        return outputs_mw

    def _in_place_of(self, genes: FloatArray, found: Priced, power_flows: int) -> Priced:
        genes = np.concatenate((found.genes[self._genes], genes[len(self._genes) :]))
        return Priced(
            genes, found.objective, found.candidates + power_flows, found.cost + power_flows
        )


def suits_redispatch(model: OpfModel) -> bool:
    running = np.flatnonzero(model.network.generators.in_service)
    units = [model.units[at] for at in running]
    rippled = sum(
        bool(unit.valve_points or any(f.valve_points for f in unit.fuels)) for unit in units
    )
    return (
        model.objective.is_plain_cost
        and not (model.further_slacks or model.network.generators.dc_lines)
        and rippled >= _FEWEST_RIPPLED_UNITS
        and bool(np.isfinite([unit.limits_mw for unit in units]).all())
        and suits_annealing(units)
    )
