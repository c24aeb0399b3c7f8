"""A case with taps and zones, with outages, or with the limits of its cure relaxed."""

import re
from dataclasses import replace

import numpy as np

from hbmo_problems.case import Case
from hbmo_problems.grid.network import splitting_branches
from hbmo_problems.opf.model import Control, Outage, Zone
from hbmo_problems.opf.settings import PARTS
from hbmo_problems.opf.verify.limits import branch_loading


def changed(case, **fields):
    return Case(PARTS, replace(case.model, **fields), "")


def with_taps_and_zones(case, optimum):
    """Steps on every transformer, and a zone around each of the 20 largest units between limits."""
    network, p_mw = case.model.network, np.array(optimum["p_mw"])
    low_mw, high_mw = np.array([unit.limits_mw for unit in case.model.units]).T
    between = np.flatnonzero((p_mw > low_mw + 0.01) & (p_mw < high_mw - 0.01))
    between = between[network.generators.in_service[between]]
    largest = between[np.argsort(-high_mw[between], kind="stable")[:20]].tolist()
    zones = [
        Zone(at, p_mw[at] - 0.05 * high_mw[at], p_mw[at] + 0.05 * high_mw[at]) for at in largest
    ]
    tapped = np.flatnonzero(network.branches.is_transformer & network.branches.in_service)
    taps = [Control(at, 0.9, 1.1, 0.0125) for at in tapped.tolist()]
    return changed(case, zones=tuple(zones), taps=tuple(taps))


def with_most_loaded_lost(case, optimum, count):
    network = case.model.network
    percent = branch_loading(network, case.verifier.replay(optimum).flow).percent
    percent[splitting_branches(network)] = -1
    lost = np.argsort(-percent, kind="stable")[:count]
    return changed(case, outages=tuple(map(Outage, lost.tolist())))


def cure_of(case, solution):
    (table,) = (table for table in case.tabulate(solution) if table.name == "cure")
    return table.rows


def with_cure(case, rows):
    """Reads the rows as a person would: by the name of each quantity."""
    network = case.model.network
    buses, branches, generators = network.buses, network.branches, network.generators
    vm_pu = {"min": buses.vmin_pu.copy(), "max": buses.vmax_pu.copy()}
    q_pu = {"min": generators.qmin_pu.copy(), "max": generators.qmax_pu.copy()}
    p_pu = {"min": generators.pmin_pu.copy(), "max": generators.pmax_pu.copy()}
    ratings = [each.copy() for each in branches.end_ratings_pu]
    labels = [branches.label(at) for at in range(len(branches.ids))]
    for name, side, limit, relaxed, _ in rows:
        if found := re.fullmatch(r"bus (\d+) (voltage pu|generation MVAr)", name):
            bus = buses.positions()[int(found[1])]
            if found[2] == "voltage pu":
                vm_pu[side][bus] = relaxed
            else:
                q_pu[side][case.model.holders_by_bus[bus][0]] += (
                    relaxed - limit
                ) / network.base_mva
        elif name.endswith(" MW"):
            p_pu[side][case.model.slack] = relaxed / network.base_mva
        else:
            assert name.endswith((" MVA", " kA")), name
            for rating in ratings:
                rating[labels.index(name.partition(" (")[0])] *= relaxed / limit
    limits = {f"{k}{side}_pu": pu[side] for k, pu in (("p", p_pu), ("q", q_pu)) for side in pu}
    network = replace(
        network,
        buses=replace(buses, vmin_pu=vm_pu["min"], vmax_pu=vm_pu["max"]),
        branches=replace(branches, rating_pu=ratings[0], to_rating_pu=ratings[1]),
        generators=replace(generators, **limits),
    )
    return changed(case, network=network)
