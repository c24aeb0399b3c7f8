"""A primal-dual interior-point method for a `SparseProgram`, with Mehrotra's corrector.

A limit that is not hard may be exceeded at a price, so an infeasible program ends where the sum of
its excesses is least (Gould, Orban and Toint's l1 method). Each inequality then has two pairs of
complementary variables: its slack with its multiplier, and its excess with the rest of the price.
"""

from dataclasses import astuple, dataclass, replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.interior_point.newton import NewtonSystem
from hbmo.problem.sparse import HARD, Derivatives, SparseProgram

COLD_BARRIER = 0.1
PRICES = (1e2, 1e4, 1e6)
"""Of an excess, to try in turn, where the objective's largest slope is 1. A low one is soonest."""
# An excess that only pays for itself is below the first, and falls with the root of its price.
_PLAIN_EXCESS, _FALL = 0.05, 10.0
_RESIDUAL, _ROUGH_RESIDUAL = 1e-8, 1e-5
_GAP, _DUAL_RESIDUAL = 3e-7, 1e-3
_ROUGH_GAP = 3e-6
_LATE_GAPS = 30
_PUSH, _LEAST_SLACK = 0.1, 1e-4
_TO_BOUNDARY, _LEAST_CENTRING = 0.99, 0.02
_MOST_LINGERING = 8
_HALVINGS, _GROWTH, _SMALL_SHARE = 8, 2.0, 0.01
_USUAL_INFEASIBILITY = 100.0
_SHORT_STEP, _MOST_SHORT_STEPS = 0.05, 20
# Shifts of the Hessian's diagonal, as multiples of a typical multiplier.
_NO_SHIFT, _LATE_SHIFT, _FIRST_SHIFT, _MOST_SHIFT = 1e-7, 1e-4, 1e-3, 1e12
_DAMPING = 0.1
_FLATTENING, _LEAST_CURVATURE, _FLAT_CENTRING, _MOST_FLATTENED = 0.25, 1e-3, 0.5, 80
# A row that is eliminated before its variables adds its square over its give to the Hessian, and
# rounding takes 1e-16 of that. So the give follows the square, which leaves two digits.
_GIVE, _LEAST_GIVE, _FIRMEST = 1e-14, 1e-11, 1e-3


class Task(NamedTuple):
    """What one solve makes of a program."""

    lower: FloatArray
    upper: FloatArray
    """For each quantity. Only the variables' may differ from the program's own."""
    price: float | FloatArray
    """Of a unit beyond a range that is not hard: for all, or for each quantity."""
    weight: float
    """Of the objective."""
    pieces: IntArray
    is_rough: bool = False
    """Whether it may stop short, as the point will not be evaluated."""
    is_cautious: bool = False
    """Whether a model that is not convex has its curvature scaled down, and the barrier held up.

    With many slightly concave directions, a shift stalls them all, or feeds on its own multipliers.
    """
    anchor: float | FloatArray = 0.0
    pull: float | FloatArray = 0.0
    """For each variable, the stiffness of a spring that draws it to the anchor."""


@dataclass(frozen=True)
class _Controls:
    iterations: float = 0
    shift: float = 0.0
    give: float = 1.0
    first_infeasibility: float = 0.0
    lingered: float = 0
    """For how many iterations the gap has been closed."""
    short_steps: float = 0
    """In a row."""


class Iterate(NamedTuple):
    """The whole state of a solve, as plain arrays."""

    point: FloatArray
    of_equations: FloatArray
    primal: FloatArray
    """The slacks, and then the excesses."""
    dual: FloatArray
    controls: FloatArray


class Optimum(NamedTuple):
    """Where a solve ended."""

    point: FloatArray
    multipliers: FloatArray
    """For each quantity, how fast the weighted objective would fall were its range to rise."""
    objective: float
    gap: float
    """By about how much the objective is above the optimum."""
    excess: FloatArray
    """For each quantity, how far it is beyond its range."""
    converged: bool


class _Step(NamedTuple):
    point: FloatArray
    of_equations: FloatArray
    primal: FloatArray
    dual: FloatArray


def objective_weight(program: SparseProgram, pieces: IntArray) -> float:
    """That which makes the largest slope 1 at the program's own start."""
    structure, count = program.structure, program.structure.variables
    no_multipliers = np.zeros(len(structure.lower) - count)
    slopes = program.derivatives(program.start(None), pieces, 1.0, no_multipliers).gradient
    moves = (structure.lower < structure.upper)[:count]
    return 1 / (float(np.abs(slopes[moves]).max(initial=0.0)) or 1.0)


def may_have_paid(excess: float, at_lower_price: float) -> bool:
    """Whether a higher price might remove it: it is small, and the last rise took nearly all."""
    return 0 < excess < min(_PLAIN_EXCESS, at_lower_price / _FALL)


