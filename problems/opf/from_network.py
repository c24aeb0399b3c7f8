"""The optimal power flow of a user's network, after the checks that only this problem needs."""

from collections.abc import Iterator, Sequence

import numpy as np

from hbmo.arrays import BoolArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.topology import island_labels, without_buses
from hbmo_problems.opf.model import POWER_TOLERANCE, OpfModel

_MOST_IDS_SHOWN = 10


def model_of_network(network: Network, source: str) -> tuple[OpfModel, tuple[str, ...]]:
    """The model, and warnings about it. `source` names the network in messages."""
    buses, generators = network.buses, network.generators
    faults: list[str] = []
    warnings: list[str] = []
    slack = _slack(network)
    if generators.costs is None:
        faults.append(
            "the generators have no costs, so there is nothing to minimise. Add them (in a "
            "MATPOWER file, mpc.gencost with one row for each generator)."
        )
    if slack is None:
        faults.append("no generator is in service. Add one, or give one the status 1.")
    else:
        islands = island_labels(network)
        cut_off = buses.in_service & (islands != islands[generators.bus[slack]])
        faults += _connection_faults(network, slack, islands, cut_off)
        warnings += _connection_warnings(network, slack, cut_off)
        if not faults:
            network = without_buses(network, cut_off)
    faults += [*_swapped_limits(network), *_voltage_faults(network), *_load_faults(network)]
    if faults or slack is None:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    warnings += [*_load_warnings(network), *_capacity_warnings(network)]
    return OpfModel(network, slack), tuple(f"{source}: {warning}" for warning in warnings)


def _slack(network: Network) -> int | None:
    generators = network.generators
    running = np.flatnonzero(generators.in_service)
    if not running.size:
        return None
    on_reference = running[network.buses.is_reference[generators.bus[running]]]
    if on_reference.size:
        return int(on_reference[0])
    return int(running[np.argmax(generators.pmax_pu[running])])


def _has_generator(network: Network) -> BoolArray:
    generators = network.generators
    return np.isin(np.arange(len(network.buses.ids)), generators.bus[generators.in_service])


def _connection_faults(
    network: Network, slack: int, islands: IntArray, cut_off: BoolArray
) -> Iterator[str]:
    buses, generators = network.buses, network.generators
    slack_bus = buses.ids[generators.bus[slack]]
    has_generator = _has_generator(network)
    is_powered = np.isin(islands, islands[has_generator])
    if (stranded := cut_off & ~is_powered & (buses.load_pu != 0)).any():
        yield (
            f"the load at {named('bus', buses.ids[stranded])} has no path to a generator. Put a "
            "branch to it in service, or take the bus out of service (type 4)."
        )
    if (apart := cut_off & has_generator).any():
        yield (
            f"the network is split into islands: the generation at "
            f"{named('bus', buses.ids[apart])} has no path to the slack at bus {slack_bus}. "
            "Connect the islands, or keep one and take the others' buses out of service (type 4)."
        )
    if (references := buses.is_reference & buses.in_service & ~cut_off).sum() > 1:
        yield (
            f"{named('bus', buses.ids[references])} are all reference buses (type 3), and only "
            "one can hold the angle at 0. Make the others type 2."
        )


def _connection_warnings(network: Network, slack: int, cut_off: BoolArray) -> Iterator[str]:
    buses, generators = network.buses, network.generators
    slack_bus = generators.bus[slack]
    if not buses.is_reference[slack_bus]:
        yield (
            "no generator is in service on a reference bus (type 3), so the largest, generator "
            f"{generators.ids[slack]} at bus {buses.ids[slack_bus]}, is the slack."
        )
    if cut_off.any():
        yield (
            f"taken out of service, having no load and no path to the slack: "
            f"{named('bus', buses.ids[cut_off])}."
        )


