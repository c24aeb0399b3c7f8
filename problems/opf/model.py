"""Optimal power flow: the set points that run a network at the least cost, within its limits.

Choose each generator's MW, the voltage that it holds (or its MVAr, if it holds none), the taps and
the capacitors. The AC power flow then gives the slack's MW, and all voltages and flows. Outputs,
voltages, branch loadings and angles must keep their limits, and no output may lie in a prohibited
zone. After each outage the emergency limits must hold. No set point changes then, but that the
other generators make up for a lost one. The objective is a weighted sum of cost, loss, voltage
deviation and emissions, and of the user's own functions, or else the front of some of them. A
generator's cost may have valve points, and may jump where it changes from one fuel to another.

A solution has the lists `p_mw`, `vm_pu` and perhaps `q_mvar`, in the generators' order, and the
objects `tap`, by branch, and `shunt_mvar`, by bus.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo.user_code import CodeError, UserCode, blaming
from hbmo.user_code.calling import LIMITS_ARE_NUMBERS, numbers
from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import Fuel, PolynomialCost, ThermalUnit, ValvePoints
from hbmo_problems.grid.network import Branches, Buses, Elements, Network
from hbmo_problems.grid.solved import SolvedBatch
from hbmo_problems.listing import listed
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

POWER_TOLERANCE = 1e-4
"""In MW, MVAr or MVA."""
CURRENT_TOLERANCE_SHARE = 1e-6
"""Of the rating."""
VOLTAGE_TOLERANCE_PU = 1e-6
SETTING_TOLERANCE = 1e-6
ANGLE_TOLERANCE_DEGREES = 1e-4
CONSTRAINT_TOLERANCE = 1e-6
SPLITS = "splits"
"""The reason for leaving out an outage that would split the network."""
_NO_COST = PolynomialCost((0.0,))
_KEYED_BY = {"tap": "branch", "shunt_mvar": "bus"}


@dataclass(frozen=True)
class Zone:
    """A prohibited zone: the generator at this position may not run strictly inside it."""

    generator: int
    low_mw: float
    high_mw: float


@dataclass(frozen=True)
class Emission:
    """A generator's emission curve: alpha + beta P + gamma P^2 + zeta exp(lambda P)."""

    generator: int
    alpha_t_per_h: float
    beta_t_per_mwh: float
    gamma_t_per_mw2h: float
    zeta_t_per_h: float
    lambda_per_mw: float


@dataclass(frozen=True)
class Control:
    """A tap ratio, which replaces its branch's own, or a capacitor's MVAr at 1 pu."""

    element: int
    """The position of the branch or the bus."""
    low: float
    high: float
    step: float
    """0 for a continuous setting."""
    bus_id: int | None = field(default=None, compare=False)
    """Of a capacitor, as the user gave it: a closed switch may make several buses one."""


@dataclass(frozen=True)
class EmergencyLimits:
    """The limits after an outage. A bus whose own range of voltage is wider keeps it."""

    rating_factor: float = 1.3
    vmin_pu: float = 0.9
    vmax_pu: float = 1.1


@dataclass(frozen=True)
class Outage:
    """The loss of one piece of equipment, with no change of any set point.

    That is one circuit of the branch at this position, or all of its three-winding transformer.
    """

    branch: int
    limits: EmergencyLimits = EmergencyLimits()
    is_branch: bool = False
    """Whether exactly the branch is lost instead: all its circuits, or that one winding."""


@dataclass(frozen=True)
class GeneratorOutage:
    """The loss of the generator at this position, for which `shares_after` says who makes up."""

    generator: int
    limits: EmergencyLimits = EmergencyLimits()


AnyOutage = Outage | GeneratorOutage


class ObjectivePart(NamedTuple):
    """A quantity that an objective can weigh."""

    title: str
    unit: str
    key: str
    """In a result's details."""


OBJECTIVE_PARTS = {
    "cost": ObjectivePart("cost", "$/h", "cost_usd_per_h"),
    "loss": ObjectivePart("loss", "MW", "loss_mw"),
    "voltage_deviation": ObjectivePart("voltage deviation", "pu", "voltage_deviation_pu"),
    "emissions": ObjectivePart("emissions", "t/h", "emissions_t_per_h"),
}


