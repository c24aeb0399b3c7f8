"""Optimal power flow by CasADi's Ipopt, with MUMPS and exact derivatives, from a flat start.

It is the textbook's polar model of a MATPOWER file, and shares no equation with the search.
"""

import time
from typing import NamedTuple

import numpy as np
import pytest
from scipy.sparse import csc_matrix

casadi = pytest.importorskip("casadi")
_OPTIONS = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 400}}


class Outcome(NamedTuple):
    cost: float | None
    """None if Ipopt fails."""
    p_mw: np.ndarray
    taps: np.ndarray
    prices: np.ndarray
    seconds: float
    iterations: dict

    def seconds_to(self, cost):
        """Up to the first iterate that is feasible and no dearer, by its share of iterations."""
        values, errors = (np.array(self.iterations[key]) for key in ("obj", "inf_pr"))
        met = np.flatnonzero((values <= cost) & (errors <= 1e-6))
        return self.seconds * (met[0] + 1) / len(values)


class Ipopt:
    """Of a model with polynomial costs, its taps relaxed and its zones ignored."""

    def __init__(self, model, outages=()):
        self._model, network = model, model.network
        buses, generators = network.buses, network.generators
        self._variables, self._rows, self._p_rows = [], [], []
        self._running = running = np.flatnonzero(generators.in_service)
        limits = generators.pmin_pu[running], generators.pmax_pu[running]
        p = self._new(*limits)
        taps = self._new(*(np.array([getattr(t, e) for t in model.taps]) for e in ("low", "high")))
        vm = self._new(buses.vmin_pu, buses.vmax_pu, 1.0)
        self._add_state(p, taps, vm, None)
        held, is_slack = np.unique(generators.bus[running]).tolist(), running == model.slack
        for outage in outages:
            after = outage.limits
            own = self._new(
                buses.vmin_pu.clip(max=after.vmin_pu), buses.vmax_pu.clip(min=after.vmax_pu), 1.0
            )
            slack = self._new(*(limit[is_slack] for limit in limits))
            own = casadi.SX(own)
            own[held] = vm[held]
            self._add_state(p * (1.0 - is_slack) + slack * (1.0 * is_slack), taps, own, outage)
        terms = [generators.costs[at].coefficients for at in running]
        width, cost = max(map(len, terms)), 0
        for term in np.array([np.pad(own, (width - len(own), 0)) for own in terms]).T:
            cost = cost * network.base_mva * p + term
        x, *self._bounds = _columns(self._variables)
        g, *self._row_bounds = _columns(self._rows)
        problem = {"x": x, "f": casadi.sum1(cost), "g": g}
        self._solver = casadi.nlpsol("opf", "ipopt", problem, _OPTIONS)

    def solve(self, taps=None, ranges_mw=()):
        """With these taps, and these (generator, low, high)."""
        low, high, start = (each.copy() for each in self._bounds)
        count, network = len(self._running), self._model.network
        of_taps = slice(count, count + len(self._model.taps))
        if taps is not None:
            low[of_taps] = high[of_taps] = taps
        for generator, *ends_mw in ranges_mw:
            at = np.searchsorted(self._running, generator)
            low[at], high[at] = np.array(ends_mw) / network.base_mva
        rows = dict(zip(("lbg", "ubg"), self._row_bounds, strict=True))
        began = time.process_time()
        found = self._solver(x0=start.clip(low, high), lbx=low, ubx=high, **rows)
        seconds, statistics = time.process_time() - began, self._solver.stats()
        x, p_mw = np.ravel(found["x"]), np.zeros(len(network.generators.ids))
        p_mw[self._running] = x[:count] * network.base_mva
        prices = np.zeros(len(network.buses.ids))
        prices[network.buses.in_service] = np.ravel(found["lam_g"])[self._p_rows].sum(axis=0)
        cost = float(found["f"]) if statistics["success"] else None
        iterations = statistics.get("iterations", {})
        return Outcome(cost, p_mw, x[of_taps], prices / network.base_mva, seconds, iterations)

    def _new(self, low, high, start=None):
        symbols = casadi.SX.sym("x", len(low))
        start = (low.clip(-10, 10) + high.clip(-10, 10)) / 2 if start is None else start
        self._variables.append((symbols, low, high, start))
        return symbols

    def _add_state(self, p, taps, vm, outage):
        network, running = self._model.network, self._running
        buses, branches, generators = network.buses, network.branches, network.generators
        count = len(buses.ids)
        reach = np.where(np.arange(count) == generators.bus[self._model.slack], 0, np.inf)
        va = self._new(-reach, reach, 0.0)
        q = self._new(generators.qmin_pu[running], generators.qmax_pu[running])
        live = np.setdiff1d(np.flatnonzero(branches.in_service), [outage.branch] if outage else [])
        ratio = casadi.SX(branches.ratio)
        for at, tap in enumerate(self._model.taps):
            ratio[tap.element] = taps[at]
        start, end = branches.from_bus[live], branches.to_bus[live]
        series, half = 1 / branches.impedance_pu[live], branches.charging_pu[live] / 2
        u, v = vm[start.tolist()] / ratio[live.tolist()], vm[end.tolist()]
        across = va[start.tolist()] - va[end.tolist()]
        cosine, sine = (
            u * v * f(across - branches.shift_rad[live]) for f in (casadi.cos, casadi.sin)
        )
        placed = _sums_at(generators.bus[running], count)
        p_left = vm**2 * buses.shunt_pu.real + buses.load_pu.real - placed @ p
        q_left = -(vm**2) * buses.shunt_pu.imag + buses.load_pu.imag - placed @ q
        rating = branches.rating_pu[live] * (outage.limits.rating_factor if outage else 1)
        rated, limits = np.flatnonzero(np.isfinite(rating)), []
        for at, own, turned in ((start, u, sine), (end, v, -sine)):
            mw = own**2 * (series + half).real - cosine * series.real - turned * series.imag
            mvar = cosine * series.imag - turned * series.real - own**2 * (series + half).imag
            p_left, q_left = p_left + _sums_at(at, count) @ mw, q_left + _sums_at(at, count) @ mvar
            limits.append(((mw**2 + mvar**2)[rated.tolist()], -np.inf, rating[rated] ** 2))
        if outage is None:
            limits.append((across, branches.angle_min_rad[live], branches.angle_max_rad[live]))
        served = np.flatnonzero(buses.in_service).tolist()
        self._p_rows.append(sum(row.numel() for row, _, _ in self._rows) + np.arange(len(served)))
        self._rows += [(p_left[served], 0.0, 0.0), (q_left[served], 0.0, 0.0), *limits]


