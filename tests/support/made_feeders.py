"""Feeders for reconfiguration: the built-in ones, and random ones with every kind of element."""

import json
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo_problems.case import Case
from hbmo_problems.grid.network import Branches, Buses, Generators, Network
from hbmo_problems.reconfiguration.model import OBJECTIVES, ReconfigurationModel
from hbmo_problems.reconfiguration.settings import PARTS, BuiltinCase, CustomCase

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "fixtures" / "reconfiguration_reference.json").read_text()
)

RING = """function mpc = ring
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
    2 1 0 0 0 0 1 1 0 10 1 1.1 0.9;
    3 1 2 1 0 0 1 1 0 10 1 1.1 0.9;
    4 1 3 1 0 0.5 1 1 0 10 1 1.1 0.99;
];
mpc.gen = [1 0 0 9 -9 1 10 1 9 0; 3 0.5 0.1 1 -1 1.05 10 1 1 0];
mpc.branch = [
    1 2 0.001 0.02 0 0 0 0 0.98 0 1;
    2 3 0.05 0.04 0.01 0 0 0 0 0 1;
    3 4 0.05 0.04 0.01 0 0 0 0 0 1; % the long way
    2 4 0.02 0.02 0.01 0 0 0 0 0 0;
];
"""


# The load factors of homes, shops and works through a made-up day, with baran33's buses of each.
DAY = {
    range(2, 19): ".35 .35 .35 .36 .38 .46 .58 .65 .58 .46 .38 .36 "
    ".35 .35 .37 .42 .58 .85 1.16 1.3 1.16 .85 .58 .42",
    range(19, 26): ".2 .2 .2 .21 .22 .25 .32 .43 .6 .83 1.06 1.23 "
    "1.3 1.23 1.06 .83 .6 .43 .32 .25 .22 .21 .2 .2",
    range(26, 34): ".83 .95 1 .96 .84 .7 .59 .54 .55 .6 .61 .57 "
    ".48 .38 .31 .27 .26 .25 .25 .25 .25 .25 .25 .25",
}
# By enumeration: for each limit on operations, the open branches and the day's kWh.
BEST_DAYS = {
    0: ([33, 34, 35, 36, 37], 1484.370),
    4: ([11, 28, 33, 34, 36], 1071.199),
    None: ([7, 9, 14, 28, 32], 1034.450),
}


def day_file(folder, curves=DAY):
    rows = [
        f"{hour},{bus},{factor}"
        for buses, curve in curves.items()
        for hour, factor in enumerate(curve.split(), start=1)
        for bus in buses
    ]
    (folder / "day.csv").write_text("\n".join(["hour,bus,load_factor", *rows]))
    return folder / "day.csv"


def ring_case(folder, *edits, **choices):
    text = RING
    for old, new in edits:
        text = text.replace(old, new)
    (folder / "ring.m").write_text(text)
    return CustomCase(folder / "ring.m", **choices).load()


def net_case(net, **choices):
    import pandapower as pp

    with TemporaryDirectory() as folder:
        pp.to_json(net, f"{folder}/net.json")
        return CustomCase(Path(folder, "net.json"), **choices).load()


@cache
def builtin_case(name):
    system, _, fuzzy = name.partition("_")
    return BuiltinCase(system, OBJECTIVES if fuzzy else ("loss_kw",)).load()


def case_of(model):
    return Case(PARTS, model, "")


