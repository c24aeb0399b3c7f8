"""The optimal power flow of a user's network, after the checks that only this problem needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import (
    Network,
    island_labels,
    named,
    slack_generators,
    without_buses,
)
from hbmo_problems.opf.model import POWER_TOLERANCE, OpfModel


@dataclass(frozen=True)
class Dialect:
    """How a format says things, so that a message gives a cure that fits the user's file."""

    costs: str
    switched_on: str
    switched_off: str
    reference: str
    not_reference: str


MATPOWER = Dialect(
    costs="in a MATPOWER file, mpc.gencost with one row for each generator",
    switched_on="the status 1",
    switched_off="type 4",
    reference="type 3",
    not_reference="type 2",
)


PANDAPOWER = Dialect(
    costs="with pandapower's create_poly_cost or create_pwl_cost",
    switched_on="in_service=True",
    switched_off="in_service=False",
    reference="an ext_grid's",
    not_reference="buses of plain generators",
)


TABLES = Dialect(
    costs="in the table of generators",
    switched_on="a yes under in_service",
    switched_off="remove their rows",
    reference="kind slack",
    not_reference="of the kind generator",
)


def model_of_network(
    network: Network, source: str, dialect: Dialect = MATPOWER, *, needs_costs: bool = True
) -> tuple[OpfModel, tuple[str, ...]]:
    """The model, and warnings about it. `source` names the network in messages."""
    buses, generators = network.buses, network.generators
    faults: list[str] = []
    warnings: list[str] = []
    slack, further = _slack(network), list[int]()
    if needs_costs and generators.costs is None:
        faults.append(
            "the generators have no costs, so there is nothing to minimise. "
            f"Add them ({dialect.costs}), or give another objective, as in problem.objective=loss."
        )
    if slack is None:
        faults.append(f"no generator is in service. Add one, or give one {dialect.switched_on}.")
    else:
        islands = island_labels(network)
        island_of = islands[generators.bus]
        firsts = {island_of[at]: at for at in slack_generators(network).tolist()[::-1]}
        further = sorted(at for island, at in firsts.items() if island != island_of[slack])
        cut_off = buses.in_service & ~np.isin(islands, island_of[[slack, *further]])
        faults += _connection_faults(network, slack, islands, cut_off, dialect)
        warnings += _connection_warnings(network, slack, cut_off, dialect)
        if not faults:
            network = without_buses(network, cut_off)
    faults += [*_swapped_limits(network), *_dead_voltage_faults(network)]
    faults += _reactive_cost_faults(network) if needs_costs else ()
    # pandapower's nets often have no voltage limits, and its runopp asks for none.
    if dialect is PANDAPOWER:
        warnings += _open_voltage_warnings(network)
    else:
        faults += _open_voltage_faults(network)
    if dialect is MATPOWER:
        warnings += _load_warnings(network)
    if faults or slack is None:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    warnings += _capacity_warnings(network)
    model = OpfModel(network, slack, further_slacks=tuple(further))
    return model, tuple(f"{source}: {warning}" for warning in warnings)


def _slack(network: Network) -> int | None:
    generators = network.generators
    running = np.flatnonzero(generators.holds_voltage & generators.is_plant)
    if not running.size:
        return None
    on_reference = running[network.buses.is_reference[generators.bus[running]]]
    if on_reference.size:
        return int(on_reference[0])
    return int(running[np.argmax(generators.pmax_pu[running])])


def _buses_of(network: Network, generators: BoolArray) -> BoolArray:
    return np.isin(np.arange(len(network.buses.ids)), network.generators.bus[generators])


def _connection_faults(
    network: Network, slack: int, islands: IntArray, cut_off: BoolArray, dialect: Dialect
) -> Iterator[str]:
    buses, generators = network.buses, network.generators
    slack_bus = buses.label(generators.bus[slack])
    has_generator = _buses_of(network, generators.in_service)
    is_powered = np.isin(islands, islands[has_generator])
    if (stranded := cut_off & ~is_powered & (buses.load_pu != 0)).any():
        yield (
            f"the load at {named(buses, np.flatnonzero(stranded))} has no path to a generator. "
            "Put a branch to it in service, or take the bus out of service "
            f"({dialect.switched_off})."
        )
    if (apart := cut_off & has_generator).any():
        yield (
            f"the network is split into islands: the generation at "
            f"{named(buses, np.flatnonzero(apart))} has no path to the slack at {slack_bus}. "
            f"Give each island a generator on a reference bus ({dialect.reference}), connect them, "
            f"or take the others' buses out of service ({dialect.switched_off})."
        )
    references = buses.is_reference & buses.in_service & ~cut_off
    references &= np.bincount(islands, references)[islands] > 1
    if references.any():
        yield (
            f"{named(buses, np.flatnonzero(references))} are all reference buses "
            f"({dialect.reference}), and only one can hold the angle at 0. Make the others "
            f"{dialect.not_reference}."
        )


