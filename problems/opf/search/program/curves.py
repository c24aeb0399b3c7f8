"""The objective's terms of one variable each: costs, valve points, emissions and deviations."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem.sparse import RELAXED
from hbmo_problems.generators.model import PiecewiseCost, PolynomialCost, ThermalUnit
from hbmo_problems.generators.search import permitted_ranges, smooth_ranges
from hbmo_problems.opf.model import Emission
from hbmo_problems.opf.search.program.algebra import Algebra

_FREE = PolynomialCost((0.0,))
_NO_RIPPLE = (0.0, 0.0, 0.0)
_FIT_POINTS = 16
# A cost this near to its convex hull, as a share of itself, is convex but for its rounding.
_CONVEX = 1e-7
_Shape = tuple[tuple[float, ...], tuple[float, float, float]]
"""A polynomial, and the d, e and origin of a ripple d sin(e (origin - P))."""


class Curves:
    """Is given the units one by one, then `finish`ed, and can then be evaluated.

    Straight segments cost their convex hull, through a further variable that lies above them all.
    """

    def __init__(self, algebra: Algebra, base_mva: float) -> None:
        self._algebra, self._base_mva = algebra, base_mva
        self.pieces: dict[int, FloatArray] = {}
        self.rippled: list[bool] = []
        self._priced: list[int] = []
        self._relaxed: list[_Shape] = []
        self._of_pieces: list[list[_Shape]] = []
        self._divided: list[int] = []
        self._emissions: list[tuple[int, float, float]] = []
        self._linear: list[tuple[IntArray, float]] = []

    def add_unit(
        self, variable: int, unit: ThermalUnit, low_mw: float, high_mw: float, weight: float
    ) -> None:
        if not weight:
            unit = replace(unit, cost=_FREE, valve_points=(), fuels=())
        hull = None
        if isinstance(unit.cost, PiecewiseCost) and not unit.fuels:
            hull = self._add_hull(variable, unit.cost, low_mw, high_mw, weight)
            unit = unit if hull else replace(unit, cost=_FREE)
        if unit.fuels or unit.valve_points or unit.zones_mw or hull:
            ranges = (
                smooth_ranges(unit, low_mw, high_mw)
                if weight
                else permitted_ranges(unit.zones_mw, low_mw, high_mw)
            )
            shapes = [_shape(unit, hull, low, high) for low, high in ranges.tolist()]
            self.pieces[variable] = ranges / self._base_mva
            self.rippled.append(any(map(_is_concave, shapes)))
            self._divided.append(len(self._priced))
            self._of_pieces.append([_weighted(shape, weight) for shape in shapes])
        self._priced.append(variable)
        self._relaxed.append(_weighted((_trend(unit, low_mw, high_mw), _NO_RIPPLE), weight))

    def add_emission(self, variable: int, curve: Emission, weight: float) -> None:
        terms = curve.gamma_t_per_mw2h, curve.beta_t_per_mwh, curve.alpha_t_per_h
        if curve.zeta_t_per_h:
            rate = curve.lambda_per_mw
            self._emissions.append((len(self._priced), weight * curve.zeta_t_per_h, rate))
        self._priced.append(variable)
        self._relaxed.append(_weighted((terms, _NO_RIPPLE), weight))

    def add_deviations(self, magnitudes: IntArray, weight: float) -> None:
        algebra, count = self._algebra, len(magnitudes)
        above = algebra.variables(np.full(count, 0.1), -np.inf, np.inf)
        for sign in (1.0, -1.0):
            rows = algebra.rows(np.full(count, -np.inf), sign)
            algebra.add(rows, magnitudes, sign)
            algebra.add(rows, above, -1.0)
        self._linear.append((above, weight))

    def _add_hull(
        self, variable: int, cost: PiecewiseCost, low_mw: float, high_mw: float, weight: float
    ) -> PiecewiseCost | None:
        """Gives the hull, unless that is the cost itself."""
        mw = np.unique([low_mw, *np.clip(cost.p_mw, low_mw, high_mw), max(high_mw, low_mw + 1e-6)])
        usd = _along(cost, mw)
        corners = _lower_hull(mw, usd)
        hull = PiecewiseCost(tuple(mw[corners]), tuple(usd[corners]))
        slopes = np.diff(usd[corners]) / np.diff(mw[corners])
        # In this unit the new variable moves no faster than the output.
        steepest, algebra = float(np.abs(slopes).max()) or 1.0, self._algebra
        unit = steepest * self._base_mva
        above = algebra.variables(np.array([usd.max() / unit]), -np.inf, np.inf)
        at_zero = usd[corners[:-1]] - slopes * mw[corners[:-1]]
        rows = algebra.rows(np.full(len(slopes), -np.inf), -at_zero / unit)
        algebra.add(rows, variable, slopes / steepest)
        algebra.add(rows, above, -1.0)
        self._linear.append((above, weight * unit))
        return hull if (usd - _along(hull, mw)).max() > _CONVEX * np.abs(usd).max() else None

    def finish(self) -> None:
        shapes = [*self._relaxed, *(shape for own in self._of_pieces for shape in own)]
        width = max((len(terms) for terms, _ in shapes), default=1)
        padded = [(0.0,) * (width - len(terms)) + terms for terms, _ in shapes]
        self._polynomials = np.array(padded, np.float64).reshape(-1, width).T
        self._ripples = np.array([ripple for _, ripple in shapes], np.float64).reshape(-1, 3).T
        self._first_piece = np.cumsum([len(self._relaxed), *map(len, self._of_pieces)])[:-1]
        self._exponentials = np.array(self._emissions, np.float64).reshape(-1, 3).T
        self.variables: IntArray = np.array(self._priced, np.int64)
        """That of each second derivative."""
        self._gradient = np.zeros(self._algebra.variable_count)
        for variables, weight in self._linear:
            self._gradient[variables] = weight

    def at(self, point: FloatArray, pieces: IntArray) -> tuple[float, FloatArray, FloatArray]:
        """The value, the gradient and the second derivatives."""
        mw, shape = self._base_mva * point[self.variables], np.arange(len(self.variables))
        value, slope, bend = np.zeros((3, len(mw)))
        if self.pieces:
            held = self._first_piece + pieces
            shape[self._divided] = np.where(pieces == RELAXED, self._divided, held)
        for term in self._polynomials.take(shape, axis=1):
            value, slope, bend = value * mw + term, slope * mw + value, bend * mw + 2 * slope
        if self.pieces:
            d, e, origin = self._ripples.take(shape, axis=1)
            ripple = d * np.sin(e * (origin - mw))
            value, bend = value + ripple, bend - e * e * ripple
            slope -= d * e * np.cos(e * (origin - mw))
        if self._emissions:
            at, (zeta, rate) = self._exponentials[0].astype(np.int64), self._exponentials[1:]
            for derivative, part in enumerate((value, slope, bend)):
                part[at] += zeta * rate**derivative * np.exp(rate * mw[at])
        gradient = self._gradient + self._base_mva * np.bincount(self.variables, slope, len(point))
        total = value.sum() + (self._gradient * point).sum()
        return float(total), gradient, self._base_mva**2 * bend


def _along(cost: PiecewiseCost, mw: FloatArray) -> FloatArray:
    corners_mw, usd = np.array(cost.p_mw), np.array(cost.usd_per_h)
    at = (np.searchsorted(corners_mw, mw) - 1).clip(0, len(usd) - 2)
    return usd[at] + (np.diff(usd) / np.diff(corners_mw))[at] * (mw - corners_mw[at])


def _lower_hull(x: FloatArray, y: FloatArray) -> IntArray:
    """Andrew's monotone chain, on points of rising x."""
    corners: list[int] = []
    for new in range(len(x)):
        while len(corners) > 1:
            a, b = corners[-2:]
            if (y[b] - y[a]) * (x[new] - x[a]) < (y[new] - y[a]) * (x[b] - x[a]):
                break
            corners.pop()
        corners.append(new)
    return np.array(corners)