def _sums_at(buses, count):
    entries = np.ones(len(buses)), (buses, np.arange(len(buses)))
    return casadi.DM(csc_matrix(entries, shape=(count, len(buses))))


def _columns(blocks):
    symbols, *others = zip(*blocks, strict=True)
    sizes = [each.numel() for each in symbols]
    spread = (np.concatenate(list(map(np.broadcast_to, column, sizes))) for column in others)
    return casadi.vertcat(*symbols), *spread


def relaxed_rounded_and_solved(model):
    """The relaxation's cost, and that with each tap and zone rounded to the nearest."""
    ipopt = Ipopt(model)
    relaxed = ipopt.solve()
    steps = zip(model.taps, relaxed.taps, strict=True)
    taps = [tap.low + round((value - tap.low) / tap.step) * tap.step for tap, value in steps]
    ranges_mw = []
    for zone in model.zones:
        low_mw, high_mw = model.units[zone.generator].limits_mw
        is_below = relaxed.p_mw[zone.generator] < (zone.low_mw + zone.high_mw) / 2
        if (is_below and zone.low_mw >= low_mw) or zone.high_mw > high_mw:
            ranges_mw.append((zone.generator, low_mw, zone.low_mw))
        else:
            ranges_mw.append((zone.generator, zone.high_mw, high_mw))
    return relaxed.cost, ipopt.solve(taps, ranges_mw).cost
