"""The limits of an optimal power flow, as tables in per unit and radians."""

from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.grid.network import Branches
from hbmo_problems.opf.genes import GeneLayout
from hbmo_problems.opf.model import (
    ANGLE_TOLERANCE_DEGREES,
    CURRENT_TOLERANCE_SHARE,
    POWER_TOLERANCE,
    SETTING_TOLERANCE,
    VOLTAGE_TOLERANCE_PU,
    OpfModel,
)

# The other half of each tolerance covers the verifier's own error.
TOLERANCE_SHARE = 0.5

_Group = tuple[FloatArray, FloatArray, FloatArray | float]
"""The lows, the highs and the tolerance of some quantities."""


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


class Limits(NamedTuple):
    lowest: FloatArray
    highest: FloatArray
    """With `lowest`, the range of each quantity that counts as feasible."""
    quantity: IntArray
    sign: FloatArray
    bound: FloatArray
    """Constraint k is sign[k] * (value of quantity[k] - bound[k])."""
    zone_generator: IntArray
    zone_mw: FloatArray
    """The two edges, each moved inwards by the tolerance."""


def _shifts_nearest_limits(branches: Branches) -> FloatArray:
    """Give or take whole turns, so that 330 degrees and -30 meet the same limits."""
    turn = 2 * np.pi
    shift = branches.shift_rad - turn * np.rint(branches.shift_rad / turn)
    gap = np.clip(shift, branches.angle_min_rad, branches.angle_max_rad) - shift
    return shift + turn * np.rint(gap / turn)


def tabulate_limits(
    model: OpfModel, layout: GeneLayout, flow: PowerFlow
) -> tuple[Measures, Limits]:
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
    zone_mw = [(zone.low_mw + margin_mw, zone.high_mw - margin_mw) for zone in zones]
    centre_rad = _shifts_nearest_limits(branches)[angled]
    return (
        Measures(
            node[held], node[free], rated, current_nodes, node[ends[angled]], centre_rad, gene_to_pu
        ),
        Limits(
            lowest=np.concatenate([low - TOLERANCE_SHARE * by for low, _, by in groups]),
            highest=np.concatenate([high + TOLERANCE_SHARE * by for _, high, by in groups]),
            quantity=quantity.copy(),
            sign=2.0 * side - 1.0,
            bound=bounds[quantity, side],
            zone_generator=np.array([zone.generator for zone in zones], dtype=np.int64),
            zone_mw=np.array(zone_mw, dtype=np.float64).reshape(-1, 2),
        ),
    )