def _trend(unit: ThermalUnit, low_mw: float, high_mw: float) -> tuple[float, ...]:
    """The cost without its ripple or hull. For fuels, the convex parabola that fits them best."""
    if not unit.fuels:
        return unit.cost.coefficients if isinstance(unit.cost, PolynomialCost) else (0.0,)
    edges = [low_mw, *(fuel.range_mw[0] for fuel in unit.fuels[1:]), max(high_mw, low_mw + 1)]
    mw = [np.linspace(*ends, _FIT_POINTS) for ends in pairwise(edges)]
    usd = [np.polyval(f.cost.coefficients, own) for f, own in zip(unit.fuels, mw, strict=True)]
    parabola = np.polyfit(np.ravel(mw), np.ravel(usd), 2)
    return tuple(parabola if parabola[0] >= 0 else np.polyfit(np.ravel(mw), np.ravel(usd), 1))


def _shape(unit: ThermalUnit, hull: PiecewiseCost | None, low_mw: float, high_mw: float) -> _Shape:
    """The cost of one piece, less the hull."""
    middle_mw = (low_mw + high_mw) / 2
    cost, valves, origin_mw = unit.cost, unit.valve_points, unit.limits_mw[0]
    if unit.fuels:
        fuel = unit.fuels[sum(each.range_mw[0] < middle_mw for each in unit.fuels[1:])]
        cost, valves, origin_mw = fuel.cost, fuel.valve_points, fuel.range_mw[0]
    if isinstance(cost, PiecewiseCost):
        assert hull is not None
        ends_mw = np.array([low_mw, high_mw])
        first, last = _along(cost, ends_mw) - _along(hull, ends_mw)
        slope = (last - first) / (high_mw - low_mw or 1.0)
        cost = PolynomialCost((slope, first - slope * low_mw))
    if not valves:
        return cost.coefficients, _NO_RIPPLE
    (valve,) = valves
    side = np.sin(valve.e_rad_per_mw * (origin_mw - middle_mw))
    return cost.coefficients, (np.copysign(valve.d_usd_per_h, side), valve.e_rad_per_mw, origin_mw)


def _is_concave(shape: _Shape) -> bool:
    terms, (d, e, _) = shape
    return bool(abs(d) * e * e > (4 * abs(terms[-3]) if len(terms) > 2 else 0))


def _weighted(shape: _Shape, weight: float) -> _Shape:
    terms, (d, e, origin) = shape
    return tuple(weight * term for term in terms), (weight * d, e, origin)
