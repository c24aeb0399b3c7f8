"""Loadings and voltages after the outages, from which tables and plot take the worst."""

from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.network import Network
from hbmo_problems.opf.verifier import OutageState, Replay


class AfterOutages(NamedTuple):
    """One row for each outage that converges, and one column a bus or branch."""

    states: list[OutageState]
    vm_pu: FloatArray
    """NaN for a bus out of service."""
    flow_mva: FloatArray
    """At the end where it is larger."""
    loading_pct: FloatArray
    """Of the normal rating, and 0 where there is none."""


def after_outages(network: Network, replay: Replay) -> AfterOutages | None:
    states = [state for state in replay.outages if state.flow is not None]
    flows = [state.flow for state in states if state.flow is not None]
    if not flows:
        return None
    vm_pu = np.abs([flow.voltage_pu for flow in flows])
    flow_mva = np.abs([(flow.from_mva, flow.to_mva) for flow in flows]).max(axis=1)
    return AfterOutages(
        states,
        np.where(network.buses.in_service, vm_pu, np.nan),
        flow_mva,
        100 * flow_mva / (network.branches.rating_pu * network.base_mva),
    )
