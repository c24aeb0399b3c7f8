"""The limits of the intact network and of each outage, as tables in per unit and radians."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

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
    AnyOutage,
    EmergencyLimits,
    GeneratorOutage,
    OpfModel,
    with_ratings_times,
    without_generator,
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

    Their order is: the slacks' outputs, the reactive generation of `held_nodes`, the voltage of
    `free_nodes`, the apparent power at each end of `rated_branches`, the angle across each pair
    of `angle_nodes`, and the genes.
    """

    slack_count: int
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


class GeneratorLosses(NamedTuple):
    """The generators that outages lose, and those that make up for them."""

    lost: IntArray
    """A row for each outage: the generator or -1, its node, 1 if that loses its set voltage, 1 if
    the generator is static, and the setting of the varying load that it is then part of or -1."""
    responders: IntArray
    """Those that have a share in some outage."""
    responder_nodes: IntArray
    shares: FloatArray
    """For each outage, each responder's."""


class OutageLimits(NamedTuple):
    """An outage limits the quantities of `Measures` that come before the angles.

    If any generator is lost, the voltage at its node and the responders' outputs follow them.
    """

    removals: Removals
    losses: GeneratorLosses
    quantity: IntArray
    sign: FloatArray
    limit_row: IntArray
    """For each outage, its row in the next three. All five are laid out as in `LimitTable`, but a
    bound is infinite where its constraint is another outage's alone."""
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
    free, rated = _free_buses(network, held), _rated_branches(branches)
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    bounded = np.isfinite(branches.angle_min_rad) | np.isfinite(branches.angle_max_rad)
    angled = np.flatnonzero(branches.in_service & bounded)
    power, angle = POWER_TOLERANCE / network.base_mva, np.radians(ANGLE_TOLERANCE_DEGREES)
    current_nodes = node[ends[rated].ravel()] if branches.limits_current else np.empty(0, np.int64)
    computed = _state_limits(model, held)
    computed.append((branches.angle_min_rad[angled], branches.angle_max_rad[angled], angle))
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
    centre_rad = shifts_nearest_limits(branches)[angled]
    return (
        Measures(
            slack_count=len(model.slacks),
            held_nodes=node[held],
            free_nodes=node[free],
            rated_branches=rated,
            current_nodes=current_nodes,
            angle_nodes=node[ends[angled]],
            angle_centre_rad=centre_rad,
            gene_to_pu=gene_to_pu,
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


def _free_buses(network: Network, held: IntArray) -> IntArray:
    return np.setdiff1d(np.flatnonzero(network.buses.in_service), held)


def _rated_branches(branches: Branches) -> IntArray:
    return np.flatnonzero(branches.in_service & np.isfinite(branches.end_ratings_pu).any(axis=0))


def held_mvar_limits(network: Network, held: IntArray) -> tuple[FloatArray, FloatArray]:
    """Of these buses' generation, in per unit. One that has lost its holders has none."""
    generators, count = network.generators, len(network.buses.ids)
    live = generators.holds_voltage
    is_held = np.isin(held, generators.bus[live])
    low_pu, high_pu = (
        np.where(is_held, np.bincount(generators.bus[live], q[live], count)[held], none)
        for q, none in ((generators.qmin_pu, -np.inf), (generators.qmax_pu, np.inf))
    )
    return low_pu, high_pu


def _state_limits(model: OpfModel, held: IntArray) -> list[_Group]:
    """Of the quantities before the angles."""
    network, slacks = model.network, model.slacks
    buses, branches, generators = network.buses, network.branches, network.generators
    free = _free_buses(network, held)
    power = POWER_TOLERANCE / network.base_mva
    rating = np.column_stack(branches.end_ratings_pu)[_rated_branches(branches)].ravel()
    overload = CURRENT_TOLERANCE_SHARE * rating if branches.limits_current else power
    return [
        (generators.pmin_pu[slacks], generators.pmax_pu[slacks], power),
        (*held_mvar_limits(network, held), power),
        (buses.vmin_pu[free], buses.vmax_pu[free], VOLTAGE_TOLERANCE_PU),
        (np.full_like(rating, -np.inf), rating, overload),
    ]


def tabulate_outages(model: OpfModel, layout: GeneLayout, flow: PowerFlow) -> OutageLimits:
    losses = _tabulate_losses(model, flow)
    keys = list(
        zip((each.limits for each in model.outages), losses.lost[:, 0].tolist(), strict=True)
    )
    row_of = {key: row for row, key in enumerate(dict.fromkeys(keys))}
    rows = [
        _limits_after(
            with_emergency_limits(model, limits), lost, losses.responders, flow.held_buses
        )
        for limits, lost in row_of
    ]
    bounds = np.array([np.concatenate([np.column_stack(g[:2]) for g in groups]) for groups in rows])
    quantity, side = np.nonzero(np.isfinite(bounds).any(axis=0))
    margins = TOLERANCE_SHARE * np.array(
        [np.concatenate([np.broadcast_to(by, len(low)) for low, _, by in own]) for own in rows]
    )
    affordable = _MOST_JACOBIAN_ENTRIES // max(len(layout.space) * len(quantity), 1)
    return OutageLimits(
        removals=_tabulate_removals(model, flow.grid.sections),
        losses=losses,
        quantity=quantity.copy(),
        sign=2.0 * side - 1.0,
        limit_row=np.array([row_of[key] for key in keys]),
        lowest=bounds[:, :, 0] - margins,
        highest=bounds[:, :, 1] + margins,
        bound=np.ascontiguousarray(bounds[:, quantity, side]),
        groups=min(max(affordable, 1), len(model.outages)),
    )


def _limits_after(model: OpfModel, lost: int, responders: IntArray, held: IntArray) -> list[_Group]:
    """`model` has the emergency limits, and `lost` is a generator or -1."""
    buses, generators = model.network.buses, model.network.generators
    groups = _state_limits(without_generator(model, lost), held)
    if not len(responders):
        return groups
    power, bus = POWER_TOLERANCE / model.network.base_mva, generators.bus[[lost]]
    is_let_go = lost >= 0 and model.holders_by_bus.get(int(bus[0])) == [lost]
    responds = np.isin(responders, list(model.shares_after(lost)) if lost >= 0 else [])

    def only(is_limited: Any, low: FloatArray, high: FloatArray, by: float) -> _Group:
        return np.where(is_limited, low, -np.inf), np.where(is_limited, high, np.inf), by

    return [
        only(lost < 0, *groups[0][:2], power),
        *groups[1:],
        only(is_let_go, buses.vmin_pu[bus], buses.vmax_pu[bus], VOLTAGE_TOLERANCE_PU),
        only(responds, generators.pmin_pu[responders], generators.pmax_pu[responders], power),
    ]


def _tabulate_losses(model: OpfModel, flow: PowerFlow) -> GeneratorLosses:
    generators = model.network.generators
    node, load_setting = flow.node_of_bus[generators.bus], dict(flow.grid.nodes.varying.tolist())
    lost = np.full((len(model.outages), 5), -1)
    shares = np.zeros((len(model.outages), len(generators.ids)))
    for row, outage in enumerate(model.outages):
        if isinstance(outage, GeneratorOutage):
            at, is_static = outage.generator, outage.generator in model.static
            is_alone = model.holders_by_bus.get(int(generators.bus[at])) == [at]
            setting = load_setting.get(node[at], -1) if is_static else -1
            lost[row] = at, node[at], is_alone, is_static, setting
            own = model.shares_after(at)
            shares[row, list(own)] = list(own.values())
    responders = np.flatnonzero(shares.any(axis=0))
    return GeneratorLosses(lost, responders, node[responders], shares.take(responders, axis=1))


def shifts_nearest_limits(branches: Branches) -> FloatArray:
    """Give or take whole turns, so that 330 degrees and -30 meet the same limits."""
    turn = 2 * np.pi
    shift = branches.shift_rad - turn * np.rint(branches.shift_rad / turn)
    gap = np.clip(shift, branches.angle_min_rad, branches.angle_max_rad) - shift
    return shift + turn * np.rint(gap / turn)


def _tabulate_removals(model: OpfModel, sections: Sections) -> Removals:
    rows = [list(removals_of(model.network, sections, outage)) for outage in model.outages]
    every = [row for own in rows for row in own]
    return Removals(
        start=np.cumsum([0, *map(len, rows)]),
        section=np.array([section for section, _, _ in every], np.int64),
        terms=np.array([terms for _, terms, _ in every], np.float64).reshape(-1, 8),
        is_dead=np.array([is_dead for _, _, is_dead in every], np.bool_),
    )


def removals_of(
    network: Network, sections: Sections, outage: AnyOutage
) -> Iterator[tuple[int, FloatArray, bool]]:
    if isinstance(outage, GeneratorOutage):
        return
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


def with_emergency_limits(model: OpfModel, limits: EmergencyLimits) -> OpfModel:
    buses, branches = model.network.buses, model.network.branches
    buses = replace(
        buses,
        vmin_pu=np.minimum(buses.vmin_pu, limits.vmin_pu),
        vmax_pu=np.maximum(buses.vmax_pu, limits.vmax_pu),
    )
    branches = with_ratings_times(branches, limits.rating_factor)
    return replace(model, network=replace(model.network, buses=buses, branches=branches))