@dataclass(frozen=True)
class Objective:
    """A weighted sum of parts and of the user's own terms, with the user's own constraints."""

    weights: Mapping[str, float] = field(default_factory=lambda: {"cost": 1.0})
    """Of those parts that count, in the order of `OBJECTIVE_PARTS`."""
    terms: tuple[UserCode, ...] = ()
    constraints: tuple[UserCode, ...] = ()
    tradeoffs: Tradeoffs | None = None
    columns: tuple[str | int, ...] = ()
    """For each of the trade-offs, a part's name or a term's place. All have the weight 1."""

    @property
    def is_plain_cost(self) -> bool:
        return self.weights == {"cost": 1} and not self.has_code

    @property
    def has_code(self) -> bool:
        return bool(self.terms or self.constraints)

    @property
    def label(self) -> str:
        parts = []
        for name, weight in self.weights.items():
            title, unit, _ = OBJECTIVE_PARTS[name]
            parts.append(f"{'' if weight == 1 else f'{weight:g} '}{title} ({unit})")
        return " + ".join([*parts, *map(title_of, self.terms)])


@dataclass(frozen=True)
class OpfModel:
    """A network with its controls, outages and objective.

    All that is in service is connected to a slack, and the objective has its data.
    """

    network: Network
    slack: int
    """The position of the generator that makes up the balance."""
    valve_points: Mapping[int, ValvePoints] = field(default_factory=dict)
    """By the position of the generator."""
    zones: tuple[Zone, ...] = ()
    taps: tuple[Control, ...] = ()
    capacitors: tuple[Control, ...] = ()
    outages: tuple[AnyOutage, ...] = ()
    """Of branches in service, none of which splits the network, and then of generators."""
    left_out: tuple[tuple[AnyOutage, str], ...] = ()
    """Those that were asked for and cannot be solved, each with the reason."""
    emissions: tuple[Emission, ...] = ()
    objective: Objective = field(default_factory=Objective)
    fuels: Mapping[int, tuple[Fuel, ...]] = field(default_factory=dict)
    """By the position of the generator, for whose cost and valve points they stand."""
    further_slacks: tuple[int, ...] = ()
    """One generator in each other island."""
    participation: Mapping[int, float] = field(default_factory=dict)
    """By position, the weights above 0 of the generators that make up for a lost one."""

    @property
    def slacks(self) -> list[int]:
        return [self.slack, *self.further_slacks]

    def shares_after(self, lost: int) -> dict[int, float]:
        """Each other generator's share of all that is then lacking, the further loss included.

        If any has an infinite weight, those that have share it equally.
        """
        weights = {at: weight for at, weight in self.participation.items() if at != lost}
        weights = {at: 1.0 for at, weight in weights.items() if weight == np.inf} or weights
        total = sum(weights.values())
        return {at: weight / total for at, weight in weights.items()}

    @property
    def objective_label(self) -> str:
        return self.objective.label

    @property
    def itemises(self) -> bool:
        """Whether results give each part of the objective, since there is more than the cost."""
        return bool(self.emissions) or not self.objective.is_plain_cost

    @cached_property
    def static(self) -> IntArray:
        """The positions of the generators in service that are set to their MVAr."""
        generators = self.network.generators
        return np.flatnonzero(generators.in_service & ~generators.holds_voltage)

    @cached_property
    def holders_by_bus(self) -> dict[int, list[int]]:
        """The positions of the generators that hold its voltage, for each bus that has any."""
        generators, by_bus = self.network.generators, dict[int, list[int]]()
        for at in np.flatnonzero(generators.holds_voltage).tolist():
            by_bus.setdefault(int(generators.bus[at]), []).append(at)
        return by_bus

    @cached_property
    def units(self) -> tuple[ThermalUnit, ...]:
        """One for each generator. That of a generator out of service costs nothing."""
        network, generators = self.network, self.network.generators
        limits_mw = np.column_stack([generators.pmin_pu, generators.pmax_pu]) * network.base_mva
        units = []
        for at, (low_mw, high_mw) in enumerate(limits_mw.tolist()):
            runs = generators.in_service[at]
            cost = generators.costs[at] if runs and generators.costs else _NO_COST
            fuels = self.fuels.get(at, ()) if runs else ()
            has_valves = runs and not fuels and at in self.valve_points
            valves = (self.valve_points[at],) if has_valves else ()
            zones = tuple((z.low_mw, z.high_mw) for z in self.zones if z.generator == at)
            name = generator_name(network, at)
            units.append(ThermalUnit(name, (low_mw, high_mw), cost, valves, zones, fuels))
        return tuple(units)

    def read_solution(self, data: object, source: str) -> Solution:
        """Checks form alone. A value beyond its limits is for the verifier to name."""
        labels = list(self.network.generators.labels)
        lists = ("p_mw", "q_mvar", "vm_pu") if len(self.static) else ("p_mw", "vm_pu")
        keys = (*lists, *_KEYED_BY, *(["generators"] if labels else []))
        data = solution_object(data, keys, source)
        settings = settings_of(self)
        faults = unknown_key_faults(data, keys)
        if labels and data.get("generators", labels) != labels:
            faults.append(f"generators must be {listed(labels)}, in that order, or be left out.")
        for quantity in lists:
            faults += _list_faults(self, quantity, data)
        for quantity, controls in settings.items():
            faults += _setting_faults(quantity, data.get(quantity, {}), controls)
        if faults:
            raise InputError(*(f"{source}: {fault}" for fault in faults))
        solution: Solution = {"generators": labels} if labels else {}
        solution |= {name: [float(value) for value in data[name]] for name in lists}
        for quantity, controls in settings.items():
            solution[quantity] = {key: float(data[quantity][key]) for key in controls}
        return solution


