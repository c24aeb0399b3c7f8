"""What is to be reconfigured, and to what end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import sqrt
from typing import Literal, get_args

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.grid.network import Network

Objective = Literal["loss_kw", "voltage_deviation_pu", "switch_operations", "load_balance_a"]
OBJECTIVES: tuple[Objective, ...] = get_args(Objective)
LABELS = {
    "loss_kw": "loss (kW)",
    "voltage_deviation_pu": "voltage deviation (pu)",
    "switch_operations": "switch operations",
    "load_balance_a": "load balance (A)",
}
CURRENT_TOLERANCE_A = 1e-6
VOLTAGE_TOLERANCE_PU = 1e-6


@dataclass(frozen=True)
class ReconfigurationModel:
    """The network's branches in service are those closed at first, and its ratings limit current.

    A reference bus is a source, at the voltage of its first generator in service. Generators on
    other buses give their set output. Every bus in service has a base voltage, and no branch has
    zero impedance.
    """

    network: Network
    switchable: BoolArray
    """For each branch. Never one that touches a bus out of service."""
    objectives: tuple[Objective, ...] = ("loss_kw",)
    """One is minimised. Of several, the smallest membership is maximised."""
    memberships: Mapping[Objective, tuple[float, float]] = field(default_factory=dict)
    """Where there are several objectives, each one's `f_min` and its larger `f_max`."""
    voltage_limits: bool = False

    @property
    def is_fuzzy(self) -> bool:
        return len(self.objectives) > 1

    def shortfall(self, criteria: FloatArray) -> FloatArray:
        """For each row of the objectives' values, 1 less its satisfaction, before clipping."""
        best, worst = np.array([self.memberships[name] for name in self.objectives]).T
        return np.asarray(((criteria - best) / (worst - best)).max(axis=1))

    @property
    def sources(self) -> dict[int, int]:
        """The position of each source bus, and of the generator that sets its voltage."""
        generators, sources = self.network.generators, dict[int, int]()
        for generator in np.flatnonzero(generators.in_service).tolist():
            if self.network.buses.is_reference[bus := int(generators.bus[generator])]:
                sources.setdefault(bus, generator)
        return sources

    @property
    def base_a(self) -> FloatArray:
        """For each branch, the amperes of 1 pu. A transformer's are those of its low side."""
        buses, branches = self.network.buses, self.network.branches
        base_kv = np.minimum(buses.base_kv[branches.from_bus], buses.base_kv[branches.to_bus])
        return 1000 * self.network.base_mva / (sqrt(3) * np.where(base_kv > 0, base_kv, np.nan))
