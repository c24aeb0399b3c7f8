"""The built-in hydrothermal cases, their reference values, and made-up systems of any size."""

import json
import shutil
from functools import cache

import numpy as np

from hbmo_problems.generators.model import PolynomialCost, ThermalUnit, ValvePoints
from hbmo_problems.hydrothermal.model import HydrothermalModel, Plant
from hbmo_problems.hydrothermal.settings import BuiltinCase, CustomCase
from support.builtin_settings import builtin_settings
from support.reference_data import PROJECT

REFERENCE = json.loads((PROJECT / "tests/fixtures/hydrothermal_reference.json").read_text())
HALVES = [f"{name},250,1250,2500,19.2,0.004,," for name in "AB"]
"""Two units that together, at equal outputs, are `cascade4`'s."""


@cache
def builtin_case(name):
    return builtin_settings(BuiltinCase, f"hydrothermal/{name}").load()


def case_with_units(folder, rows):
    """`cascade4` with these rows of thermal units."""
    shutil.copytree(PROJECT / "problems/hydrothermal/data/cascade4", folder, dirs_exist_ok=True)
    header = (folder / "thermal.csv").read_text().splitlines()[0]
    (folder / "thermal.csv").write_text("\n".join([header, *rows]))
    return CustomCase(folder, zones=False).load()


def made_model(seed, plants, hours, zones):
    """Rivers that branch at random, listed in any order, around one schedule that fits."""
    rng = np.random.default_rng(seed)
    rank = rng.permutation(plants)
    below = [
        int(rng.choice(np.flatnonzero(rank > own))) if own < plants - 1 and own != 2 else None
        for own in rank
    ]
    delay = rng.integers(0, 5, plants)
    before = rng.choice([0.0, 5.0])
    discharge = rng.choice([6.0, 10.0, 14.0], (plants, hours))
    inflow = rng.uniform(0, 12, (plants, hours))
    gain = inflow - discharge
    for upper, lower in enumerate(below):
        if lower is not None:
            gain[lower] += np.concatenate((np.full(delay[upper], before), discharge[upper]))[:hours]
    volume = 400 + gain.cumsum(axis=1)
    made = tuple(
        Plant(
            name=f"P{j}",
            downstream=below[j],
            travel_time_h=int(delay[j]),
            volume_limits=(min(volume[j].min(), 400) - 3, max(volume[j].max(), 400) + 3),
            volume_start=400.0,
            volume_end=float(volume[j, -1]),
            discharge_limits=(5.0, 15.0),
            power_limits_mw=(float(rng.choice([0, 0, 10])), 70.0),
            coefficients=(-1e-4, -0.9, 0.003, 0.2, 12.0, float(rng.uniform(-70, -30))),
            inflow=tuple(inflow[j]),
            zones=((7.0, 9.0), (11.0, 12.0), (14.5, 16.0))[: rng.integers(4)] if zones else (),
            release_before_start=float(before),
        )
        for j in range(plants)
    )
    valves = (ValvePoints(70.0, 0.08),) if rng.choice(2) else ()
    unit = ThermalUnit("T", (100.0, 900.0), PolynomialCost((0.002, 19.0, 500.0)), valves)
    return HydrothermalModel(made, (unit,), tuple(rng.uniform(400, 950, hours)), bool(seed % 2))