def with_ratings_times(branches: Branches, factor: float) -> Branches:
    at_to = None if branches.to_rating_pu is None else factor * branches.to_rating_pu
    at_from, in_all = factor * branches.rating_pu, factor * branches.rating_factor
    return replace(branches, rating_pu=at_from, to_rating_pu=at_to, rating_factor=in_all)


def settings_of(model: OpfModel) -> dict[str, dict[str, Control]]:
    """The taps and capacitors, under the keys that a solution gives them."""
    network = model.network
    return {
        "tap": {str(key_of(network.branches, tap.element)): tap for tap in model.taps},
        "shunt_mvar": {str(capacitor_bus(network, bank)): bank for bank in model.capacitors},
    }


def _list_faults(model: OpfModel, quantity: str, data: Mapping[str, object]) -> Iterator[str]:
    generators = model.network.generators
    holds_voltage, order = generators.holds_voltage, listed(list(generators.labels))
    cure = (
        f"Give a list of {len(holds_voltage)} numbers, one for each generator in order, "
        f"with the slack and any that are out of service{order and ': '}{order}."
    )
    values = data.get(quantity)
    if not isinstance(values, list):
        yield f"{quantity} is {quote(values) if quantity in data else 'missing'}. {cure}"
        return
    complete = len(values) == len(holds_voltage)
    if not complete:
        yield f"{quantity} has {len(values)} entries. {cure}"
    for position, value in enumerate(values):
        positive = quantity == "vm_pu" and complete and bool(holds_voltage[position])
        yield from number_faults(f"{quantity}, entry {position + 1},", value, positive)


def _setting_faults(
    quantity: str, values: object, controls: Mapping[str, Control]
) -> Iterator[str]:
    element = _KEYED_BY[quantity]
    cure = (
        f"Give an object keyed by {element}: {', '.join(controls)}."
        if controls
        else "This case has no such setting, so write {} or leave it out."
    )
    if not isinstance(values, dict):
        yield f"{quantity} is {quote(values)}. {cure}"
        return
    if missing := [key for key in controls if key not in values]:
        yield f"{quantity} has no value for {element} {', '.join(missing)}. {cure}"
    for key, value in values.items():
        if key in controls:
            yield from number_faults(f"{quantity} of {element} {key}", value, quantity == "tap")
        else:
            yield f"{quantity} has the unknown key {quote(key)}. {cure}"