def made_feeder(seed, size=12, sources=2, ties=4, regulating=False, **choices):
    """A tree with ties anywhere, so that some join sources and some feed a transformer backwards.

    Two fixed transformers of unlike taps stand in parallel, as do two lines that may switch. One
    tie may never close, and the last bus is out of service. One plant may hold its voltage.
    """
    rng = np.random.default_rng(seed)
    ends = [(rng.integers(bus), bus) for bus in range(sources, size)]
    ends.append(ends[0])
    closed_count = len(ends)
    ends.append(ends[1])
    ends += [rng.choice(size, 2, replace=False) for _ in range(ties)]
    ends.append((size - 1, size))
    turned = rng.random(len(ends)) < 0.5
    ends = np.where(turned[:, None], np.array(ends)[:, ::-1], ends)
    count, twins = len(ends), [0, closed_count - 1]

    base_kv = rng.choice([20.0, 20.0, 10.0, 0.4], size + 1)
    is_transformer = base_kv[ends[:, 0]] != base_kv[ends[:, 1]]
    is_transformer[twins] = True
    shift_rad = np.where(is_transformer, np.radians(rng.choice([0, 30, 150], count)), 0)
    shift_rad[twins] = np.radians(150) * np.where(turned[twins], -1, 1)
    switchable = (rng.random(count) < 0.75) | (np.arange(count) >= closed_count)
    switchable[1] = True
    switchable[[*twins, -2, -1]] = False

    def draw(length, real, imaginary):
        return rng.uniform(*real, length) + 1j * rng.uniform(*imaginary, length)

    charging = draw(count, (0, 1e-3), (0, 1e-2))
    generator_bus = np.array([*range(sources), *rng.integers(size, size=3)])
    unlimited = np.full(len(generator_bus), np.inf)
    network = Network(
        10.0,
        Buses(
            ids=10 + 3 * np.arange(size + 1),
            in_service=np.arange(size + 1) < size,
            is_reference=np.arange(size + 1) < sources,
            base_kv=base_kv,
            load_pu=draw(size + 1, (0, 2), (-0.2, 1)) / size,
            shunt_pu=draw(size + 1, (0, 0.05), (-0.1, 0.3)) / size,
            vmin_pu=np.full(size + 1, 0.9),
            vmax_pu=np.full(size + 1, 1.07),
        ),
        Branches(
            ids=100 + rng.permutation(count),
            in_service=np.arange(count) < closed_count,
            from_bus=ends[:, 0],
            to_bus=ends[:, 1],
            impedance_pu=draw(count, (0.002, 0.03), (0.005, 0.04)),
            charging_pu=np.where(is_transformer, charging.conj(), charging),
            ratio=np.where(is_transformer, rng.uniform(0.97, 1.03, count), 1),
            shift_rad=shift_rad,
            is_transformer=is_transformer,
            rating_pu=np.where(np.arange(count) % 3 == 2, np.inf, rng.uniform(0.4, 2, count)),
            angle_min_rad=np.full(count, -np.inf),
            angle_max_rad=np.full(count, np.inf),
        ),
        Generators(
            ids=np.arange(len(generator_bus)),
            in_service=np.arange(len(generator_bus)) < len(generator_bus) - 1,
            bus=generator_bus,
            output_pu=draw(len(generator_bus), (0, 0.4), (-0.1, 0.1)),
            vm_pu=rng.uniform(1, 1.04, len(generator_bus)),
            pmin_pu=-unlimited,
            pmax_pu=unlimited,
            qmin_pu=-unlimited,
            qmax_pu=unlimited,
            costs=None,
            is_static=np.arange(len(generator_bus)) >= sources + regulating,
        ),
    )
    return ReconfigurationModel(network, switchable, **choices)


def searched(case, evaluations=None, seed=0):
    """The ledger of one run of the default algorithm."""
    count = evaluations or case.default_evaluations
    island = new_island(seed, 0, 0, count)
    return run_epoch(case.problem, Hbmo(), Budget(evaluations=count), island)[0].ledger


def assert_agreement(case, genes):
    """Between the sweep and the verifier, on all four objectives. No switching is planned."""
    from hbmo_problems.reconfiguration.verify import objective

    (measures,), (violation,) = case.problem.measure(genes[None])
    fast = case.problem.evaluate(genes[None]).objective[0]
    replay = case.verifier.replay(case.decode(genes))
    assert bool(replay.violations) == (violation != 0)
    if fast == np.inf:
        assert 0 < violation < np.inf
        assert objective(case.model, replay) is None
        return
    assert fast == pytest.approx(objective(case.model, replay), rel=1e-7, abs=1e-9)
    for name, value in zip(case.model.quantities, measures, strict=True):
        found = replay.value(name)
        assert value == (-np.inf if found is None else pytest.approx(found, rel=1e-7))


def loss_by_pandapower(net):
    import pandapower as pp

    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return 1000 * sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
