"""Eight published feeders, with readings that plain OpenDSS makes of them as they stand."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from support.opendss_models import METERS, UNKNOWNS, load
from support.random_scripts import compiled
from support.reference_data import reference_path

PUBLISHED = {
    "4": "4Bus-YD-Bal/4Bus-YD-Bal.DSS",
    "37": "37Bus/ieee37.dss",
    "123": "123Bus/IEEE123Master.dss",
    "8500": "8500-Node/Master.dss",
    "european": "LVTestCase/Master.dss",
    "ckt5": "ckt5/Master_ckt5.dss",
    "ckt7": "ckt7/Master_ckt7.dss",
    "J1": "J1/Master_withPV.dss",
}
TIGHT = "tolerance=1e-10 maxiterations=200 maxcontroliter=100"


@dataclass
class Truth:
    master: object
    vm_pu: dict
    """By bus and phase, as is `arriving_kva`."""
    arriving_kva: dict
    largest_kw: dict
    """Of the ten largest loads."""
    drawn_kva: dict
    """By load, bus and phase."""


def truth_of(name):
    master = reference_path("public/opendss-more") / PUBLISHED[name]

    def by_node(element):
        width, buses = element.NumConductors(), element.BusNames()
        kva = np.array(element.Powers()).view(complex)
        for at, node in enumerate(element.NodeOrder()):
            if 1 <= node <= 3:
                yield (buses[at // width].partition(".")[0], node), kva[at]

    def ask(dss):
        dss.Command(f"solve {TIGHT}")
        assert dss.Solution.Converged()
        nodes = [
            (bus, int(node)) for bus, node in (x.split(".") for x in dss.Circuit.AllNodeNames())
        ]
        vm_pu = {x: v for x, v in zip(nodes, dss.Circuit.AllBusMagPu(), strict=True) if x[1] <= 3}
        kw = {each.Name(): each.kW() for each in dss.Loads}
        largest = {name: kw[name] for name in sorted(kw, key=lambda name: -kw[name])[:10]}
        drawn, arriving = {}, defaultdict(complex)
        for each in largest:
            dss.Loads.Name(each)
            drawn |= {(each, *node): kva for node, kva in by_node(dss.CktElement)}
        # These scripts name the end that is nearer to the source first.
        for kind in (dss.Lines, dss.Transformers):
            for _ in kind:
                near = dss.CktElement.BusNames()[0].partition(".")[0]
                for node, kva in by_node(dss.CktElement):
                    if node[0] != near:
                        arriving[node] -= kva
        return Truth(master, vm_pu, dict(arriving), largest, drawn)

    return compiled(master, ask)


def case_of(truth, folder, meters, means_kw, weight=0.1, **keys):
    """`meters` are rows of bus, phase, quantity, value, sigma and element."""
    rows = (",".join(map(str, (*row[:5], 1, row[5]))) + "\n" for row in meters)
    (folder / "meters.csv").write_text(METERS.replace("\n", ",element\n") + "".join(rows))
    rows = (f"{x},load,{kw},{0.3 * kw},{weight},0,{2 * kw}\n" for x, kw in means_kw.items())
    (folder / "unknowns.csv").write_text(UNKNOWNS + "".join(rows))
    tables = {table: folder / f"{table}.csv" for table in ("meters", "unknowns")}
    return load(truth.master, **tables, **keys)


def exact_meters(truth, on_loads=False):
    """Voltage, kW and kvar at the buses of the largest loads, and the voltage of 30 more nodes."""
    meters, nodes = [], list(truth.vm_pu)
    for (name, *node), kva in truth.drawn_kva.items():
        kva, element = (kva, f"Load.{name}") if on_loads else (truth.arriving_kva[tuple(node)], "")
        sigma = 0.002 * truth.largest_kw[name]
        meters += [
            (*node, "p_kw", kva.real, sigma, element),
            (*node, "q_kvar", kva.imag, sigma, element),
        ]
    spread = [*nodes[:: len(nodes) // 30 + 1], *(key[1:] for key in truth.drawn_kva)]
    return meters + [(*node, "v_pu", truth.vm_pu[node], 0.001, "") for node in spread]


def forecasts_kw(truth, seed):
    """Each 30% too high or too low."""
    rng = np.random.default_rng(seed)
    return {name: kw * rng.choice([0.7, 1.3]) for name, kw in truth.largest_kw.items()}
