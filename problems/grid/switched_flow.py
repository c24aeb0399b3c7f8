"""The fast power flow of a network in which each row opens and closes some branches."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.fast import Flows, PowerFlow
from hbmo_problems.grid.network import Network, island_labels, without_buses


class SwitchedFlow:
    """A `PowerFlow` prepared with all the branches in `switched` closed, of which rows open some.

    A branch that the source has open at one end hangs from the other until a row closes it. It is
    there twice, as it hangs and as it is when closed, and each row has one of the two.
    """

    def __init__(
        self,
        network: Network,
        slack_rad: Mapping[int, float],
        tapped: IntArray,
        compensated: IntArray,
        switched: IntArray,
    ) -> None:
        """`slack_rad` is by bus, and its first is at 0. All of `switched` can be closed."""
        buses, branches = network.buses, network.branches
        self._hangs = branches.in_service & ~branches.is_closed
        self._twins = twins = switched[self._hangs[switched]]
        columns: dict[str, Any] = {
            name: np.append(values, values[twins])
            for name, values in vars(branches).items()
            if isinstance(values, np.ndarray) and values.ndim == 1
        }
        columns["in_service"][switched] = True
        for name, ends in zip(("from_bus", "to_bus"), branches.ends_if_closed, strict=True):
            columns[name][len(branches.ids) :] = ends[twins]
        network = replace(
            network,
            buses=replace(buses, in_service=buses.in_service | buses.is_auxiliary),
            branches=replace(branches, **columns),
        )
        islands = island_labels(network)
        network = without_buses(network, ~np.isin(islands, islands[list(slack_rad)]))
        _, self._shared_taps, tapped_twins = np.intersect1d(tapped, twins, return_indices=True)
        tapped = np.append(tapped, len(branches.ids) + tapped_twins)
        slack, *others = slack_rad
        further = {bus: slack_rad[bus] for bus in others}
        self._flow = PowerFlow(
            network, slack, tapped.tolist(), compensated.tolist(), further, switches=True
        )
        self.held_buses = self._flow.held_buses

    def solve(
        self,
        injection_pu: ComplexArray,
        vm_pu: FloatArray,
        ratio: FloatArray,
        susceptance_pu: FloatArray,
        *,
        load_pu: ComplexArray | None,
        closed: BoolArray | None,
    ) -> Flows:
        assert closed is not None
        count, twins = len(self._hangs), self._twins
        sections = np.hstack([closed ^ self._hangs, closed[:, twins]])
        ratio = np.hstack([ratio, ratio[:, self._shared_taps]])
        found = self._flow.solve(
            injection_pu, vm_pu, ratio, susceptance_pu, load_pu=load_pu, closed=sections
        )
        for flow_pu in (found.from_pu, found.to_pu):
            flow_pu[:, twins] += flow_pu[:, count:]
        return found._replace(from_pu=found.from_pu[:, :count], to_pu=found.to_pu[:, :count])
