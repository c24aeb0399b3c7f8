"""Optimal power flow as the search sees it."""

from copy import deepcopy
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation, Pieces
from hbmo_problems.case import Solution
from hbmo_problems.grid.lanes import WIDTH
from hbmo_problems.grid.power_flow import PowerFlow, as_kernel_matrix
from hbmo_problems.opf.cost_curves import permitted_ranges, smooth_ranges, tabulate_costs
from hbmo_problems.opf.genes import GeneLayout
from hbmo_problems.opf.guess import balanced_candidates
from hbmo_problems.opf.limits import tabulate_limits
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.score_kernel import Dispatch, inject, score

# Rows go through the power flow a few at a time, so that its results stay in the cache.
_BUS_ROWS_AT_ONCE = 8192


class OpfProblem:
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
        self.pieces = _find_pieces(model, layout)
        measures, limits = tabulate_limits(model, layout, self._flow.held_buses)
        self._tables = (_tabulate_dispatch(model, layout), tabulate_costs(model), measures, limits)
        self._quantity_count, self._constraint_count = len(limits.lowest), len(limits.bound)
        self._bus_count = len(network.buses.ids)
        self._rows_at_once = WIDTH * (_BUS_ROWS_AT_ONCE // self._bus_count // WIDTH + 1)
        zoned = {zone.generator for zone in model.zones}
        self._permitted = {
            gene: permitted_ranges(model, at, layout.low_mw[at], layout.high_mw[at])
            for gene, at in enumerate(layout.dispatched.tolist())
            if at in zoned
        }

    def evaluate(self, genes: FloatArray) -> Evaluation:
        objective, violation, _, _ = self._score(genes, constraint_count=0)
        return Evaluation(objective, violation)

    def evaluate_in_detail(self, genes: FloatArray) -> Evaluation:
        objective, violation, slack_pu, constraints = self._score(genes, self._constraint_count)
        dependents = slack_pu[:, np.newaxis] if self.pieces.dependents else None
        return Evaluation(objective, violation, constraints, dependents=dependents)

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
        """The slack's output comes from a power flow, and is 0 if that diverges."""
        _, _, slack_pu, _ = self._score(genes[np.newaxis], constraint_count=0)
        return self._layout.decode(genes, slack_pu[0] * self._model.network.base_mva)

    def encode(self, solution: Solution) -> FloatArray:
        return self._layout.encode(solution)

    def load_kernels(self) -> None:
        self.evaluate(np.empty((0, len(self.space))))

    def _score(
        self, genes: FloatArray, constraint_count: int
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        rows, layout, dispatch = len(genes), self._layout, self._tables[0]
        genes = as_kernel_matrix(genes, rows, len(self.space))
        results = np.empty(rows), np.empty(rows), np.empty(rows), np.empty((rows, constraint_count))
        p_mw, values = layout.fixed_mw.copy(), np.empty(self._quantity_count)
        # An empty batch still calls the kernels, which is how they are loaded.
        for first in range(0, max(rows, 1), self._rows_at_once):
            part = slice(first, first + self._rows_at_once)
            some = genes[part]
            injection_pu = np.empty((len(some), self._bus_count), dtype=np.complex128)
            inject(some, dispatch, injection_pu)
            flows = self._flow.solve(
                injection_pu,
                some[:, layout.voltages],
                some[:, layout.taps],
                some[:, layout.capacitors] / dispatch.base_mva,
            )
            their_results = tuple([result[part] for result in results])
            score(some, injection_pu, flows, *self._tables, p_mw, values, their_results)
        return results

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Ray hands over read-only arrays, for which Numba would compile every kernel again.
        vars(self).update(state, _tables=deepcopy(state["_tables"]))


def _tabulate_dispatch(model: OpfModel, layout: GeneLayout) -> Dispatch:
    network, bus = model.network, model.network.generators.bus.astype(np.int64)
    injection_pu = -network.buses.load_pu.astype(np.complex128)
    np.add.at(injection_pu, bus, layout.fixed_mw / network.base_mva)
    return Dispatch(
        base_mva=float(network.base_mva),
        slack=int(model.slack),
        slack_bus=int(bus[model.slack]),
        generator_of_gene=layout.dispatched,
        bus_of_gene=bus[layout.dispatched],
        fixed_injection_pu=injection_pu,
    )


def _find_pieces(model: OpfModel, layout: GeneLayout) -> Pieces:
    def ranges_of(at: int) -> FloatArray:
        return smooth_ranges(model, at, layout.low_mw[at], layout.high_mw[at])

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
