"""The built-in estimation cases, edited copies of their tables, and random feeders."""

import json
from dataclasses import replace
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np

from hbmo_problems.case import Case
from hbmo_problems.estimation.inputs import model_from
from hbmo_problems.estimation.model import EstimationModel, Meter, Unknown
from hbmo_problems.estimation.model import feeder as parts
from hbmo_problems.estimation.settings import PARTS, BuiltinCase
from hbmo_problems.tables import CsvFiles, CsvFolder

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "fixtures/estimation_reference.json").read_text()
)
_IEEE34 = CsvFolder(Path(str(files("hbmo_problems.estimation"))) / "data/ieee34")


@cache
def builtin(system):
    return BuiltinCase(system).load()


def genes_of(case, solution):
    return np.array([[solution["p_kw"][name] for name in case.problem.space.names]])


class Edited(CsvFiles):
    """`ieee34`, with a table's whole text given, or a pair of old and new text for it."""

    def __init__(self, edits):
        contents = dict(_IEEE34.files)
        for table, edit in edits.items():
            if isinstance(edit, tuple):
                text = _IEEE34.path(table).read_text()
                assert edit[0] in text
                edit = text.replace(*edit, 1)
            contents[f"{table}.csv"] = edit.encode()
        super().__init__(contents)


def edited_case(**edits):
    return Case(PARTS, model_from(Edited(edits), 0.0)[0], "")


def changed(case, **fields):
    """With other fields in its model, and verified on the same source."""
    return Case(PARTS, replace(case.model, **fields), "", source=case.source)


def save(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def random_case(size, seed):
    """Three single-phase regulators side by side, and a tree of any phases."""
    rng = np.random.default_rng(seed)
    buses = [parts.Bus(name, (0, 1, 2), 12.47, 0.98, 1.04) for name in ("source", "regulated")]
    relay = parts.TapChanger(0.00625, -4, 4, 0, 122, 2, 60, 200, 2 + 3j)
    regulators = tuple(
        parts.Transformer(f"R{p}", 0, 1, (p,), 0.01 + 0.05j, (replace(relay, set_v=121 + p),))
        for p in range(3)
    )
    lines, loads = [], []

    def some(phases, most):
        count = rng.integers(1, min(most, len(phases)) + 1)
        return tuple(rng.permutation(phases)[:count].tolist())

    for bus in range(2, size):
        parent = int(rng.integers(1, bus))
        phases = buses[parent].phases if rng.random() < 0.7 else some(buses[parent].phases, 3)
        buses.append(replace(buses[0], name=f"n{bus}", phases=phases))
        shape = rng.uniform(0.5, 2) * (0.7 * np.eye(len(phases)) + 0.3)
        lines.append(parts.Line(parent, bus, phases, (0.6 + 1j) * shape, 4 * shape, 600))
        power_kva = rng.uniform(500, 2000) / size * (1 + 0.4j)
        loads.append(parts.Load(f"L{bus}", bus, some(phases, 2), int(rng.integers(3)), power_kva))
    last = buses[-1].phases
    feeder = parts.UnbalancedFeeder(
        tuple(buses),
        parts.Source(0, 1.02),
        tuple(lines),
        regulators,
        (parts.Capacitor("C", size - 1, some(last, 3), 60, False, 1.005, 1.035),),
        tuple(loads),
        (parts.Generator("fixed", size - 1, last[:1], (20 + 5j,)),),
    )
    means = {load.name: load.power_kva.real for load in loads[:6]}
    unknowns = tuple(Unknown(n, "load", kw, kw / 5, 0.1, 0, 2 * kw) for n, kw in means.items())
    meters = tuple(
        Meter(bus, buses[bus].phases[0], *reading, 10)
        for bus in (1, size - 1)
        for reading in (("v_pu", 1, 0.01), ("p_kw", 100, 5), ("q_kvar", 40, 5), ("i_a", 15, 1))
    )
    return Case(PARTS, EstimationModel(feeder, unknowns, meters), "")