def _swapped_limits(network: Network) -> Iterator[str]:
    buses, branches, generators = network.buses, network.branches, network.generators
    base_mva, degrees = network.base_mva, np.degrees(1.0)
    for element, table, quantity, low, high, scale, unit in (
        ("generator", generators, "P", generators.pmin_pu, generators.pmax_pu, base_mva, "MW"),
        ("generator", generators, "Q", generators.qmin_pu, generators.qmax_pu, base_mva, "MVAr"),
        ("bus", buses, "V", buses.vmin_pu, buses.vmax_pu, 1.0, "pu"),
        ("branch", branches, "ang", branches.angle_min_rad, branches.angle_max_rad, degrees, "deg"),
    ):
        for row in np.flatnonzero(table.in_service & (low > high)):
            yield (
                f"{element} {table.ids[row]} has {quantity}min {low[row] * scale:.10g} {unit} "
                f"above {quantity}max {high[row] * scale:.10g} {unit}. Are the two swapped?"
            )


def _voltage_faults(network: Network) -> Iterator[str]:
    buses = network.buses
    has_generator = _has_generator(network)
    is_range = (buses.vmin_pu > 0) & np.isfinite(buses.vmax_pu)
    for row in np.flatnonzero(has_generator & ~is_range):
        yield (
            f"bus {buses.ids[row]} has a generator, whose voltage is chosen between Vmin "
            f"{buses.vmin_pu[row]:g} and Vmax {buses.vmax_pu[row]:g} pu. Make both positive and "
            "finite, such as 0.9 and 1.1."
        )
    if (dead := buses.in_service & ~has_generator & (buses.vmax_pu <= 0)).any():
        yield (
            f"no voltage can keep the Vmax of 0 or less at {named('bus', buses.ids[dead])}. "
            "Write a limit such as 1.1, or Inf for none."
        )


def _reactive_limits_of_loads(network: Network) -> IntArray:
    """For each dispatchable load, how many of its two MVAr limits are not 0; else 0."""
    generators = network.generators
    is_load = generators.in_service & (generators.pmin_pu < 0) & (generators.pmax_pu == 0)
    return is_load * np.count_nonzero([generators.qmin_pu, generators.qmax_pu], axis=0)


def _load_faults(network: Network) -> Iterator[str]:
    if (tied := _reactive_limits_of_loads(network) == 1).any():
        yield (
            "a dispatchable load (Pmin < 0, Pmax = 0) at a constant power factor is not modelled: "
            f"{named('generator', network.generators.ids[tied])}. Move the demand into the "
            "bus's load, or set Qmin and Qmax to 0."
        )


def _load_warnings(network: Network) -> Iterator[str]:
    # MATPOWER derives a power factor only where one of the two limits is 0.
    if (free := _reactive_limits_of_loads(network) == 2).any():
        yield (
            "dispatchable loads (Pmin < 0, Pmax = 0) are run as generators, at no fixed power "
            f"factor: {named('generator', network.generators.ids[free])}."
        )


def _capacity_warnings(network: Network) -> Iterator[str]:
    buses, generators = network.buses, network.generators
    load_mw = buses.load_pu.real[buses.in_service].sum() * network.base_mva
    capacity_mw = generators.pmax_pu[generators.in_service].sum() * network.base_mva
    if load_mw > capacity_mw + POWER_TOLERANCE:
        yield (
            f"the total load of {load_mw:,.10g} MW is above the total Pmax of {capacity_mw:,.10g} "
            "MW, so expect no feasible dispatch. Are the loads in kW rather than MW, or is a "
            "generator out of service?"
        )


def named(element: str, ids: IntArray | Sequence[int]) -> str:
    """Such as `bus 4, bus 7 and 3 more`."""
    names = ", ".join(f"{element} {number}" for number in ids[:_MOST_IDS_SHOWN])
    return names + (f" and {len(ids) - _MOST_IDS_SHOWN} more" if len(ids) > _MOST_IDS_SHOWN else "")
