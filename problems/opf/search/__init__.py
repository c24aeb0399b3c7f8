"""The fast path of optimal power flow: all that the optimiser sees."""

from collections.abc import Callable
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation
from hbmo.problem.pricing import load_neighbourhood
from hbmo.problem.smooth import Pieces, SmoothEvaluation
from hbmo_problems.case import Solution
from hbmo_problems.generators.search import (
    CostTables,
    disputed_ranges,
    permitted_ranges,
    smooth_ranges,
    tabulate_costs,
)
from hbmo_problems.grid.fast import PowerFlow, as_kernel_matrix
from hbmo_problems.grid.fast.lanes import empty_slots, entry_point
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.search.genes import GeneLayout, balanced_candidates
from hbmo_problems.opf.search.kernels import DispatchTable, score_rows
from hbmo_problems.opf.search.limits import tabulate_limits, tabulate_outages
from hbmo_problems.opf.search.objective import WeightedObjective
from hbmo_problems.opf.search.redispatch import Redispatch, suits_redispatch

_FEWEST_EVALUATIONS = 20_000
_EVALUATIONS_PER_VARIABLE = 190
_NO_STATES = np.empty((0, 0))


class OpfProblem:
    """The problem over genes, priced by a batched power flow for each state of the network."""

    def __init__(self, model: OpfModel) -> None:
        self._model = model
        network = model.network
        self._flow = PowerFlow(
            network,
            network.generators.bus[model.slack],
            tapped=[tap.element for tap in model.taps],
            compensated=[bank.element for bank in model.capacitors],
        )
        self._layout = layout = GeneLayout(model, self._flow.held_buses)
        self.space = layout.space
        # A descent's steps take the slack a little beyond its piece, and so over any jump there.
        slack_jumps = "cost" in model.objective.weights and disputed_ranges(
            model.units[model.slack]
        )
        self.may_jump = model.objective.has_code or bool(slack_jumps)
        self.pieces = _find_pieces(model, layout)
        measures, limits = tabulate_limits(model, layout, self._flow)
        dispatch = _tabulate_dispatch(model, layout, self._flow)
        outages = tabulate_outages(model, layout, self._flow) if model.outages else None
        self._tables = (dispatch, _tabulate_costs(model), measures, limits, outages)
        self._constraint_count = len(limits.bound) + (outages.constraint_count if outages else 0)
        grid, own_slots = self._flow.grid, len(layout.fixed_mw) + len(limits.lowest)
        self._slot_count = int(grid.work_ends[-1]) + own_slots + 2 * len(grid.nodes.bus)
        self._weighted = None if model.objective.is_plain_cost else WeightedObjective(model, layout)
        self._permitted = {
            gene: permitted_ranges(model.units[at].zones_mw, layout.low_mw[at], layout.high_mw[at])
            for gene, at in enumerate(layout.dispatched.tolist())
            if model.units[at].zones_mw
        }
        self.neighbourhood: Redispatch | None = None
        if suits_redispatch(model):
            self.neighbourhood = Redispatch(model, layout, self._slack_mw)

    @property
    def default_evaluations(self) -> int:
        return max(_FEWEST_EVALUATIONS, round(_EVALUATIONS_PER_VARIABLE * len(self.space), -3))

    def evaluate(self, genes: FloatArray) -> Evaluation:
        if self._weighted:
            return self._evaluate_weighted(genes, self._weighted, in_detail=False)
        objective, violation, _, _ = self._score(genes, constraint_count=0)
        return Evaluation(objective, violation)

    def evaluate_in_detail(self, genes: FloatArray) -> Evaluation:
        if self._weighted:
            return self._evaluate_weighted(genes, self._weighted, in_detail=True)
        objective, violation, slack_pu, constraints = self._score(genes, self._constraint_count)
        dependents = slack_pu[:, np.newaxis] if self.pieces.dependents else None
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

    def _slack_mw(self, genes: FloatArray) -> float:
        """From a power flow, and 0 if that diverges."""
        _, _, slack_pu, _ = self._score(genes[np.newaxis], constraint_count=0)
        return slack_pu[0] * self._model.network.base_mva

    def encode(self, solution: Solution) -> FloatArray:
        return self._layout.encode(solution)

    def load_kernels(self) -> None:
        self.evaluate(np.empty((0, len(self.space))))
        load_neighbourhood(self.neighbourhood, self.space.lower)

    def _evaluate_weighted(
        self, genes: FloatArray, weighted: WeightedObjective, *, in_detail: bool
    ) -> Evaluation:
        genes, states = np.asarray(genes), np.zeros((len(genes), weighted.state_width))
        count = self._constraint_count if in_detail else 0
        cost, violation, slack_pu, constraints = self._score(genes, count, states)
        dependents = slack_pu[:, np.newaxis] if in_detail and self.pieces.dependents else None
        plain = SmoothEvaluation(
            cost, violation, constraints if in_detail else None, dependents=dependents
        )
        return weighted.evaluate(genes, plain, slack_pu, states)

    def _score(
        self, genes: FloatArray, constraint_count: int, states: FloatArray = _NO_STATES
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        rows, (score, tables) = len(genes), self._kernel
        genes = as_kernel_matrix(genes, rows, len(self.space))
        scores, constraints = np.empty((3, rows, 1)), np.empty((rows, constraint_count))
        score(genes, scores, constraints, states, *tables)
        return scores[0, :, 0], scores[1, :, 0], scores[2, :, 0], constraints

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


def _tabulate_dispatch(model: OpfModel, layout: GeneLayout, flow: PowerFlow) -> DispatchTable:
    network, bus = model.network, model.network.generators.bus
    injection_pu = -network.buses.load_pu.astype(np.complex128)
    np.add.at(injection_pu, bus, layout.fixed_mw / network.base_mva)
    np.add.at(injection_pu.imag, bus, layout.fixed_mvar / network.base_mva)
    p_slot = 2 * flow.node_of_bus[bus]
    return DispatchTable(
        base_mva=float(network.base_mva),
        slack=int(model.slack),
        generator_of_gene=layout.dispatched,
        slot_of_gene=np.concatenate([p_slot[layout.dispatched], p_slot[layout.reactive] + 1]),
        fixed_mw=layout.fixed_mw,
        fixed_injection_pu=injection_pu[flow.grid.nodes.bus].view(np.float64),
    )


def _tabulate_costs(model: OpfModel) -> CostTables:
    """Valve points are summed in the order that the input lists them."""
    costs = tabulate_costs(model.units)
    listed = [at for at in model.valve_points if model.units[at].valve_points]
    rows = np.searchsorted(costs.valve_generator, listed)
    return costs._replace(
        valve_generator=costs.valve_generator[rows], valve_terms=costs.valve_terms[rows]
    )


def _find_pieces(model: OpfModel, layout: GeneLayout) -> Pieces:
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
    slack = ranges_of(model.slack)
    dependents = (slack / model.network.base_mva,) if is_divided(model.slack, slack) else ()
    return Pieces(variables, dependents)
