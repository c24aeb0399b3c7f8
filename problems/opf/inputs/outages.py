"""Which outages a model is secured against, why any other is left out, and who makes up for one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import (
    Directory,
    Generators,
    Network,
    island_labels,
    named,
    splitting_branches,
)
from hbmo_problems.listing import listed
from hbmo_problems.opf.model import (
    SPLITS,
    AnyOutage,
    EmergencyLimits,
    GeneratorOutage,
    OpfModel,
    Outage,
    is_transformer_outage,
    outage_key,
)

Participation = Mapping[str | int, float] | Literal["capacity"] | None
"""Weights by the generators' names. None is those that the network states, or else `capacity`."""
_REASONS = {
    "out of service": "the branch is out of service already",
    "not running": "the generator is out of service already",
    "no reserve": "no other generator would make up for it",
    "a grid": "an external grid is lost only where it is named",
    SPLITS: "each would split the network",
    "stays magnetised": "a winding that carries its transformer's iron loss cannot go alone",
}
_MOST_BUSES_TIMES_OUTAGES = 500_000
_THREE_WINDINGS = re.compile(r"trafo3w[\s_:]*\d+", re.IGNORECASE)
_GENERATOR = re.compile(r"(s?gen|generator|storage|load|ext[\s_]?grid)[\s_:]*\d+", re.IGNORECASE)


def chosen_outages(
    network: Network,
    names: Sequence[int | str],
    limits: EmergencyLimits,
    *,
    common_mode: bool = False,
    by_winding: bool = False,
) -> list[AnyOutage]:
    """Branches and then generators, in the network's order, each once.

    Among the names, `all` or `branches` stands for every branch, and `generators` for every plant.

    With `common_mode`, a branch's circuits go together. With `by_winding`, `all` means each winding
    of a three-winding transformer, as it does anyway where the whole would split the network.
    """
    branches, generators = network.branches, network.generators

    def of_branch(at: int) -> Outage:
        return Outage(at, limits, is_branch=common_mode or bool(branches.windings(at)))

    chosen, lost, faults = set[Outage](), set[int](), []
    if {"all", "branches"} & set(names):
        is_inside = [branches.label(at).startswith("xward") for at in range(len(branches.ids))]
        live = np.flatnonzero(branches.in_service & ~np.array(is_inside, np.bool_)).tolist()
        firsts = set() if by_winding else {hv for at in live for hv in branches.windings(at)[:1]}
        chosen = {Outage(at, limits) for at in firsts}
        whole = [at for at in firsts if not _transformer_splits(network, at)]
        covered = {winding for at in whole for winding in branches.windings(at)}
        chosen |= {of_branch(at) for at in live if at not in covered}
    if "generators" in names:
        gives = generators.in_service & (generators.holds_voltage | (generators.pmax_pu > 0))
        takes = (generators.pmin_pu < 0) & (generators.pmax_pu <= 0)
        lost = set(np.flatnonzero(gives & generators.is_plant & ~takes).tolist())
    if not branches.labels:
        _check_numbers(branches.ids.tolist(), [n for n in names if isinstance(n, int)])
    directory = Directory(branches)
    for name in (name for name in names if name not in ("all", "branches", "generators")):
        try:
            if _GENERATOR.fullmatch(str(name)):
                lost.add(Directory(generators).find(name))
            elif _THREE_WINDINGS.fullmatch(str(name)):
                chosen.add(Outage(directory.find(f"{name} hv"), limits))
            else:
                chosen.add(of_branch(directory.find(name)))
        except ValueError as error:
            groups = " For whole groups, write all or generators." * str(name).isalpha()
            faults.append(f"problem.outages: {error}{groups}")
    if faults:
        raise InputError(*faults)
    in_order = sorted(chosen, key=lambda outage: (outage.branch, outage.is_branch))
    return [*in_order, *(GeneratorOutage(at, limits) for at in sorted(lost))]


def participation_of(model: OpfModel, given: Participation) -> dict[int, float]:
    """The weights above 0, by position. Raises `InputError`."""
    generators = model.network.generators
    if model.further_slacks:
        # pandapower could not verify it.
        raise InputError(
            "problem.outages: no generator can be lost in a network of several islands. Take all "
            "but one out of service, or list only branches."
        )
    can_respond = generators.holds_voltage & generators.is_plant
    if isinstance(given, Mapping):
        weights = _stated_weights(generators, given)
        if len(idle := np.flatnonzero((weights > 0) & generators.in_service & ~can_respond)):
            raise InputError(
                f"problem.participation: {named(generators, idle)} cannot take part. As in runpp's "
                "distributed slack, only generators that hold a voltage do."
            )
    elif given is None and generators.participation is not None:
        weights = generators.participation
    else:
        weights = np.where(generators.pmin_pu < generators.pmax_pu, generators.pmax_pu, 0.0)
    return {at: float(weights[at]) for at in np.flatnonzero(can_respond & (weights > 0)).tolist()}