def key_of(elements: Elements, at: int) -> int | str:
    """The number alone where that tells the element, and else its label."""
    if isinstance(elements, Buses):
        has_label = at >= len(elements.ids) - len(elements.inner_labels)
    else:
        has_label = bool(elements.labels)
    return elements.label(at) if has_label else int(elements.ids[at])


def generator_name(network: Network, generator: int) -> str:
    generators = network.generators
    return f"{generators.label(generator)} ({network.buses.label(generators.bus[generator])})"


def capacitor_bus(network: Network, bank: Control) -> int:
    return int(network.buses.ids[bank.element]) if bank.bus_id is None else bank.bus_id


def branch_name(network: Network, branch: int) -> str:
    branches = network.branches
    start, end = (key_of(network.buses, at[branch]) for at in (branches.from_bus, branches.to_bus))
    return f"{branches.label(branch)} ({start}-{end})"


def without_generator(model: OpfModel, lost: int) -> OpfModel:
    generators = model.network.generators
    in_service = generators.in_service & (np.arange(len(generators.ids)) != lost)
    network = replace(model.network, generators=replace(generators, in_service=in_service))
    return replace(model, network=network)


def branch_and_ends(network: Network, branch: int) -> list[int | str]:
    branches = network.branches
    ends = branches.from_bus[branch], branches.to_bus[branch]
    return [key_of(branches, branch), *(key_of(network.buses, bus) for bus in ends)]


def is_transformer_outage(network: Network, outage: Outage) -> bool:
    """Whether all three windings of a transformer are lost."""
    return not outage.is_branch and bool(network.branches.windings(outage.branch))


def outage_key(network: Network, outage: AnyOutage) -> int | str:
    """As `problem.outages` names it."""
    if isinstance(outage, GeneratorOutage):
        return network.generators.label(outage.generator)
    if is_transformer_outage(network, outage):
        return f"trafo3w {network.branches.ids[outage.branch]}"
    return key_of(network.branches, outage.branch)


def title_of(code: UserCode) -> str:
    """The function's own `label`, which can carry a unit, or else its name."""
    label = getattr(code.load(), "label", None)
    return label if isinstance(label, str) else re.split("[:.]", code.name)[-1]


def term_values(code: UserCode, batch: SolvedBatch) -> FloatArray:
    """What a user's term returns, checked: one value for each row."""
    values = _numbers(code, _returned(code, "the objective", batch))
    if values.shape not in ((len(batch),), (len(batch), 1)):
        wanted = f"({len(batch)},), one number for each row. Is axis=1 missing, or a sum?"
        raise _misshapen(code, batch, values, wanted)
    return values.reshape(len(batch))


def constraint_values(code: UserCode, batch: SolvedBatch) -> dict[str, FloatArray]:
    """What a user's constraint returns, checked: matrices by the names that messages give them."""
    returned = _returned(code, "the constraint", batch)
    groups = returned if isinstance(returned, Mapping) else {title_of(code): returned}
    matrices = {}
    for name, group in groups.items():
        values = _numbers(code, group)
        if np.asarray(group).dtype == np.bool_:
            raise CodeError(
                f"{code.place}: {code.name} returned true and false. {LIMITS_ARE_NUMBERS}."
            )
        if values.ndim not in (1, 2) or len(values) != len(batch):
            wanted = f"({len(batch)},), or ({len(batch)}, m) as np.column_stack gives."
            raise _misshapen(code, batch, values, wanted)
        matrices[str(name)] = values if values.ndim == 2 else values[:, np.newaxis]
    return matrices


def _returned(code: UserCode, what: str, batch: SolvedBatch) -> Any:
    function = code.load()
    with blaming(f"{what} {code.name}", function):
        return function(batch)


def _numbers(code: UserCode, value: object) -> FloatArray:
    return numbers(value, f"what {code.name} returns", code.load())


def _misshapen(code: UserCode, batch: SolvedBatch, found: FloatArray, wanted: str) -> CodeError:
    return CodeError(
        f"{code.place}: {code.name} was given a batch of {len(batch)}, and returned shape "
        f"{found.shape}. It must return shape {wanted}"
    )
