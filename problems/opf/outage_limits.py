"""The outages and their emergency limits, as tables for the kernel."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.grid.fast.newton import Removals
from hbmo_problems.grid.fast.tables import Sections
from hbmo_problems.grid.network import Network
from hbmo_problems.opf.genes import GeneLayout
from hbmo_problems.opf.limits import tabulate_limits
from hbmo_problems.opf.model import EmergencyLimits, OpfModel, Outage, with_ratings_times

# Of the constraints' Jacobian, which a local search holds several times over.
_MOST_JACOBIAN_ENTRIES = 500_000


class OutageLimits(NamedTuple):
    """An outage limits the quantities of `Measures` that come before the angles."""

    removals: Removals
    limit_row: IntArray
    """For each outage, its row in the next three, which are laid out as in `Limits`."""
    lowest: FloatArray
    highest: FloatArray
    bound: FloatArray
    groups: int
    """Outage k is in group k % groups. A group has one constraint a limit: its outages' worst."""

    @property
    def constraint_count(self) -> int:
        return self.groups * int(self.bound.shape[1])


def tabulate_outages(model: OpfModel, layout: GeneLayout, flow: PowerFlow) -> OutageLimits:
    distinct = list(dict.fromkeys(outage.limits for outage in model.outages))
    tables = [tabulate_limits(_relaxed(model, each), layout, flow)[1] for each in distinct]
    genes = len(layout.space)
    affordable = _MOST_JACOBIAN_ENTRIES // max(genes * len(tables[0].bound), 1)
    return OutageLimits(
        removals=_tabulate_removals(model, flow.grid.sections),
        limit_row=np.array([distinct.index(outage.limits) for outage in model.outages]),
        lowest=np.array([table.lowest[:-genes] for table in tables]),
        highest=np.array([table.highest[:-genes] for table in tables]),
        bound=np.array([table.bound for table in tables]),
        groups=min(max(affordable, 1), len(model.outages)),
    )


def _tabulate_removals(model: OpfModel, sections: Sections) -> Removals:
    rows = [list(_removals(model.network, sections, outage)) for outage in model.outages]
    section, terms, is_dead = map(np.array, zip(*(row for own in rows for row in own), strict=True))
    return Removals(np.cumsum([0, *map(len, rows)]), section, terms, is_dead)


def _removals(
    network: Network, sections: Sections, outage: Outage
) -> Iterator[tuple[int, FloatArray, bool]]:
    branches = network.branches
    windings = [] if outage.is_branch else branches.windings(outage.branch)
    if not windings:
        # The circuits that are left are as loaded as all of them would be at the same voltages,
        # so the section's flows and ratings need no change.
        section = int(np.searchsorted(sections.branch, outage.branch))
        circuits = 1 if outage.is_branch else branches.circuits(outage.branch)
        yield section, sections.terms[section] / circuits, circuits == 1
        return
    # The star point and any open end need a voltage. So the windings that lead to them keep their
    # series impedance, and with it carry no current.
    live = [at for at in windings if branches.in_service[at]]
    is_inner = network.buses.is_auxiliary
    fed = [at for at in live if not is_inner[[branches.from_bus[at], branches.to_bus[at]]].all()]
    at_from, at_to = branches.end_charging_pu
    for at in live:
        section = int(np.searchsorted(sections.branch, at))
        ratio = 1.0 if sections.ratio_setting[section] >= 0 else branches.ratio[at]
        charging = np.array([at_from[at] / ratio**2, 0, 0, at_to[at]]).view(np.float64)
        yield section, sections.terms[section] if at in fed[1:] else charging, True


def _relaxed(model: OpfModel, limits: EmergencyLimits) -> OpfModel:
    buses, branches = model.network.buses, model.network.branches
    buses = replace(
        buses,
        vmin_pu=np.minimum(buses.vmin_pu, limits.vmin_pu),
        vmax_pu=np.maximum(buses.vmax_pu, limits.vmax_pu),
    )
    branches = replace(
        with_ratings_times(branches, limits.rating_factor),
        angle_min_rad=np.full(len(branches.ids), -np.inf),
        angle_max_rad=np.full(len(branches.ids), np.inf),
    )
    return replace(model, network=replace(model.network, buses=buses, branches=branches))
