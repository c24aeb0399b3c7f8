"""The fast path of any objective but the plain cost, from the states that the kernel solved."""

from collections.abc import Callable
from dataclasses import astuple
from functools import partial

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation
from hbmo.user_code import CodeError
from hbmo_problems.grid.columns import Columns
from hbmo_problems.grid.outputs import shared_mvar
from hbmo_problems.grid.solved import SolvedBatch, State
from hbmo_problems.opf.genes import GeneLayout
from hbmo_problems.opf.limits import TOLERANCE_SHARE
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.own_functions import CONSTRAINT_TOLERANCE, constraint_values, term_values


class Weighing:
    """Sums run along rows of C-ordered matrices, so that no row depends on its batch."""

    def __init__(self, model: OpfModel, layout: GeneLayout) -> None:
        self._model, self._layout, network = model, layout, model.network
        self._flows_start = 4 * len(network.buses.ids)
        self.state_width = self._flows_start + 4 * len(network.branches.ids)
        is_load_bus = network.buses.is_shown
        is_load_bus[list(model.holders_by_bus)] = False
        self._load_voltages = 4 * np.flatnonzero(is_load_bus) + 1
        emitting = [e for e in model.emissions if network.generators.in_service[e.generator]]
        self._emitters = np.array([each.generator for each in emitting], dtype=np.int64)
        self._emission_terms = np.array([astuple(each)[1:] for each in emitting]).reshape(-1, 5).T
        self._columns = Columns(network)
        self._own_width: int | None = None

    def weigh(
        self, genes: FloatArray, plain: Evaluation, slack_pu: FloatArray, states: FloatArray
    ) -> Evaluation:
        """`plain` has the cost as its objective, and `constraints` if detail is wanted."""
        goal, solved = self._model.objective, plain.objective < np.inf
        states[~solved] = 0.0
        p_mw = np.tile(self._layout.fixed_mw, (len(genes), 1))
        p_mw[:, self._layout.dispatched] = genes[:, self._layout.outputs]
        p_mw[:, self._model.slack] = slack_pu * self._model.network.base_mva
        objective, hinges = self._weighted_parts(plain.objective, p_mw, states)
        objective[~solved] = np.inf
        violation, constraints = plain.violation, plain.constraints
        if goal.has_code:
            kept = (each[solved] for each in (genes, plain.objective, p_mw, states))
            batch = partial(SolvedBatch, self._columns, self._state(*kept))
            for code in goal.terms if solved.any() else ():
                objective[solved] += term_values(code, batch())
            if goal.constraints and (solved.any() or constraints is not None):
                own = self._own_constraints(batch if solved.any() else None)
                excess = np.maximum(own - TOLERANCE_SHARE * CONSTRAINT_TOLERANCE, 0.0)
                violation[solved] += excess.sum(axis=1)
                if constraints is not None:
                    added = np.ones((len(genes), own.shape[1]))
                    # A local search needs finite limits, and -inf only says that there is none.
                    added[solved] = np.where(own == -np.inf, -1.0, own)
                    constraints = np.hstack((constraints, added))
        hinges = None if constraints is None else hinges
        return Evaluation(objective, violation, constraints, None, plain.dependents, hinges=hinges)

    def _weighted_parts(
        self, usd_per_h: FloatArray, p_mw: FloatArray, states: FloatArray
    ) -> tuple[FloatArray, FloatArray | None]:
        weights, total, hinges = self._model.objective.weights, np.zeros(len(states)), None
        if weight := weights.get("cost"):
            total += weight * usd_per_h
        if weight := weights.get("loss"):
            entering_pu = np.ascontiguousarray(states[:, self._flows_start :: 2])
            total += weight * self._model.network.base_mva * entering_pu.sum(axis=1)
        if weight := weights.get("voltage_deviation"):
            off = weight * (states.take(self._load_voltages, axis=1) - 1.0)
            total += np.abs(off).sum(axis=1)
            hinges = 2 * off
        if weight := weights.get("emissions"):
            alpha, beta, gamma, zeta, rate = self._emission_terms
            mw = p_mw.take(self._emitters, axis=1)
            with np.errstate(over="ignore"):
                each = alpha + (beta + gamma * mw) * mw + zeta * np.exp(rate * (zeta != 0) * mw)
            total += weight * each.sum(axis=1)
        return total, hinges

    def _own_constraints(self, batch: Callable[[], SolvedBatch] | None) -> FloatArray:
        """With no batch, a matrix of the right width and no rows."""
        if batch is None:
            if self._own_width is None:
                with np.errstate(all="ignore"):
                    self._own_constraints(partial(SolvedBatch, self._columns, self._flat_state()))
            return np.empty((0, self._own_width or 0))
        codes = self._model.objective.constraints
        groups = [m for code in codes for m in constraint_values(code, batch()).values()]
        values = np.ascontiguousarray(np.hstack([np.empty((len(batch()), 0)), *groups]))
        if self._own_width not in (None, values.shape[1]):
            raise CodeError(
                f"{codes[0].place}: problem.constraints gave {self._own_width} columns for one "
                f"batch, and {values.shape[1]} for another. Always return the same constraints, "
                "with a row for each candidate."
            )
        self._own_width = values.shape[1]
        return values

    def _flat_state(self) -> State:
        """One row at 1 pu with no flow. It only shows how many constraints there are."""
        states = np.zeros((1, self.state_width))
        states[:, 1 : self._flows_start : 4] = 1.0
        genes, p_mw = self._layout.space.lower[np.newaxis], self._layout.low_mw[np.newaxis]
        return self._state(genes, np.zeros(1), p_mw, states)

    def _state(
        self, genes: FloatArray, usd_per_h: FloatArray, p_mw: FloatArray, states: FloatArray
    ) -> State:
        network, layout = self._model.network, self._layout
        by_bus = states[:, : self._flows_start]
        ends_mva = (states[:, self._flows_start :] * network.base_mva).view(np.complex128)

        def q_mvar() -> FloatArray:
            set_mvar = np.tile(layout.fixed_mvar, (len(genes), 1))
            set_mvar[:, layout.reactive] = genes[:, layout.reactive_outputs]
            bus_mvar = (by_bus[:, 3::4] + network.buses.load_pu.imag) * network.base_mva
            return shared_mvar(network, bus_mvar, set_mvar)

        return State(
            converged=np.ones(len(genes), np.bool_),
            vm_pu=by_bus[:, 1::4],
            va_rad=by_bus[:, ::4],
            from_mva=ends_mva[:, ::2],
            to_mva=ends_mva[:, 1::2],
            p_mw=p_mw,
            q_mvar=q_mvar,
            usd_per_h=lambda: usd_per_h * (np.nan if network.generators.costs is None else 1.0),
        )
