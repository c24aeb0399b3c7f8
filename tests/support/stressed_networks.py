"""Published networks, and variants of them near the edge of feasibility."""

from dataclasses import replace

import numpy as np

from hbmo_problems.generators.model import PolynomialCost
from support.matpower_files import read_matpower
from support.reference_data import reference_path


def published(name):
    folder = "pglib" if name.startswith("pglib") else "matpower"
    return read_matpower(reference_path(f"public/{folder}/{name}.m"))[0]


def congested(network, factor):
    """More active load, and generators so much larger that the branches are what limits it."""
    buses, generators, room = network.buses, network.generators, 1.5 * factor
    load_pu = buses.load_pu + (factor - 1) * buses.load_pu.real.clip(0)
    larger = {key: room * getattr(generators, key) for key in ("pmax_pu", "qmin_pu", "qmax_pu")}
    return replace(
        network, buses=replace(buses, load_pu=load_pu), generators=replace(generators, **larger)
    )


def small_angles(network, degrees):
    limit_rad = np.full(len(network.branches.ids), np.radians(degrees))
    branches = replace(network.branches, angle_min_rad=-limit_rad, angle_max_rad=limit_rad)
    return replace(network, branches=branches)


def repriced(network, seed):
    """As in PGLib: linear costs of a few fuels, some free, and set points that tell nothing."""
    generators, rng = network.generators, np.random.default_rng(int(seed))
    count = len(generators.ids)
    prices = rng.choice([0.0, 7.0, 25.0, 35.0, 120.0], count) * rng.uniform(0.7, 1.3, count)
    generators = replace(
        generators,
        costs=tuple(PolynomialCost((price, 0.0)) for price in prices),
        output_pu=(generators.pmin_pu + generators.pmax_pu) / 2 + 0j,
    )
    return replace(network, generators=generators)


def wider_voltages(network, by_pu):
    buses = network.buses
    wider = replace(buses, vmin_pu=buses.vmin_pu - by_pu, vmax_pu=buses.vmax_pu + by_pu)
    return replace(network, buses=wider)