def springs_to(
    program: SparseProgram, genes: FloatArray, span: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """A `Task`'s anchor, and a pull of 1 on each gene as a share of its span."""
    anchor, pull = np.zeros((2, program.structure.variables))
    anchor[program.gene_variables] = genes / program.gene_scale
    pull[program.gene_variables] = (program.gene_scale / np.where(span > 0, span, 1.0)) ** 2
    return anchor, pull


class InteriorPoint:
    """One solve. Start it `cold` or `warm`, or `resume` it; then `step` until it `has_ended`."""

    def __init__(self, program: SparseProgram, system: NewtonSystem, task: Task) -> None:
        self._program, self._system, self._task = program, system, task
        self._count = count = program.structure.variables
        is_hard = program.structure.owner == HARD
        is_point = (task.lower == task.upper) & is_hard
        self._is_fixed, self._equations = is_point[:count], count + system.equations
        below, above = (np.flatnonzero(np.isfinite(b) & ~is_point) for b in task[:2])
        self._quantity = np.concatenate((below, above))
        """With the next two: inequality k is sign[k] * (quantity[k] - bound[k]) <= 0."""
        self._sign = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._bound = np.concatenate((task.lower[below], task.upper[above]))
        self._soft = np.flatnonzero(~is_hard[self._quantity])
        self._price = np.where(is_hard, inf, task.price)[self._quantity]
        self._is_stuck = False

    def cold(self, point: FloatArray, barrier: float) -> None:
        """Well inside the ranges, with this product in every pair."""
        task, count = self._task, self._count
        push = _PUSH * np.minimum(task.upper - task.lower, 1.0)
        point = np.clip(point, (task.lower + push)[:count], (task.upper - push)[:count])
        slack = np.maximum(np.abs(self._beyond_at(point)), push[self._quantity])
        slack = np.maximum(slack, _LEAST_SLACK)
        dual = np.minimum(barrier / slack, self._price / 2)
        rest = (self._price - dual)[self._soft]
        primal = np.concatenate((slack, barrier / rest))
        self._begin(point, np.zeros(len(self._equations)), primal, np.concatenate((dual, rest)))

    def warm(self, point: FloatArray, multipliers: FloatArray, barrier: float) -> None:
        """From the optimum of a like task, with no pair's product below `barrier`."""
        task, count, soft = self._task, self._count, self._soft
        point = np.where(self._is_fixed, task.lower[:count], point)
        beyond = self._beyond_at(point)
        dual = np.clip(self._sign * multipliers[self._quantity], sqrt(barrier), self._price)
        # A limit that was already given up keeps its excess. Any other must be met again.
        excess = np.where(dual > self._price / 2, np.maximum(beyond, 0), 0.0)
        slack = np.maximum(np.abs(beyond - excess), barrier / dual)
        dual = np.maximum(self._sign * multipliers[self._quantity], barrier / slack)
        least_rest = np.minimum(barrier / np.maximum(excess, sqrt(barrier)), self._price / 2)
        dual = np.minimum(dual, self._price - least_rest)
        rest = np.maximum(self._price - dual, least_rest)[soft]
        primal = np.concatenate((slack, np.maximum(excess[soft], barrier / rest)))
        self._begin(point, multipliers[self._equations], primal, np.concatenate((dual, rest)))

    def resume(self, iterate: Iterate) -> None:
        self.iterate, self._controls = iterate, _Controls(*iterate.controls.tolist())
        self._evaluate(iterate)
        self._linearise()

    @property
    def iterations(self) -> int:
        return int(self._controls.iterations)

    @property
    def has_ended(self) -> bool:
        is_jammed = self._controls.short_steps >= _MOST_SHORT_STEPS
        return self._is_stuck or is_jammed or self._has_converged

    @property
    def optimum(self) -> Optimum:
        task, multipliers = self._task, self._multipliers.copy()
        multipliers[: self._count] -= self._lagrangian_slope * self._is_fixed
        quantities = np.concatenate((self.iterate.point, self._found.rows))
        excess = np.maximum(np.maximum(task.lower - quantities, quantities - task.upper), 0.0)
        point, objective, gap = self.iterate.point, self._found.objective, self._gap / task.weight
        return Optimum(point, multipliers, objective, gap, excess, self._has_converged)

    def step(self) -> int:
        """One iteration. Gives the number of factorisations that it took."""
        with np.errstate(all="ignore"):
            factorisations = self._factorise()
            if not self._is_stuck:
                self._advance(self._corrected_step())
        return factorisations

    def covariance(self, variables: IntArray) -> FloatArray:
        """Their block of the inverse Hessian: how the optimum yields to a pull on each."""
        with np.errstate(all="ignore"):
            self._factorise()
        if self._is_stuck:
            return np.eye(len(variables))
        block, pull = np.empty((len(variables),) * 2), np.zeros(self._count + len(self._equations))
        for row, variable in enumerate(variables.tolist()):
            pull[variable] = 1.0
            block[row], pull[variable] = self._system.solve(pull, refined=False)[variables], 0.0
        return block

    @property
    def _has_converged(self) -> bool:
        largest = float(np.abs(self._multipliers).max(initial=self._typical))
        is_stationary = np.abs(self._dual_residual).max() <= _DUAL_RESIDUAL * largest
        return (
            self._worst_residual <= (_ROUGH_RESIDUAL if self._task.is_rough else _RESIDUAL)
            and self._gap <= self._wanted_gap
            # On a flat and bent valley floor the slope may never vanish, though nothing is gained.
            and (is_stationary or self._controls.lingered > _MOST_LINGERING)
        )

    def _beyond_at(self, point: FloatArray) -> FloatArray:
        no_multipliers = np.zeros(len(self._task.lower) - self._count)
        rows = self._program.derivatives(point, self._task.pieces, 1.0, no_multipliers).rows
        return self._sign * (np.concatenate((point, rows))[self._quantity] - self._bound)

    def _begin(self, *arrays: FloatArray) -> None:
        point, of_equations, primal, dual = arrays
        self.resume(Iterate(point, of_equations, primal, dual, np.array(astuple(_Controls()))))

    def _by_quantity(self, values: FloatArray) -> FloatArray:
        sums = np.bincount(self._quantity, values, len(self._task.lower))
        return np.asarray(sums, np.float64)

    def _evaluate(self, at: Iterate | _Step) -> None:
        task, sides = self._task, len(self._quantity)
        self._multipliers = multipliers = self._multipliers_of(at)
        self._found: Derivatives = self._program.derivatives(
            at.point, task.pieces, task.weight, multipliers[self._count :]
        )
        quantities = np.concatenate((at.point, self._found.rows))
        self._unmet = self._sign * (quantities[self._quantity] - self._bound) + at.primal[:sides]
        self._unmet[self._soft] -= at.primal[sides:]
        self._mismatch = quantities[self._equations] - task.lower[self._equations]
        residuals = np.abs(np.concatenate((self._unmet, self._mismatch)))
        self._infeasibility = float(residuals.sum())
        self._worst_residual = float(residuals.max(initial=0.0))

    def _linearise(self) -> None:
        task, found, (_, of_equations, primal, dual, _) = self._task, self._found, self.iterate
        self._squared_lengths = self._system.set_jacobian(found.jacobian)
        slope = task.weight * found.gradient + self._system.gradient(self._multipliers)
        slope += task.pull * (self.iterate.point - task.anchor)
        self._lagrangian_slope, self._dual_residual = slope, slope * ~self._is_fixed
        self._gap = float((primal * dual).sum())
        self._mean_gap = self._gap / max(len(primal), 1)
        mean = float(np.abs(of_equations).sum()) / max(len(of_equations), 1)
        self._typical = max(mean, self._mean_gap, 1e-8)
        fines = float((self._price[self._soft] * primal[len(self._quantity) :]).sum())
        share = _ROUGH_GAP if task.is_rough else _GAP
        self._wanted_gap = share * max(abs(task.weight * found.objective) + fines, mean, 1e-5)

    def _factorise(self) -> int:
        """The shift grows until the model is convex. It fades slowly, which damps wild steps."""
        iterate, sides, typical = self.iterate, len(self._quantity), self._typical
        give = (
            np.maximum(_GIVE * self._squared_lengths, _LEAST_GIVE) * self._controls.give / typical
        )
        self._give = np.concatenate((np.zeros(self._count), give))
        self._ratio = iterate.primal / iterate.dual
        compliance = self._ratio[:sides] + self._give[self._quantity]
        compliance[self._soft] += self._ratio[sides:]
        self._stiffness = 1 / compliance
        stiffness, of_equations = self._by_quantity(self._stiffness), self._give[self._equations]
        stiffness[: self._count] += self._task.pull
        self._system.assemble(self._found.hessian, stiffness, of_equations, self._is_fixed)
        shift, tries = self._controls.shift * (self._controls.shift >= _NO_SHIFT * typical), 1
        may_flatten = self._task.is_cautious and self._gap > _LATE_GAPS * self._wanted_gap
        may_flatten &= not self._controls.short_steps and self.iterations < _MOST_FLATTENED
        self._curvature = 1.0
        while not self._system.factorise(shift + _DAMPING * self._mean_gap + 1e-9 * typical):
            tries += 1
            if may_flatten and self._curvature:
                self._curvature *= _FLATTENING * (self._curvature > _LEAST_CURVATURE)
                hessian = self._curvature * self._found.hessian
                self._system.assemble(hessian, stiffness, of_equations, self._is_fixed)
                continue
            shift = 8 * shift or _FIRST_SHIFT * typical
            if not shift < _MOST_SHIFT * typical:
                self._is_stuck = True
                break
        self._controls = replace(self._controls, shift=shift)
        return tries

    def _corrected_step(self) -> _Step:
        """The step to products of 0 shows how far to aim, and what the linear model leaves out."""
        primal, dual = self.iterate.primal, self.iterate.dual
        products = primal * dual
        affine = self._newton_step(-products, refined=False)
        along, across = _reach(primal, affine.primal, 1.0), _reach(dual, affine.dual, 1.0)
        left = ((primal + along * affine.primal) * (dual + across * affine.dual)).sum()
        least = _LEAST_CENTRING if self._curvature == 1 else _FLAT_CENTRING
        centring = min(max((left / (self._gap or 1.0)) ** 3, least), 1.0)
        barrier = max(centring * self._gap, self._wanted_gap / 3) / max(len(primal), 1)
        second_order = sqrt(along * across) * affine.primal * affine.dual
        return self._newton_step(barrier - products - second_order, refined=True)

    def _newton_step(self, of_products: FloatArray, *, refined: bool) -> _Step:
        sides, soft, system = len(self._quantity), self._soft, self._system
        moved = of_products / self.iterate.dual
        unmet = self._unmet + moved[:sides]
        unmet[soft] -= moved[sides:]
        pull = system.gradient(self._by_quantity(self._sign * self._stiffness * unmet))
        wanted = np.concatenate(((self._dual_residual + pull) * ~self._is_fixed, self._mismatch))
        solved = system.solve(-wanted, refined=refined)
        point = solved[: self._count] * ~self._is_fixed
        dual = self._stiffness * (self._sign * system.changes(point)[self._quantity] + unmet)
        dual = np.concatenate((dual, -dual[soft]))
        return _Step(point, solved[self._count :], moved - self._ratio * dual, dual)

    def _advance(self, step: _Step) -> None:
        """As far as the pairs stay positive, and the equations are not left much further behind."""
        now, controls, before = self.iterate, self._controls, self._infeasibility
        first = controls.first_infeasibility or before
        along = _reach(now.primal, step.primal, _TO_BOUNDARY)
        across = _reach(now.dual, step.dual, _TO_BOUNDARY)
        usual = max(first, _USUAL_INFEASIBILITY)
        allowed = min(max(_GROWTH * before, _SMALL_SHARE * usual), max(before, _GROWTH * usual))
        for _ in range(_HALVINGS):
            moved = _Step(
                now.point + along * step.point,
                now.of_equations + across * step.of_equations,
                now.primal + along * step.primal,
                now.dual + across * step.dual,
            )
            self._evaluate(moved)
            if self._infeasibility <= allowed:
                break
            along, across = along / 2, across / 2
        if not (self._infeasibility <= _GROWTH * allowed and np.isfinite(self._found.objective)):
            moved, along = _Step(*now[:4]), 0.0
            controls = replace(
                controls, shift=max(4 * controls.shift, _FIRST_SHIFT * self._typical)
            )
            self._evaluate(moved)
        self.iterate = Iterate(*moved, now.controls)
        self._linearise()
        shift, give = controls.shift * (2 if along < _SHORT_STEP else 0.25), controls.give
        if self._gap < _LATE_GAPS * self._wanted_gap and self._infeasibility > before / 2:
            # What keeps the equations from closing is either their give, or their curvature.
            yielded = np.abs(self._multipliers_of(step) * self._give).sum()
            if yielded > self._infeasibility / 4 and give > _FIRMEST:
                give /= 10
            else:
                shift = max(10 * controls.shift, _LATE_SHIFT * self._typical)
        lingered = (controls.lingered + 1) * (self._gap <= self._wanted_gap)
        short_steps = (controls.short_steps + 1) * (along < _SHORT_STEP)
        self._controls = _Controls(
            controls.iterations + 1, shift, give, first, lingered, short_steps
        )
        self.iterate = Iterate(*moved, np.array(astuple(self._controls)))

    def _multipliers_of(self, at: Iterate | _Step) -> FloatArray:
        """For each quantity. Of a step, they are their changes."""
        multipliers = self._by_quantity(self._sign * at.dual[: len(self._quantity)])
        multipliers[self._equations] = at.of_equations
        return multipliers


def _reach(values: FloatArray, step: FloatArray, share: float) -> float:
    """The longest part of a step that takes no value more than this share of its way to 0."""
    return share / max(-float((step / values).min(initial=0.0)), share)
