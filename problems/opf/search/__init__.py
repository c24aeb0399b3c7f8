"""The fast path of optimal power flow: all that the optimiser sees."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation
from hbmo.problem.pricing import load_neighbourhood
from hbmo.problem.smooth import Pieces, SmoothEvaluation
from hbmo.problem.sparse import Diagnosis
from hbmo_problems.case import Solution
from hbmo_problems.generators.model import PolynomialCost, ThermalUnit
from hbmo_problems.generators.search import (
    CostTables,
    disputed_ranges,
    permitted_ranges,
    smooth_ranges,
    tabulate_costs,
)
from hbmo_problems.grid.fast import PowerFlow, as_kernel_matrix
from hbmo_problems.grid.fast.lanes import empty_slots, entry_point
from hbmo_problems.opf.model import Objective, OpfModel
from hbmo_problems.opf.search.dispatch import tabulate_dispatch
from hbmo_problems.opf.search.genes import GeneLayout, balanced_candidates
from hbmo_problems.opf.search.kernels import outage_slots, score_rows
from hbmo_problems.opf.search.limits import (
    Measures,
    OutageLimits,
    tabulate_limits,
    tabulate_outages,
)
from hbmo_problems.opf.search.objective import WeightedObjective
from hbmo_problems.opf.search.redispatch import Redispatch, suits_redispatch
from hbmo_problems.opf.search.sparse import OpfPrograms, with_broken_states

_FEWEST_EVALUATIONS = 20_000
_EVALUATIONS_PER_VARIABLE, _EVALUATIONS_PER_VARIABLE_OF_FRONT = 190, 800
_NO_STATES = np.empty((0, 0))


class OpfProblem:
    """The problem over genes, priced by a batched power flow for each state of the network."""

    def __init__(self, model: OpfModel) -> None:
        self._model = model
        network, bus = model.network, model.network.generators.bus
        self._flow = PowerFlow(
            network,
            bus[model.slack],
            tapped=[tap.element for tap in model.taps],
            compensated=[bank.element for bank in model.capacitors],
            further_slacks={int(bus[at]): 0.0 for at in model.further_slacks},
        )
        self._layout = layout = GeneLayout(model, self._flow.held_buses)
        self.space = layout.space
        self.tradeoffs = model.objective.tradeoffs
        # A descent's steps take the slack a little beyond its piece, and so over any jump there.
        slack_jumps = any(disputed_ranges(model.units[at]) for at in model.slacks)
        slack_jumps &= "cost" in model.objective.weights
        self.may_jump = model.objective.has_code or slack_jumps
        self.pieces, self._divided_slacks = _find_pieces(model, layout)
        measures, limits = tabulate_limits(model, layout, self._flow)
        dispatch = tabulate_dispatch(model, layout, self._flow)
        outages = tabulate_outages(model, layout, self._flow) if model.outages else None
        self._tables = (dispatch, _tabulate_costs(model), measures, limits, outages)
        self._constraint_count = len(limits.bound) + (outages.constraint_count if outages else 0)
        grid, own_slots = self._flow.grid, len(dispatch.fixed_outputs) + len(limits.lowest)
        own_slots += outage_slots(grid, measures, outages) if outages else 0
        self._slot_count = int(grid.work_ends[-1]) + own_slots
        self._weighted = None if model.objective.is_plain_cost else WeightedObjective(model, layout)
        self._permitted = {
            gene: permitted_ranges(model.units[at].zones_mw, layout.low_mw[at], layout.high_mw[at])
            for gene, at in enumerate(layout.dispatched.tolist())
            if model.units[at].zones_mw
        }
        self.neighbourhood: Redispatch | None = None
        if suits_redispatch(model):
            self.neighbourhood = Redispatch(model, layout, self._first_slack_mw)
        self.sparse_model: OpfPrograms | None = None
        if not model.objective.has_code:
            self.sparse_model = self._programs_of(model)

    def sparse_model_along(self, weights: FloatArray) -> OpfPrograms | None:
        if self.sparse_model is None:
            return None
        parts = zip(map(str, self._model.objective.columns), weights.tolist(), strict=True)
        return self._programs_of(replace(self._model, objective=Objective(dict(parts))))

    @property
    def default_evaluations(self) -> int:
        each = _EVALUATIONS_PER_VARIABLE_OF_FRONT if self.tradeoffs else _EVALUATIONS_PER_VARIABLE
        wanted = each * len(self.space)
        if self.sparse_model and self.sparse_model.is_large:
            wanted = max(wanted, int(self.sparse_model.ample_evaluations))
        return max(_FEWEST_EVALUATIONS, round(wanted, -3))

    def evaluate(self, genes: FloatArray) -> Evaluation:
        if self._weighted:
            return self._evaluate_weighted(genes, self._weighted, in_detail=False)
        objective, violation, _, _ = self._score(genes, constraint_count=0)
        return Evaluation(objective, violation)

    def evaluate_in_detail(self, genes: FloatArray) -> Evaluation:
        if self._weighted:
            return self._evaluate_weighted(genes, self._weighted, in_detail=True)
        objective, violation, slack_pu, constraints = self._score(genes, self._constraint_count)
        dependents = slack_pu.take(self._divided_slacks, 1) if self.pieces.dependents else None
        return SmoothEvaluation(objective, violation, constraints, dependents=dependents)

    def repair(self, genes: FloatArray) -> FloatArray:
        """Move each output that is inside a zone to the nearer permitted edge."""
        repaired = np.array(genes, dtype=np.float64, order="C")
        for gene, ranges in self._permitted.items():
            outputs = repaired[:, gene]
            nearest = np.searchsorted((ranges[:-1, 1] + ranges[1:, 0]) / 2, outputs)
            repaired[:, gene] = np.minimum(
                np.maximum(outputs, ranges[nearest, 0]), ranges[nearest, 1]
            )
        return repaired

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.repair(balanced_candidates(self._model, self._layout, count, rng))

    def decode(self, genes: FloatArray) -> Solution:
        return self._layout.decode(genes, self._slack_mw(genes))

    def _first_slack_mw(self, genes: FloatArray) -> float:
        return float(self._slack_mw(genes)[0])

    def _slack_mw(self, genes: FloatArray) -> FloatArray:
        """From a power flow, and 0 if that diverges."""
        _, _, slack_pu, _ = self._score(genes[np.newaxis], constraint_count=0)
        return np.asarray(slack_pu[0] * self._model.network.base_mva)

    def _programs_of(self, model: OpfModel) -> OpfPrograms:
        of_outages = self._outage_violations, self._after_outages
        return OpfPrograms(model, self._layout, self._flow, *of_outages)

    def prices(
        self, solution: Solution, objective: float, outages: Sequence[int]
    ) -> FloatArray | None:
        """By bus and MW, with the discrete choices held, if the solution is at their optimum."""
        from hbmo_problems.opf.search.analysis import marginal_costs

        if self.sparse_model is None:
            return None
        answer = *self._genes_and_outputs(solution), objective
        by_node = marginal_costs(self.sparse_model, self.space, answer, outages)
        base_mva = self._model.network.base_mva
        return None if by_node is None else by_node[self._flow.node_of_bus] / base_mva

    def cure(self, solution: Solution, outages: Sequence[int]) -> Solution | None:
        from hbmo_problems.opf.search.analysis import cured_genes

        if self.sparse_model is None:
            return None
        answer = self._genes_and_outputs(solution)
        genes = cured_genes(self.sparse_model, self.space, answer, outages)
        return None if genes is None else self._layout.decode(genes, np.zeros(1))

    def causes(self, solution: Solution, outages: Sequence[int]) -> list[Diagnosis] | None:
        from hbmo_problems.opf.search.analysis import causes_of

        if self.sparse_model is None:
            return None
        return causes_of(self.sparse_model, self.space, self.encode(solution), outages)

    def _genes_and_outputs(self, solution: Solution) -> tuple[FloatArray, FloatArray]:
        return self.encode(solution), np.array(solution["p_mw"]) / self._model.network.base_mva

    def _outage_violations(self, genes: FloatArray) -> FloatArray:
        (score, tables), first = self._kernel, 2 + len(self._model.slacks)
        scores = np.empty((first + len(self._model.outages), 1, 1))
        genes = as_kernel_matrix(genes[np.newaxis], 1, len(self.space))
        score(genes, scores, np.empty((1, 0)), _NO_STATES, *tables)
        return scores[first:, 0, 0]

    def _after_outages(self, genes: FloatArray) -> tuple[FloatArray, Measures, OutageLimits]:
        """One candidate's constraints, with a row for each outage, and their tables."""
        (score, tables), (*_, measures, limits, outages) = self._kernel, self._tables
        assert outages is not None
        count, first = len(self._model.outages), 2 + len(self._model.slacks)
        outages, scores = outages._replace(groups=count), np.empty((first + count, 1, 1))
        constraints = np.empty((1, len(limits.bound) + outages.constraint_count))
        genes = as_kernel_matrix(genes[np.newaxis], 1, len(self.space))
        score(genes, scores, constraints, _NO_STATES, *tables[:-1], outages)
        excess = constraints[0, len(limits.bound) :].reshape(count, -1)
        # Where a power flow diverges, every constraint is its distance, which is 1 or more.
        excess[(excess >= 1).all(axis=1)] = np.nan
        return excess, measures, outages

    def encode(self, solution: Solution) -> FloatArray:
        return self._layout.encode(solution)

    def load_kernels(self) -> None:
        self.evaluate(np.empty((0, len(self.space))))
        load_neighbourhood(self.neighbourhood, self.space.lower)
        if self.sparse_model:
            self.sparse_model.load_kernels()

    def _evaluate_weighted(
        self, genes: FloatArray, weighted: WeightedObjective, *, in_detail: bool
    ) -> Evaluation:
        genes, states = np.asarray(genes), np.zeros((len(genes), weighted.state_width))
        count = self._constraint_count if in_detail else 0
        cost, violation, slack_pu, constraints = self._score(genes, count, states)
        has_dependents = in_detail and self.pieces.dependents
        dependents = slack_pu.take(self._divided_slacks, 1) if has_dependents else None
        plain = SmoothEvaluation(
            cost, violation, constraints if in_detail else None, dependents=dependents
        )
        return weighted.evaluate(genes, plain, slack_pu, states)

    def _score(
        self, genes: FloatArray, constraint_count: int, states: FloatArray = _NO_STATES
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        rows, (score, tables) = len(genes), self._kernel
        genes = as_kernel_matrix(genes, rows, len(self.space))
        last = 2 + len(self._model.slacks)
        scores = np.empty((last + len(self._model.outages), rows, 1))
        constraints = np.empty((rows, constraint_count))
        score(genes, scores, constraints, states, *tables)
        violation = scores[1, :, 0]
        if self._model.outages:
            violation = with_broken_states(violation, scores[last:, :, 0])
        return scores[0, :, 0], violation, scores[2:last, :, 0].T, constraints

    @cached_property
    def _kernel(self) -> tuple[Callable[..., None], tuple[Any, ...]]:
        """With its lasting arguments. Calls can share the slots, since the kernel holds the GIL."""
        flow, matrix = self._flow, np.empty((0, 0))
        tables = (empty_slots(self._slot_count), flow.grid, flow.linear_factors, *self._tables)
        batch = (matrix, np.empty((0, 0, 0)), matrix, matrix)
        return entry_point(score_rows, *batch, *tables), tables

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "_kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Ray hands over read-only arrays, for which Numba would compile every kernel again.
        vars(self).update(state, _tables=deepcopy(state["_tables"]))


def _reactive_units(model: OpfModel) -> list[ThermalUnit]:
    """One for each generator, with the cost of its MVAr, if any has such a cost."""
    generators, free = model.network.generators, PolynomialCost((0.0,))
    costs = {at: c for at, c in generators.reactive_costs.items() if generators.in_service[at]}
    every = range(len(generators.ids) if costs else 0)
    return [ThermalUnit("", (-np.inf, np.inf), costs.get(at, free)) for at in every]


def _tabulate_costs(model: OpfModel) -> CostTables:
    """Valve points are summed in the order that the input lists them."""
    costs = tabulate_costs([*model.units, *_reactive_units(model)])
    listed = [at for at in model.valve_points if model.units[at].valve_points]
    rows = np.searchsorted(costs.valve_generator, listed)
    return costs._replace(
        valve_generator=costs.valve_generator[rows], valve_terms=costs.valve_terms[rows]
    )


def _find_pieces(model: OpfModel, layout: GeneLayout) -> tuple[Pieces, list[int]]:
    """With the places, among the slacks, of those whose outputs are the dependents."""

    def ranges_of(at: int) -> FloatArray:
        unit, low, high = model.units[at], layout.low_mw[at], layout.high_mw[at]
        # The kinks of the cost matter only if the objective may rest on it.
        if "cost" in model.objective.weights or model.objective.has_code:
            return smooth_ranges(unit, low, high)
        return permitted_ranges(unit.zones_mw, low, high)

    def is_divided(at: int, ranges: FloatArray) -> bool:
        """A zone over one end of the range leaves a single piece, which still bounds the output."""
        return ranges.tolist() != [[layout.low_mw[at], layout.high_mw[at]]]

    variables = {
        gene: ranges
        for gene, at in enumerate(layout.dispatched.tolist())
        if is_divided(at, ranges := ranges_of(at))
    }
    if units := _reactive_units(model):
        for gene, at in enumerate(layout.reactive.tolist(), layout.reactive_outputs.start):
            ranges = smooth_ranges(units[at], layout.space.lower[gene], layout.space.upper[gene])
            variables |= {gene: ranges} if len(ranges) > 1 else {}
    slacks = {
        place: ranges / model.network.base_mva
        for place, at in enumerate(model.slacks)
        if is_divided(at, ranges := ranges_of(at))
    }
    return Pieces(variables, tuple(slacks.values())), list(slacks)
