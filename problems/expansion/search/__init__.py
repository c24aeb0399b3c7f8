"""The search's view of a plan: the units added, stage by stage."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem import Evaluation
from hbmo.problem.moves import Move, StagedEvaluation
from hbmo.space import Space, Variable
from hbmo_problems.case import Solution
from hbmo_problems.expansion.model import TOLERANCE, ExpansionModel
from hbmo_problems.expansion.search.planning import (
    find_breaches,
    find_detours,
    limits_of,
    repair_fleets,
)
from hbmo_problems.expansion.search.simulation import Simulation

# LOLP falls by a factor of e for about this much more reserve, which puts both on one scale.
_RESERVE_PER_LOG_LOLP = 0.05
_SMALL_VARIABLES, _SMALL_EVALUATIONS = 35, 21_000
_LEAST_LARGE_EVALUATIONS = 100_000
_EVALUATIONS_PER_VARIABLE = 1_500


class ExpansionProblem:
    def __init__(self, model: ExpansionModel) -> None:
        self._model = model
        self.space = Space(
            (
                Variable.integer(f"{unit.name}, stage {stage}", 0, unit.most_per_stage)
                for stage in range(1, len(model.peaks_mw) + 1)
                for unit in model.candidates
            ),
            shape=(len(model.peaks_mw), len(model.candidates)),
        )
        self._limits = limits_of(model)
        self._simulation = Simulation(model)
        unit_usd, self._yearly_weight = _present_values(model)
        # To have a unit in a stage costs what building it one stage later would save.
        self._holding_usd = -np.diff(unit_usd, axis=0, append=0)

    def __reduce__(self) -> tuple[type["ExpansionProblem"], tuple[ExpansionModel]]:
        """The model is far smaller than the tables and the cache that are made from it."""
        return type(self), (self._model,)

    @property
    def default_evaluations(self) -> int:
        variables = len(self.space)
        if variables <= _SMALL_VARIABLES:
            return _SMALL_EVALUATIONS
        return max(_LEAST_LARGE_EVALUATIONS, round(_EVALUATIONS_PER_VARIABLE * variables, -3))

    def load_kernels(self) -> None:
        nothing = np.empty((0, len(self.space)))
        self.evaluate(self.repair(nothing))
        self.moves["exchange"](self.space.lower, 0, np.random.default_rng(0))

    def decode(self, genes: FloatArray) -> Solution:
        return {"units": self._plans(genes[None])[0].tolist()}

    def evaluate(self, genes: FloatArray) -> Evaluation:
        fleets, switches = self._plans(genes).cumsum(axis=1), self._model.switches
        objective = (fleets * self._holding_usd).sum(axis=2)
        violation = np.empty_like(objective)
        find_breaches(self._limits, fleets, violation)
        if not len(genes) or switches.objective == "total" or switches.lolp_max is not None:
            results = self._simulation.run(fleets)
            objective += results[:, :, 0] * self._yearly_weight
            if switches.lolp_max is not None:
                excess = np.maximum(results[:, :, 1] / (switches.lolp_max + TOLERANCE / 2), 1)
                violation += _RESERVE_PER_LOG_LOLP * np.log(excess)
        stages = np.stack((violation, objective), axis=2)
        return StagedEvaluation(objective.sum(axis=1), violation.sum(axis=1), stages=stages)

    def repair(self, genes: FloatArray) -> FloatArray:
        fleets = self._fleets(genes)
        repair_fleets(self._limits, fleets)
        return self._genes(fleets)

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Plans that each hold some reserve of their own, and favour some types throughout."""
        limits, (stages, types) = self._limits, self.space.shape
        size_mw, switches = limits.type_mw[0], self._model.switches
        # Spare capacity costs money, so most guesses hold little.
        spare_pct = (switches.reserve_max_pct - switches.reserve_min_pct) * rng.random(count) ** 4
        reserve = (switches.reserve_min_pct + spare_pct) / 100
        taste = rng.exponential(size=(count, types)) * (limits.most > 0)
        plans = np.zeros((count, stages, types))
        installed_mw = np.full(count, limits.existing_mw[0])
        for stage, peak_mw in enumerate(limits.peak_mw):
            shares = taste * rng.exponential(size=taste.shape)
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            wanted_mw = np.maximum(peak_mw * (1 + reserve) - installed_mw, 0)
            units = np.floor(wanted_mw[:, None] * shares / size_mw + rng.random(taste.shape))
            plans[:, stage] = np.minimum(units, limits.most)
            installed_mw += (plans[:, stage] * size_mw).sum(axis=1)
        return self.repair(plans.reshape(count, len(self.space)))

    @property
    def moves(self) -> Mapping[str, Move]:
        return {
            "exchange": partial(self._detours, 1, 0.0),
            "wander": partial(self._detours, 1, 0.5),
            "rebuild": partial(self._detours, 2, 0.8),
        }

    def _detours(
        self,
        choices: int,
        restlessness: float,
        genes: FloatArray,
        count: int,
        rng: np.random.Generator,
    ) -> FloatArray:
        origin = self._fleets(genes[None])[0]
        found = np.empty((count, *origin.shape), dtype=np.int64)
        filled = find_detours(self._limits, origin, found, choices, restlessness, rng)
        return self._genes(found[:filled])

    def _plans(self, genes: FloatArray) -> IntArray:
        return np.rint(genes).astype(np.int64, order="C").reshape(len(genes), *self.space.shape)

    def _fleets(self, genes: FloatArray) -> IntArray:
        stages, types = self.space.shape
        fleets = np.zeros((len(genes), stages + 1, types), dtype=np.int64)
        fleets[:, 1:] = self._plans(genes).cumsum(axis=1)
        return fleets

    def _genes(self, fleets: IntArray) -> FloatArray:
        plans = fleets[:, 1:] - fleets[:, :-1]
        return plans.reshape(len(fleets), len(self.space)).astype(np.float64)


def _present_values(model: ExpansionModel) -> tuple[FloatArray, FloatArray]:
    """Of one unit by stage and type, less its salvage; and of a dollar a year in each stage."""
    switches, units = model.switches, model.candidates
    years, discount = switches.years_per_stage, 100 / (100 + switches.discount_rate_pct)
    start = switches.years_before_first_stage + years * np.arange(len(model.peaks_mw), dtype=float)
    end = start[-1] + years
    price_usd = np.array([1000 * unit.capacity_mw * unit.capital_usd_per_kw for unit in units])
    unit_usd = np.outer(discount**start, price_usd)
    if switches.objective == "investment":
        return unit_usd, np.zeros_like(start)
    kept = np.array([unit.salvage_factor for unit in units]) ** (end - start)[:, None]
    yearly = discount**start * (discount ** (np.arange(years) + 0.5)).sum()
    return unit_usd - discount**end * price_usd * kept, yearly
