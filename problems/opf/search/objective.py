"""The fast path of any objective but the plain cost, from the states that the kernel solved."""

from collections.abc import Callable, Mapping
from dataclasses import astuple
from functools import partial

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.problem import Evaluation
from hbmo.problem.smooth import SmoothEvaluation
from hbmo.user_code import CodeError
from hbmo_problems.grid.solved import BatchSettings, BatchState, Columns, SolvedBatch, shared_mvar
from hbmo_problems.opf.model import CONSTRAINT_TOLERANCE, OpfModel, constraint_values, term_values
from hbmo_problems.opf.search.genes import GeneLayout
from hbmo_problems.opf.search.limits import TOLERANCE_SHARE

# How far the search keeps from a jump in a user's function. The solvers stop at a mismatch of
# 1e-10 pu. The first is for voltages and angles, and for the cost as a share of itself.
_MARGIN, _POWER_MARGIN_PU = 1e-8, 1e-7
# A quantity below this share of its margin is 0 by the network's shape, and cannot move away.
_NOISE = 1e-2
# Half of what the two solvers may differ by.
_JUMP_SHARE, _LEAST_JUMP = 5e-7, 5e-8
_VIOLATION_AT_JUMP = 1e-9


class WeightedObjective:
    """The weighted parts and the user's functions, for a batch that the kernel has solved.

    Sums run along rows of C-ordered matrices, so that no row depends on its batch.
    """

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
        self._tapped, self._compensated = (
            np.array([control.element for control in controls], np.int64)
            for controls in (model.taps, model.capacitors)
        )
        self._own_width: int | None = None
        self._margins = self._draw_margins()

    def evaluate(
        self, genes: FloatArray, plain: SmoothEvaluation, slack_pu: FloatArray, states: FloatArray
    ) -> Evaluation:
        """`plain` has the cost as its objective, and `constraints` if detail is wanted."""
        goal, solved = self._model.objective, plain.objective < np.inf
        states[~solved] = 0.0
        p_mw = self._layout.outputs_mw(genes)
        p_mw[:, self._model.slacks] = slack_pu * self._model.network.base_mva
        objective, hinges = self._weighted_parts(goal.weights, plain.objective, p_mw, states)
        objective[~solved] = np.inf
        violation, constraints = plain.violation, plain.constraints
        criteria = self._criteria(plain.objective, p_mw, states) if goal.tradeoffs else None
        if goal.has_code:
            kept = [each[solved] for each in (genes, plain.objective, p_mw, states)]
            batch = partial(SolvedBatch, self._columns, self._state(*kept))
            terms = [term_values(code, batch()) for code in (goal.terms if solved.any() else ())]
            for place, term in enumerate(terms):
                objective[solved] += term
                if criteria is not None:
                    criteria[solved, goal.columns.index(place)] = term
            own = np.empty((len(kept[0]), 0))
            if goal.constraints and (solved.any() or constraints is not None):
                own = self._own_constraints(batch if solved.any() else None)
                excess = np.maximum(own - TOLERANCE_SHARE * CONSTRAINT_TOLERANCE, 0.0)
                violation[solved] += excess.sum(axis=1)
                if constraints is not None:
                    added = np.ones((len(genes), own.shape[1]))
                    # A local search needs finite limits, and -inf only says that there is none.
                    added[solved] = np.where(own == -np.inf, -1.0, own)
                    constraints = np.hstack((constraints, added))
            if (feasible := (violation == 0) & np.isfinite(objective)).any():
                rows = feasible[solved]
                at_jump = self._is_at_jump(
                    [each[rows] for each in kept],
                    objective[feasible] if criteria is None else abs(criteria[feasible]).min(1),
                    [term[rows] for term in terms],
                    own[rows],
                )
                violation[feasible] = _VIOLATION_AT_JUMP * at_jump
        if constraints is None:
            return Evaluation(objective, violation, criteria=criteria)
        dependents = plain.dependents
        if goal.has_code:
            dependents = np.column_stack(
                [*([] if dependents is None else [dependents]), *self._solved(slack_pu, states)]
            )
        has_kinks = "voltage_deviation" in goal.columns
        return SmoothEvaluation(
            objective,
            violation,
            constraints,
            criteria=criteria,
            dependents=dependents,
            hinges=hinges,
            rough_criterion=goal.columns.index("voltage_deviation") if has_kinks else 0,
        )

    def _criteria(self, usd_per_h: FloatArray, p_mw: FloatArray, states: FloatArray) -> FloatArray:
        """A column for each trade-off. Those of the user's functions are still to be filled in."""
        columns = self._model.objective.columns
        criteria = np.zeros((len(states), len(columns)))
        for place, name in enumerate(columns):
            if isinstance(name, str):
                criteria[:, place] = self._weighted_parts({name: 1.0}, usd_per_h, p_mw, states)[0]
        criteria[~(usd_per_h < np.inf)] = np.inf
        return criteria

    def _solved(self, slack_pu: FloatArray, states: FloatArray) -> list[FloatArray]:
        """The quantities at whose thresholds a user's function is likely to jump."""
        p_pu, q_pu = states[:, self._flows_start :: 2], states[:, self._flows_start + 1 :: 2]
        ends_pu, loss_pu = np.hypot(p_pu, q_pu), np.ascontiguousarray(p_pu).sum(axis=1)
        return [slack_pu, states, np.maximum(ends_pu[:, ::2], ends_pu[:, 1::2]), loss_pu]

    def _is_at_jump(
        self,
        solved: list[FloatArray],
        objective: FloatArray,
        terms: list[FloatArray],
        own: FloatArray,
    ) -> BoolArray:
        """Whether another solver's rounding could put each row across a jump of a user's function.

        The functions see the solved quantities moved by their margins, one way and the other. The
        second difference is next to nothing where a function is smooth, however steep.
        """
        genes, usd_per_h, p_mw, states = solved
        count, slack_margin_mw = len(genes), _POWER_MARGIN_PU * self._model.network.base_mva
        p_margins = np.zeros(p_mw.shape[1])
        p_margins[self._model.slacks] = slack_margin_mw
        moved = self._state(
            np.concatenate((genes, genes)),
            _both_ways(usd_per_h, _MARGIN * usd_per_h),
            _both_ways(p_mw, p_margins),
            _both_ways(states, self._margins),
        )
        batch, is_smooth = partial(SolvedBatch, self._columns, moved), np.ones(count, np.bool_)
        least_jump = np.maximum(_JUMP_SHARE * np.abs(objective), _LEAST_JUMP)
        with np.errstate(all="ignore"):
            for code, term in zip(self._model.objective.terms, terms, strict=True):
                up, down = term_values(code, batch()).reshape(2, count)
                is_smooth &= np.abs(up + down - 2 * term) <= least_jump
            if own.size:
                up, down = self._own_constraints(batch).reshape(2, *own.shape)
                is_met = np.maximum(up, down) <= CONSTRAINT_TOLERANCE
                is_straight = np.abs(up + down - 2 * own) <= TOLERANCE_SHARE * CONSTRAINT_TOLERANCE
                is_smooth &= (is_met | is_straight).all(axis=1)
        return ~is_smooth

    def _draw_margins(self) -> FloatArray:
        """For each column of the states. They are uneven, so that no sum or difference cancels."""
        margins = np.full(self.state_width, _POWER_MARGIN_PU)
        by_bus = margins[: self._flows_start].reshape(-1, 4)
        by_bus[:, :2] = _MARGIN
        # Both solvers have a set point exactly.
        by_bus[list(self._model.holders_by_bus), 1] = 0.0
        rng = np.random.default_rng(0)
        return margins * rng.uniform(1, 2, len(margins)) * rng.choice((-1, 1), len(margins))

    def _weighted_parts(
        self,
        weights: Mapping[str, float],
        usd_per_h: FloatArray,
        p_mw: FloatArray,
        states: FloatArray,
    ) -> tuple[FloatArray, FloatArray | None]:
        total, hinges = np.zeros(len(states)), None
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

    def _flat_state(self) -> BatchState:
        """One row at 1 pu with no flow. It only shows how many constraints there are."""
        states = np.zeros((1, self.state_width))
        states[:, 1 : self._flows_start : 4] = 1.0
        genes, p_mw = self._layout.space.lower[np.newaxis], self._layout.low_mw[np.newaxis]
        return self._state(genes, np.zeros(1), p_mw, states)

    def _state(
        self, genes: FloatArray, usd_per_h: FloatArray, p_mw: FloatArray, states: FloatArray
    ) -> BatchState:
        network, layout = self._model.network, self._layout
        by_bus = states[:, : self._flows_start]
        ends_mva = (states[:, self._flows_start :] * network.base_mva).view(np.complex128)

        def q_mvar() -> FloatArray:
            bus_mvar = (by_bus[:, 3::4] + network.buses.load_pu.imag) * network.base_mva
            return shared_mvar(network, bus_mvar, layout.set_mvar(genes))

        return BatchState(
            converged=np.ones(len(genes), np.bool_),
            vm_pu=by_bus[:, 1::4],
            va_rad=by_bus[:, ::4],
            from_mva=ends_mva[:, ::2],
            to_mva=ends_mva[:, 1::2],
            p_mw=p_mw,
            q_mvar=q_mvar,
            usd_per_h=lambda: usd_per_h * (np.nan if network.generators.costs is None else 1.0),
            settings=BatchSettings(
                self._tapped, genes[:, layout.taps], self._compensated, genes[:, layout.capacitors]
            ),
        )


def _both_ways(values: FloatArray, margins: FloatArray) -> FloatArray:
    """The rows plus their margins, and then minus them."""
    moves = np.where(np.abs(values) > _NOISE * np.abs(margins), margins, 0.0)
    return np.concatenate((values + moves, values - moves))
