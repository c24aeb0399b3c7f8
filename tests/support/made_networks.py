"""Small networks made in code, with the oddities that real files have."""

from dataclasses import replace

import numpy as np

from hbmo_problems.generators.model import PiecewiseCost, PolynomialCost
from hbmo_problems.grid.network import Branches, Buses, Generators, Network


def plain_network(load_pu, lines, generator_buses=(0,)):
    """`lines` are (from, to, impedance). Nothing has a limit but voltages and outputs."""
    buses, branches, generators = len(load_pu), len(lines), len(generator_buses)
    return Network(
        base_mva=100.0,
        buses=Buses(
            ids=10 * np.arange(1, buses + 1),
            in_service=np.ones(buses, dtype=bool),
            is_reference=np.arange(buses) == generator_buses[0],
            base_kv=np.zeros(buses),
            load_pu=np.array(load_pu, dtype=complex),
            shunt_pu=np.zeros(buses, dtype=complex),
            vmin_pu=np.full(buses, 0.9),
            vmax_pu=np.full(buses, 1.1),
        ),
        branches=Branches(
            ids=np.arange(1, branches + 1),
            in_service=np.ones(branches, dtype=bool),
            from_bus=np.array([line[0] for line in lines], dtype=np.int64),
            to_bus=np.array([line[1] for line in lines], dtype=np.int64),
            impedance_pu=np.array([line[2] for line in lines], dtype=complex),
            charging_pu=np.zeros(branches, dtype=complex),
            ratio=np.ones(branches),
            shift_rad=np.zeros(branches),
            is_transformer=np.zeros(branches, dtype=bool),
            rating_pu=np.full(branches, np.inf),
            angle_min_rad=np.full(branches, -np.inf),
            angle_max_rad=np.full(branches, np.inf),
        ),
        generators=Generators(
            ids=np.arange(1, generators + 1),
            in_service=np.ones(generators, dtype=bool),
            bus=np.array(generator_buses, dtype=np.int64),
            output_pu=np.zeros(generators, dtype=complex),
            vm_pu=np.ones(generators),
            pmin_pu=np.zeros(generators),
            pmax_pu=np.ones(generators),
            qmin_pu=np.full(generators, -np.inf),
            qmax_pu=np.full(generators, np.inf),
            costs=(PolynomialCost((0.01, 20.0, 5.0)),) * generators,
        ),
    )


def changed(network, table, **columns):
    columns = {name: c if name == "costs" else np.array(c) for name, c in columns.items()}
    return replace(network, **{table: replace(getattr(network, table), **columns)})


def odd_network(seed):
    """A meshed network with shifts, parallel branches, shared buses and rows out of service.

    Generator 0 can be the slack, and the first branch is in service.
    """
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 14))
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(size // 2)] + [ends[0], ends[-1]]
    ends = [rng.permutation(pair) for pair in ends] + [(0, size)]
    lines = [(*pair, complex(rng.uniform(0, 0.03), rng.uniform(0.02, 0.1))) for pair in ends]
    load_pu = rng.uniform(0, 0.2, size + 1) + 1j * rng.uniform(-0.02, 0.06, size + 1)
    slack_bus, shared_bus, dropped_bus = rng.choice(size, 3, replace=False)
    network = plain_network(
        load_pu, lines, (slack_bus, shared_bus, dropped_bus, shared_bus, slack_bus)
    )

    count, branches = len(lines), network.branches
    clock_rad = np.radians(rng.choice([0, 0, 30, 150, 330], size + 1))
    shift_rad = clock_rad[branches.from_bus] - clock_rad[branches.to_bus]
    transforms = rng.random(count) < 0.3
    network = changed(
        network,
        "branches",
        in_service=np.arange(count) < count - 2,
        charging_pu=1j * rng.uniform(0, 0.04, count),
        ratio=np.where(transforms, rng.uniform(0.96, 1.04, count), 1),
        shift_rad=shift_rad + transforms * rng.uniform(-0.03, 0.03, count),
        rating_pu=rng.choice([0.4, 2.0, np.inf], count),
        angle_min_rad=np.where(shift_rad == 0, -0.03, -np.inf),
        angle_max_rad=np.where(shift_rad == 0, 0.5, np.inf),
    )
    network = changed(
        network,
        "buses",
        in_service=np.arange(size + 1) < size,
        shunt_pu=rng.uniform(0, 0.01, size + 1) + 1j * rng.uniform(-0.03, 0.03, size + 1),
    )
    return changed(
        network,
        "generators",
        in_service=[True, True, False, True, True],
        pmin_pu=[0.0, 0.1, 0.2, 0.05, 0.0],
        pmax_pu=[2.0, 0.5, 0.9, 0.05, 0.4],
        qmin_pu=[-np.inf, -0.5, -9, -0.2, -0.3],
        qmax_pu=[1.0, 0.5, 9, 0.2, 0.3],
        costs=(
            PiecewiseCost((10.0, 40.0, 80.0), (100.0, 500.0, 1300.0)),
            PolynomialCost((1e-4, 0.01, 15.0, 3.0)),
            PolynomialCost((1000.0,)),
            PolynomialCost((30.0, 7.0)),
            PiecewiseCost((0.0, 20.0, 40.0), (0.0, 200.0, 700.0)),
        ),
    )
