"""Loadings and voltages after the outages, from which tables and plot take the worst."""

from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.network import Network
from hbmo_problems.opf.ratings import branch_loading
from hbmo_problems.opf.verifier import OutageState, Replay


class AfterOutages(NamedTuple):
    """One row for each outage that converges, and one column a bus or branch."""

    states: list[OutageState]
    vm_pu: FloatArray
    """NaN for a bus that is not shown."""
    flow: FloatArray
    """In MVA or kA, at the end that is more loaded."""
    loading_pct: FloatArray
    """Of the normal rating, and 0 where there is none."""
    excess: FloatArray
    """Over the emergency rating, in tolerances."""


def after_outages(network: Network, replay: Replay) -> AfterOutages | None:
    solved = [(state, state.flow) for state in replay.outages if state.flow is not None]
    if not solved:
        return None
    loadings = [branch_loading(network, flow) for _, flow in solved]
    return AfterOutages(
        [state for state, _ in solved],
        np.where(network.buses.is_shown, np.abs([flow.voltage_pu for _, flow in solved]), np.nan),
        np.array([loading.value for loading in loadings]),
        np.array([loading.percent for loading in loadings]),
        np.array([branch_loading(state.network, flow).excess for state, flow in solved]),
    )
