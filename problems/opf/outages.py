"""Which outages a model is secured against, and the limits that hold after each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.names import Directory, named
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.topology import splitting_branches
from hbmo_problems.listing import listed
from hbmo_problems.opf.model import EmergencyLimits, OpfModel, Outage

_MOST_BUSES_TIMES_OUTAGES = 500_000


def chosen_outages(
    network: Network, names: Sequence[int | str] | Literal["all"], limits: EmergencyLimits
) -> list[Outage]:
    """In the network's order, each once."""
    branches = network.branches
    if names == "all":
        return [Outage(int(at), limits) for at in np.flatnonzero(branches.in_service)]
    if not branches.labels:
        _check_numbers(branches.ids.tolist(), [name for name in names if isinstance(name, int)])
    directory, positions, faults = Directory(branches), set(), []
    for name in names:
        try:
            positions.add(directory.find(name))
        except ValueError as error:
            faults.append(f"problem.outages: {error}")
    if faults:
        raise InputError(*faults)
    return [Outage(at, limits) for at in sorted(positions)]


def _check_numbers(ids: Sequence[int], numbers: Sequence[int]) -> None:
    if unknown := [f"branch {number}" for number in sorted(set(numbers) - set(ids))]:
        known = f"its branches are numbered {min(ids)} to {max(ids)}" if ids else "it has none"
        raise InputError(
            f"problem.outages: the network has no {listed(unknown)}; {known}. "
            "Give the numbers of branches, not of the buses at their ends."
        )


def with_outages(model: OpfModel, outages: Sequence[Outage]) -> tuple[OpfModel, list[str]]:
    """The model with those outages that can be solved, and warnings about the others."""
    if not outages:
        return model, []
    network, branches = model.network, model.network.branches
    splits = splitting_branches(network)
    already_open = [o.branch for o in outages if not branches.in_service[o.branch]]
    splitting = [o.branch for o in outages if splits[o.branch]]
    magnetised = [o.branch for o in outages if _stays_magnetised(network, o.branch, splits)]
    left_out = {*already_open, *splitting, *magnetised}
    kept = tuple(outage for outage in outages if outage.branch not in left_out)
    bus_count = int(network.buses.in_service.sum())
    if len(kept) > (most := _MOST_BUSES_TIMES_OUTAGES // bus_count):
        example = "line_1,trafo_5" if branches.labels else "1,5"
        raise InputError(
            f"problem.outages: {len(kept):,} outages are too many for {bus_count:,} buses, since "
            f"every candidate needs a power flow for each. List at most {most:,} branches, such "
            f"as the most heavily loaded: problem.outages=[{example}]."
        )
    warnings = [
        f"outages left out, since {reason}: {named(branches, positions)}."
        for positions, reason in (
            (already_open, "the branch is out of service already"),
            (splitting, "each would split the network"),
            (magnetised, "a winding that carries its transformer's iron loss cannot go alone"),
        )
        if positions
    ]
    if not kept:
        warnings.append("no outage is left, so only the intact network is checked.")
    return replace(model, outages=kept, splitting_branches=tuple(splitting)), warnings


def _stays_magnetised(network: Network, at: int, splits: BoolArray) -> bool:
    """Such a winding is still fed from the star point once its breaker is open."""
    branches = network.branches
    is_winding = branches.label(at).startswith("trafo3w")
    could_go = branches.in_service[at] and not splits[at]
    return bool(is_winding and could_go and branches.charging_pu[at])
