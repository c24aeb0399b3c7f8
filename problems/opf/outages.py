"""Which outages a model is secured against, and the limits that hold after each."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.topology import splitting_branches
from hbmo_problems.opf.from_network import named
from hbmo_problems.opf.model import EmergencyLimits, OpfModel, Outage

_MOST_BUSES_TIMES_OUTAGES = 500_000


def chosen_outages(
    network: Network, numbers: Sequence[int] | Literal["all"], limits: EmergencyLimits
) -> list[Outage]:
    """In the network's order, each once."""
    ids = network.branches.ids.tolist()
    if numbers == "all":
        return [Outage(int(at), limits) for at in np.flatnonzero(network.branches.in_service)]
    wanted = set(numbers)
    if unknown := sorted(wanted - set(ids)):
        known = f"its branches are numbered {min(ids)} to {max(ids)}" if ids else "it has none"
        raise InputError(
            f"problem.outages: the network has no {named('branch', unknown)}; {known}. "
            "Give the numbers of branches, not of the buses at their ends."
        )
    return [Outage(at, limits) for at, number in enumerate(ids) if number in wanted]


def with_outages(model: OpfModel, outages: Sequence[Outage]) -> tuple[OpfModel, list[str]]:
    """The model with those outages that can be solved, and warnings about the others."""
    if not outages:
        return model, []
    network, branches = model.network, model.network.branches
    splits = splitting_branches(network)
    already_open = [o.branch for o in outages if not branches.in_service[o.branch]]
    splitting = [o.branch for o in outages if splits[o.branch]]
    kept = tuple(o for o in outages if branches.in_service[o.branch] and not splits[o.branch])
    bus_count = int(network.buses.in_service.sum())
    if len(kept) > (most := _MOST_BUSES_TIMES_OUTAGES // bus_count):
        raise InputError(
            f"problem.outages: {len(kept):,} outages are too many for {bus_count:,} buses, since "
            f"every candidate needs a power flow for each. List at most {most:,} branches, such "
            "as the most heavily loaded: problem.outages=[1,5]."
        )
    warnings = [
        f"outages left out, since {reason}: {named('branch', branches.ids[left_out])}."
        for left_out, reason in (
            (already_open, "the branch is out of service already"),
            (splitting, "each would split the network"),
        )
        if left_out
    ]
    if not kept:
        warnings.append("no outage is left, so only the intact network is checked.")
    return replace(model, outages=kept, splitting_branches=tuple(splitting)), warnings
