"""The built-in dispatch cases, their reference values, and made-up fleets with every feature."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from hbmo_problems.case import Case
from hbmo_problems.dispatch.model import DispatchModel, LossFormula, Ramp
from hbmo_problems.dispatch.settings import PARTS, BuiltinCase
from hbmo_problems.generators.model import Fuel, PolynomialCost, ThermalUnit, ValvePoints
from support.builtin_settings import builtin_settings
from support.reference_data import PROJECT

REFERENCE = json.loads((PROJECT / "tests/fixtures/dispatch_reference.json").read_text())


def settings_of(name):
    return builtin_settings(BuiltinCase, f"dispatch/{name}")


@cache
def builtin_case(name):
    return settings_of(name).load()


@cache
def made_case(seed):
    """With a feasible schedule, from which its loads were made. Many of its ramps bind."""
    rng = np.random.default_rng(seed)
    count, hours = int(rng.integers(1, 9)), int(rng.choice([1, 2, 6, 24]))
    units = [_unit(str(number), rng) for number in range(count)]
    ramps = [Ramp(*rng.choice([8.0, 25.0, 60.0, np.inf], 2)) for _ in units]
    walks = np.array([_walk(*each, hours + 1, rng) for each in zip(units, ramps, strict=True)])
    p_mw = walks.T[1:]
    quadratic, linear = rng.uniform(-2e-5, 6e-5, (count, count)), rng.uniform(-0.01, 0.01, count)
    loss, loss_mw = LossFormula(), 0.0
    if seed % 3:
        loss = LossFormula(tuple(map(tuple, quadratic)), tuple(linear), 0.4)
        loss_mw = np.einsum("ti,ij,tj->t", p_mw, quadratic, p_mw) + p_mw @ linear + 0.4
    model = DispatchModel(
        units=tuple(units),
        ramps=tuple(ramps),
        initial_mw=tuple(walk[0] if rng.random() < 0.6 else None for walk in walks),
        load_mw=tuple(p_mw.sum(axis=1) - loss_mw),
        loss=loss,
        fuel_names=tuple(tuple("ABC"[: len(unit.fuels)]) for unit in units),
    )
    return Case(PARTS, model, ""), p_mw.ravel()


def _unit(name, rng):
    def curve():
        valves = (ValvePoints(*rng.uniform((-200, 0.03), (200, 0.1))),) * (rng.random() < 0.7)
        return PolynomialCost(tuple(rng.uniform((0, 5, 50), (0.01, 12, 500)))), valves

    low = rng.uniform(0, 100)
    high = low + rng.uniform(30, 300) * (rng.random() < 0.9)
    unit = ThermalUnit(name, (low, high), *curve())
    if low == high:
        return unit
    edges = np.sort(rng.uniform(low - 5, high, (2 * rng.integers(3)))).reshape(-1, 2)
    ends = [low, *np.sort(rng.uniform(low, high, 2)), high]
    fuels = tuple(Fuel(pair, *curve()) for pair in pairwise(ends)) * (rng.random() < 0.4)
    return replace(unit, zones_mw=tuple(map(tuple, edges)), fuels=fuels)


def _walk(unit, ramp, steps, rng):
    def is_permitted(p_mw):
        return not any(start < p_mw < end for start, end in unit.zones_mw)

    starts = [*rng.uniform(*unit.limits_mw, 5), unit.limits_mw[1]]
    walk = [next(filter(is_permitted, starts))]
    for step in range(steps - 1):
        change = min(ramp.up_mw, 80) if step % 8 < 4 else -min(ramp.down_mw, 80)
        p_mw = np.clip(walk[-1] + change * min(rng.uniform(-0.3, 1.5), 1), *unit.limits_mw)
        is_reached = -ramp.down_mw - 1e-9 <= p_mw - walk[-1] <= ramp.up_mw + 1e-9
        walk.append(p_mw if is_reached and is_permitted(p_mw) else walk[-1])
    return walk
