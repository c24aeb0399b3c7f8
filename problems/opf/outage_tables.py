"""The table of outages, and the columns that outages add to those of buses and branches."""

from dataclasses import replace

import numpy as np

from hbmo_problems.case import Table
from hbmo_problems.grid.network import Network
from hbmo_problems.opf.extremes import AfterOutages
from hbmo_problems.opf.model import OpfModel, Outage
from hbmo_problems.opf.names import branch_and_ends, key_of
from hbmo_problems.opf.outages import is_transformer_outage, outage_key
from hbmo_problems.opf.ratings import unit_of
from hbmo_problems.opf.verifier import Replay

_Row = list[str | float | None]
_OUTAGE_STATES = ("diverges", "broken", "binds", "secure")


def outage_table(model: OpfModel, replay: Replay, after: AfterOutages | None) -> Table:
    buses, branches = model.network.buses, model.network.branches
    worst: dict[Outage, _Row] = {}
    if after is not None:
        for state, percent, vm_pu in zip(after.states, after.loading_pct, after.vm_pu, strict=True):
            loaded, low, high = map(
                int, (percent.argmax(), np.nanargmin(vm_pu), np.nanargmax(vm_pu))
            )
            loading: _Row = [float(percent[loaded]), key_of(branches, loaded)]
            worst[state.outage] = [
                *(loading if percent.any() else [None] * 2),
                *(float(vm_pu[low]), key_of(buses, low), float(vm_pu[high]), key_of(buses, high)),
            ]
    ordered = sorted(
        replay.outages,
        key=lambda each: (
            _OUTAGE_STATES.index(each.state),
            -float(worst.get(each.outage, [0])[0] or 0),
        ),
    )
    listed = [(each.outage, each.state) for each in ordered]
    listed += [(outage, f"{why}, left out") for outage, why in model.left_out]
    rows: list[_Row] = [
        [*_name_and_ends(model.network, outage), state, *worst.get(outage, [None] * 6)]
        for outage, state in listed
    ]
    columns = (
        *("branch", "from_bus", "to_bus", "state", "loading_pct", "on_branch"),
        *("lowest_pu", "lowest_bus", "highest_pu", "highest_bus"),
    )
    return Table("outages", "Outages, the worst first", columns, rows)


def _name_and_ends(network: Network, outage: Outage) -> _Row:
    if is_transformer_outage(network, outage):
        return [outage_key(network, outage), None, None]
    return [*branch_and_ends(network, outage.branch)]


def with_worst_voltages(table: Table, network: Network, after: AfterOutages) -> Table:
    lost = [state.key for state in after.states]
    rows = [
        [*row, float(pu.min()), lost[pu.argmin()], float(pu.max()), lost[pu.argmax()]]
        for row, pu in zip(table.rows, after.vm_pu.T[network.buses.is_shown], strict=True)
    ]
    added = ("n1_lowest_pu", "n1_lowest_outage", "n1_highest_pu", "n1_highest_outage")
    return replace(table, columns=(*table.columns, *added), rows=rows)


def with_worst_flows(table: Table, network: Network, after: AfterOutages) -> Table:
    lost = [state.key for state in after.states]
    live = network.branches.in_service
    by_branch = zip(table.rows, after.flow.T[live], after.loading_pct.T[live], strict=True)
    rows = [
        [*row, float(flow.max()), float(percent.max()) or None, lost[flow.argmax()]]
        for row, flow, percent in by_branch
    ]
    added = (f"n1_flow_{unit_of(network).lower()}", "n1_loading_pct", "n1_outage")
    return replace(table, columns=(*table.columns, *added), rows=rows)
