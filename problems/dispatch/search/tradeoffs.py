"""A dispatch's emissions and loss, and the fleet whose cost is a weighted sum of the objectives."""

from collections.abc import Mapping
from dataclasses import astuple, replace

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.dispatch.model import DispatchModel, EmissionCurve
from hbmo_problems.dispatch.search.kernels import fuels_of
from hbmo_problems.generators.model import Fuel, PolynomialCost, ThermalUnit

_POINTS_OF_FIT = 9


class DispatchCriteria:
    """Sums run along rows of C-ordered matrices, so that no row depends on its batch."""

    def __init__(self, model: DispatchModel, names: tuple[str, ...]) -> None:
        self._model, self._names = model, names
        curves = [
            curve or EmissionCurve() for curve in model.emissions or [None] * len(model.units)
        ]
        self._terms = np.array([astuple(curve) for curve in curves]).T
        shares = np.linspace(0, 1, _POINTS_OF_FIT)[:, None]
        low, high = np.array([unit.limits_mw for unit in model.units]).T
        p_mw = low + shares * np.maximum(high - low, 1e-3)
        self._quadratics = [
            np.polynomial.Polynomial.fit(x, y, 2).convert().coef
            for x, y in zip(p_mw.T, self._emitted_t(p_mw).T, strict=True)
        ]
        """Each unit's emissions, lowest power first. They are exact with no exponential term."""

    def of(self, schedules: FloatArray, cost_usd: FloatArray, surplus_mw: FloatArray) -> FloatArray:
        flat = (len(schedules), schedules.shape[1] * schedules.shape[2])
        columns = {"cost": cost_usd}
        if "emissions" in self._names:
            columns["emissions"] = self._emitted_t(schedules).reshape(flat).sum(axis=1)
        if "loss" in self._names:
            lost_mw = schedules.sum(axis=2) - self._model.load_mw - surplus_mw
            columns["loss"] = lost_mw.sum(axis=1)
        return np.column_stack([columns[name] for name in self._names])

    def weighted_units(self, weights: FloatArray) -> list[ThermalUnit]:
        """Units whose costs add up to the weighted sum, wherever the load is met."""
        by_name = dict(zip(self._names, weights.tolist(), strict=True))
        mean_load_mw = float(np.mean(self._model.load_mw)) / len(self._model.units)
        # The loss is all that is generated, less the load.
        of_loss = by_name.get("loss", 0.0) * np.array([0.0, 1.0, -mean_load_mw])
        units = []
        for unit, quadratic in zip(self._model.units, self._quadratics, strict=True):
            emitted = np.pad(quadratic, (0, 3 - len(quadratic)))[::-1]
            added = of_loss + by_name.get("emissions", 0.0) * emitted
            fuels = tuple(_weighted(fuel, by_name, added) for fuel in fuels_of(unit))
            units.append(replace(unit, fuels=fuels))
        return units

    def _emitted_t(self, p_mw: FloatArray) -> FloatArray:
        alpha, beta, gamma, zeta, rate = self._terms
        return np.asarray(alpha + (beta + gamma * p_mw) * p_mw + zeta * np.exp(rate * p_mw))


def _weighted(fuel: Fuel, weights: Mapping[str, float], added: FloatArray) -> Fuel:
    weight = weights.get("cost", 0.0)
    cost = PolynomialCost(tuple((weight * np.array(fuel.cost.coefficients) + added).tolist()))
    valves = (replace(v, d_usd_per_h=weight * v.d_usd_per_h) for v in fuel.valve_points if weight)
    return replace(fuel, cost=cost, valve_points=tuple(valves))
