"""Which outages a model is secured against, and why any other is left out."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Directory, Network, island_labels, splitting_branches
from hbmo_problems.listing import listed
from hbmo_problems.opf.model import (
    SPLITS,
    EmergencyLimits,
    OpfModel,
    Outage,
    is_transformer_outage,
    outage_key,
)

_REASONS = {
    "out of service": "the branch is out of service already",
    SPLITS: "each would split the network",
    "stays magnetised": "a winding that carries its transformer's iron loss cannot go alone",
}
_MOST_BUSES_TIMES_OUTAGES = 500_000
_THREE_WINDINGS = re.compile(r"trafo3w[\s_:]*\d+", re.IGNORECASE)


def chosen_outages(
    network: Network,
    names: Sequence[int | str] | Literal["all"],
    limits: EmergencyLimits,
    *,
    common_mode: bool = False,
    by_winding: bool = False,
) -> list[Outage]:
    """In the network's order, each once.

    With `common_mode`, a branch's circuits go together. With `by_winding`, `all` means each winding
    of a three-winding transformer, as it does anyway where the whole would split the network.
    """
    branches = network.branches

    def of_branch(at: int) -> Outage:
        return Outage(at, limits, is_branch=common_mode or bool(branches.windings(at)))

    if names == "all":
        live = np.flatnonzero(branches.in_service).tolist()
        firsts = set() if by_winding else {hv for at in live for hv in branches.windings(at)[:1]}
        chosen = {Outage(at, limits) for at in firsts}
        whole = [at for at in firsts if not _transformer_splits(network, at)]
        covered = {winding for at in whole for winding in branches.windings(at)}
        chosen |= {of_branch(at) for at in live if at not in covered}
    else:
        if not branches.labels:
            _check_numbers(branches.ids.tolist(), [n for n in names if isinstance(n, int)])
        directory, chosen, faults = Directory(branches), set(), []
        for name in names:
            try:
                if _THREE_WINDINGS.fullmatch(str(name)):
                    chosen.add(Outage(directory.find(f"{name} hv"), limits))
                else:
                    chosen.add(of_branch(directory.find(name)))
            except ValueError as error:
                faults.append(f"problem.outages: {error}")
        if faults:
            raise InputError(*faults)
    return sorted(chosen, key=lambda outage: (outage.branch, outage.is_branch))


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
    network = model.network
    splits = splitting_branches(network)
    judged = [(outage, _obstacle(network, outage, splits)) for outage in outages]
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
            names = listed([key if isinstance(key, str) else f"branch {key}" for key in keys])
            warnings.append(f"outages left out, since {reason}: {names}.")
    if not kept:
        raise InputError(
            "problem.outages: no outage is left to check, so this is no N-1 study. List branches "
            "that the network can lose, or set problem.outages=[] for the intact network alone.",
            *(f"problem.outages: {warning}" for warning in warnings),
        )
    return replace(model, outages=kept, left_out=left_out), warnings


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
    return len(set(island_labels(rest)[network.buses.is_shown])) > 1
