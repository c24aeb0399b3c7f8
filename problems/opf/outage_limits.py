"""The outages and their emergency limits, as tables for the kernel."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.grid.power_flow import PowerFlow
from hbmo_problems.opf.genes import GeneLayout
from hbmo_problems.opf.limits import tabulate_limits
from hbmo_problems.opf.model import EmergencyLimits, OpfModel, with_ratings_times

# Of the constraints' Jacobian, which a local search holds several times over.
_MOST_JACOBIAN_ENTRIES = 500_000


class OutageLimits(NamedTuple):
    """An outage limits the quantities of `Measures` that come before the angles."""

    section: IntArray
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
        section=np.searchsorted(flow.grid.sections.branch, [o.branch for o in model.outages]),
        limit_row=np.array([distinct.index(outage.limits) for outage in model.outages]),
        lowest=np.array([table.lowest[:-genes] for table in tables]),
        highest=np.array([table.highest[:-genes] for table in tables]),
        bound=np.array([table.bound for table in tables]),
        groups=min(max(affordable, 1), len(model.outages)),
    )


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