def _connection_warnings(
    network: Network, slack: int, cut_off: BoolArray, dialect: Dialect
) -> Iterator[str]:
    buses, generators = network.buses, network.generators
    slack_bus = generators.bus[slack]
    if not buses.is_reference[slack_bus]:
        yield (
            f"no generator is in service on a reference bus ({dialect.reference}), so the largest, "
            f"{generators.label(slack)} at {buses.label(slack_bus)}, is the slack."
        )
    if cut_off.any():
        yield (
            f"taken out of service, having no load and no path to the slack: "
            f"{named(buses, np.flatnonzero(cut_off))}."
        )


def _swapped_limits(network: Network) -> Iterator[str]:
    buses, branches, generators = network.buses, network.branches, network.generators
    base_mva, degrees = network.base_mva, np.degrees(1.0)
    for table, quantity, low, high, scale, unit in (
        (generators, "P", generators.pmin_pu, generators.pmax_pu, base_mva, "MW"),
        (generators, "Q", generators.qmin_pu, generators.qmax_pu, base_mva, "MVAr"),
        (buses, "V", buses.vmin_pu, buses.vmax_pu, 1.0, "pu"),
        (branches, "ang", branches.angle_min_rad, branches.angle_max_rad, degrees, "deg"),
    ):
        for row in np.flatnonzero(table.in_service & (low > high)).tolist():
            yield (
                f"{table.label(row)} has {quantity}min {low[row] * scale:.10g} {unit} "
                f"above {quantity}max {high[row] * scale:.10g} {unit}. Are the two swapped?"
            )


def _held_without_a_range(network: Network) -> IntArray:
    buses = network.buses
    is_range = (buses.vmin_pu > 0) & np.isfinite(buses.vmax_pu)
    return np.flatnonzero(_buses_of(network, network.generators.holds_voltage) & ~is_range)


def _open_voltage_warnings(network: Network) -> Iterator[str]:
    if len(open_ended := _held_without_a_range(network)):
        yield (
            f"the voltage is a generator's to choose at {named(network.buses, open_ended)}, but "
            "lacks a limit, for which 0.8 or 1.2 pu stands in. Set min_vm_pu and max_vm_pu."
        )


def _open_voltage_faults(network: Network) -> Iterator[str]:
    buses = network.buses
    for row in _held_without_a_range(network):
        yield (
            f"{buses.label(row)} has a generator, whose voltage is chosen between Vmin "
            f"{buses.vmin_pu[row]:g} and Vmax {buses.vmax_pu[row]:g} pu. Make both positive and "
            "finite, such as 0.9 and 1.1."
        )


def _dead_voltage_faults(network: Network) -> Iterator[str]:
    buses = network.buses
    if len(dead := np.flatnonzero(buses.in_service & (buses.vmax_pu <= 0))):
        yield (
            f"no voltage can keep the Vmax of 0 or less at {named(buses, dead)}. "
            "Write a limit such as 1.1, or Inf for none."
        )


def _reactive_cost_faults(network: Network) -> Iterator[str]:
    """Those that hold one bus's voltage share its MVAr by their ranges, and so need them."""
    generators, holds = network.generators, network.generators.holds_voltage
    lacks_range = np.isinf(generators.qmin_pu) | np.isinf(generators.qmax_pu)
    # runpp gives an external grid no range.
    lacks_range[[at for at, name in enumerate(generators.labels) if "ext_grid" in name]] = True
    for at in filter(holds.__getitem__, generators.reactive_costs):
        beside = holds & (generators.bus == generators.bus[at])
        if beside.sum() > 1 and lacks_range[beside].any():
            yield (
                f"{generators.label(at)} has a cost of reactive power, but its part of what "
                f"{named(generators, np.flatnonzero(beside))} give is not defined. Make each of "
                "them a generator with both limits of MVAr."
            )


def _load_warnings(network: Network) -> Iterator[str]:
    generators = network.generators
    is_load = generators.in_service & (generators.pmin_pu < 0) & (generators.pmax_pu == 0)
    # MATPOWER derives a power factor only where one of the two limits is 0.
    free = is_load & generators.is_plant & (generators.qmin_pu != 0) & (generators.qmax_pu != 0)
    if free.any():
        yield (
            "dispatchable loads (Pmin < 0, Pmax = 0) are run as generators, at no fixed power "
            f"factor: {named(network.generators, np.flatnonzero(free))}."
        )


def _capacity_warnings(network: Network) -> Iterator[str]:
    buses, generators = network.buses, network.generators
    load_mw = buses.load_pu.real[buses.in_service].sum() * network.base_mva
    capacity_mw = (
        generators.pmax_pu[generators.in_service & generators.is_plant].sum() * network.base_mva
    )
    if load_mw > capacity_mw + POWER_TOLERANCE:
        yield (
            f"the total load of {load_mw:,.10g} MW is above the total Pmax of {capacity_mw:,.10g} "
            "MW, so expect no feasible dispatch. Are the loads in kW rather than MW, or is a "
            "generator out of service?"
        )