def _stated_weights(generators: Generators, given: Mapping[str | int, float]) -> FloatArray:
    directory, weights = Directory(generators), np.zeros(len(generators.ids))
    try:
        at = [directory.find(name) for name in given]
    except ValueError as error:
        raise InputError(f"problem.participation: {error}") from None
    if len(set(at)) < len(at):
        raise InputError("problem.participation names one generator twice. Keep one.")
    weights[at] = list(given.values())
    return weights


def _check_numbers(ids: Sequence[int], numbers: Sequence[int]) -> None:
    if unknown := [f"branch {number}" for number in sorted(set(numbers) - set(ids))]:
        known = f"its branches are numbered {min(ids)} to {max(ids)}" if ids else "it has none"
        raise InputError(
            f"problem.outages: the network has no {listed(unknown)}; {known}. "
            "Give the numbers of branches, not of the buses at their ends."
        )


def with_outages(
    model: OpfModel, outages: Sequence[AnyOutage], names: Sequence[int | str] = ()
) -> tuple[OpfModel, list[str]]:
    """The model with those outages that can be solved, and warnings about the others.

    `names` are those by which the user chose them.
    """
    if not outages:
        return model, []
    network = model.network
    splits = splitting_branches(network)
    directory = Directory(network.generators)
    by_name = {directory.find(name) for name in names if _GENERATOR.fullmatch(str(name))}
    judged = [
        (each, _obstacle(network, each, splits))
        if isinstance(each, Outage)
        else (each, _generator_obstacle(model, each.generator, each.generator in by_name))
        for each in outages
    ]
    kept = tuple(outage for outage, obstacle in judged if obstacle is None)
    left_out = tuple((outage, obstacle) for outage, obstacle in judged if obstacle)
    bus_count = int(network.buses.in_service.sum())
    if len(kept) > (most := _MOST_BUSES_TIMES_OUTAGES // bus_count):
        example = "line_1,trafo_5" if network.branches.labels else "1,5"
        raise InputError(
            f"problem.outages: {len(kept):,} outages are too many for {bus_count:,} buses, since "
            f"every candidate needs a power flow for each. List at most {most:,} branches, such "
            f"as the most heavily loaded: problem.outages=[{example}]."
        )
    warnings = []
    for obstacle, reason in _REASONS.items():
        if keys := [outage_key(network, each) for each, own in left_out if own == obstacle]:
            which = listed([key if isinstance(key, str) else f"branch {key}" for key in keys])
            warnings.append(f"outages left out, since {reason}: {which}.")
    if not kept:
        raise InputError(
            "problem.outages: no outage is left to check, so this is no N-1 study. List branches "
            "that the network can lose, or set problem.outages=[] for the intact network alone.",
            *(f"problem.outages: {warning}" for warning in warnings),
        )
    return replace(model, outages=kept, left_out=left_out), warnings


def _generator_obstacle(model: OpfModel, at: int, is_named: bool) -> str | None:
    generators = model.network.generators
    if not generators.in_service[at]:
        return "not running"
    if generators.label(at).startswith("ext_grid") and not is_named:
        return "a grid"
    return None if model.shares_after(at) else "no reserve"


def _obstacle(network: Network, outage: Outage, splits: BoolArray) -> str | None:
    """Why the outage cannot be solved, as a key of `_REASONS`."""
    branches, at = network.branches, outage.branch
    if is_transformer_outage(network, outage):
        if not branches.in_service[branches.windings(at)].any():
            return "out of service"
        return SPLITS if _transformer_splits(network, at) else None
    if not branches.in_service[at]:
        return "out of service"
    if splits[at] and (outage.is_branch or branches.circuits(at) == 1):
        return SPLITS
    # Such a winding is still fed from the star point once its breaker is open.
    return "stays magnetised" if branches.windings(at) and branches.charging_pu[at] else None


def _transformer_splits(network: Network, winding: int) -> bool:
    in_service = network.branches.in_service.copy()
    in_service[network.branches.windings(winding)] = False
    rest = replace(network, branches=replace(network.branches, in_service=in_service))
    before, after = (len(set(island_labels(n)[network.buses.is_shown])) for n in (network, rest))
    return after > before
