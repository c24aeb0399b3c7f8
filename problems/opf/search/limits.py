"""The limits of the intact network and of each outage, as tables in per unit and radians."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.generators.search import disputed_ranges
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.grid.fast.newton import Removals
from hbmo_problems.grid.fast.tables import Sections
from hbmo_problems.grid.network import Branches, Network
from hbmo_problems.opf.model import (
    ANGLE_TOLERANCE_DEGREES,
    CURRENT_TOLERANCE_SHARE,
    POWER_TOLERANCE,
    SETTING_TOLERANCE,
    VOLTAGE_TOLERANCE_PU,
    EmergencyLimits,
    OpfModel,
    Outage,
    with_ratings_times,
)
from hbmo_problems.opf.search.genes import GeneLayout

# The other half of each tolerance covers the verifier's own error.
TOLERANCE_SHARE = 0.5
_Group = tuple[FloatArray, FloatArray, FloatArray | float]
"""The lows, the highs and the tolerance of some quantities."""
# Of the constraints' Jacobian, which a local search holds several times over.
_MOST_JACOBIAN_ENTRIES = 500_000


class Measures(NamedTuple):
    """Where the limited quantities are found.

    Their order is: the slack's output, the reactive generation of `held_nodes`, the voltage of
    `free_nodes`, the apparent power at each end of `rated_branches`, the angle across each pair
    of `angle_nodes`, and the genes.
    """

    held_nodes: IntArray
    free_nodes: IntArray
    rated_branches: IntArray
    current_nodes: IntArray
    """Where ratings limit current, the node at each of those ends, whose voltage divides it."""
    angle_nodes: IntArray
    angle_centre_rad: FloatArray
    """Each angle is taken within half a turn of this."""
    gene_to_pu: FloatArray


class LimitTable(NamedTuple):
    lowest: FloatArray
    highest: FloatArray
    """With `lowest`, the range of each quantity that counts as feasible."""
    quantity: IntArray
    sign: FloatArray
    bound: FloatArray
    """Constraint k is sign[k] * (value of quantity[k] - bound[k])."""
    zone_generator: IntArray
    zone_mw: FloatArray
    """The two edges, each moved inwards by the tolerance. Then the fuels' `disputed_ranges`."""


class OutageLimits(NamedTuple):
    """An outage limits the quantities of `Measures` that come before the angles."""

    removals: Removals
    limit_row: IntArray
    """For each outage, its row in the next three, which are laid out as in `LimitTable`."""
    lowest: FloatArray
    highest: FloatArray
    bound: FloatArray
    groups: int
    """Outage k is in group k % groups. A group has one constraint a limit: its outages' worst."""

    @property
    def constraint_count(self) -> int:
        return self.groups * int(self.bound.shape[1])


def tabulate_limits(
    model: OpfModel, layout: GeneLayout, flow: PowerFlow
) -> tuple[Measures, LimitTable]:
    network, space, held, node = model.network, layout.space, flow.held_buses, flow.node_of_bus
    buses, branches, generators = network.buses, network.branches, network.generators
    free = np.setdiff1d(np.flatnonzero(buses.in_service), held)
    end_ratings = np.column_stack(branches.end_ratings_pu)
    rated = np.flatnonzero(branches.in_service & np.isfinite(end_ratings).any(axis=1))
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    bounded = np.isfinite(branches.angle_min_rad) | np.isfinite(branches.angle_max_rad)
    angled = np.flatnonzero(branches.in_service & bounded)

    def on_held_buses(limit_pu: FloatArray) -> FloatArray:
        live = generators.holds_voltage
        return np.bincount(generators.bus[live], limit_pu[live])[held].astype(np.float64)

    power = POWER_TOLERANCE / network.base_mva
    angle = np.radians(ANGLE_TOLERANCE_DEGREES)
    rating, by_current = end_ratings[rated].ravel(), branches.limits_current
    current_nodes = node[ends[rated].ravel()] if by_current else np.empty(0, np.int64)
    overload = CURRENT_TOLERANCE_SHARE * rating if by_current else power
    computed: list[_Group] = [
        (generators.pmin_pu[[model.slack]], generators.pmax_pu[[model.slack]], power),
        (on_held_buses(generators.qmin_pu), on_held_buses(generators.qmax_pu), power),
        (buses.vmin_pu[free], buses.vmax_pu[free], VOLTAGE_TOLERANCE_PU),
        (np.full_like(rating, -np.inf), rating, overload),
        (branches.angle_min_rad[angled], branches.angle_max_rad[angled], angle),
    ]
    gene_to_pu = np.ones(len(space))
    gene_to_pu[layout.outputs] = gene_to_pu[layout.capacitors] = 1 / network.base_mva
    gene_to_pu[layout.reactive_outputs] = 1 / network.base_mva
    lower, upper = space.lower * gene_to_pu, space.upper * gene_to_pu
    chosen: list[_Group] = [
        (generators.pmin_pu[layout.dispatched], generators.pmax_pu[layout.dispatched], power),
        (generators.qmin_pu[layout.reactive], generators.qmax_pu[layout.reactive], power),
        (buses.vmin_pu[held], buses.vmax_pu[held], VOLTAGE_TOLERANCE_PU),
        (lower[layout.taps], upper[layout.taps], SETTING_TOLERANCE),
        (lower[layout.capacitors], upper[layout.capacitors], SETTING_TOLERANCE / network.base_mva),
    ]
    # The genes' own limits are the space's bounds, so they need no constraints.
    bounds = np.concatenate([np.column_stack([low, high]) for low, high, _ in computed])
    quantity, side = np.nonzero(np.isfinite(bounds))
    groups, margin_mw = computed + chosen, TOLERANCE_SHARE * POWER_TOLERANCE
    zones = [zone for zone in model.zones if generators.in_service[zone.generator]]
    barred = [(z.generator, (z.low_mw + margin_mw, z.high_mw - margin_mw)) for z in zones]
    barred += [(at, edges) for at in model.fuels for edges in disputed_ranges(model.units[at])]
    centre_rad = _shifts_nearest_limits(branches)[angled]
    return (
        Measures(
            node[held], node[free], rated, current_nodes, node[ends[angled]], centre_rad, gene_to_pu
        ),
        LimitTable(
            lowest=np.concatenate([low - TOLERANCE_SHARE * by for low, _, by in groups]),
            highest=np.concatenate([high + TOLERANCE_SHARE * by for _, high, by in groups]),
            quantity=quantity.copy(),
            sign=2.0 * side - 1.0,
            bound=bounds[quantity, side],
            zone_generator=np.array([at for at, _ in barred], dtype=np.int64),
            zone_mw=np.array([edges for _, edges in barred], dtype=np.float64).reshape(-1, 2),
        ),
    )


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


def _shifts_nearest_limits(branches: Branches) -> FloatArray:
    """Give or take whole turns, so that 330 degrees and -30 meet the same limits."""
    turn = 2 * np.pi
    shift = branches.shift_rad - turn * np.rint(branches.shift_rad / turn)
    gap = np.clip(shift, branches.angle_min_rad, branches.angle_max_rad) - shift
    return shift + turn * np.rint(gap / turn)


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
