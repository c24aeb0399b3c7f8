"""When optimal power flow offers its sparse program, and what an iteration on it costs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.search.genes import GeneLayout

if TYPE_CHECKING:
    from hbmo_problems.opf.search.program import OpfProgram

# From these sizes the barrier method is sooner than dense SQP, which is better at discrete choices.
_FEWEST_BUSES, _FEWEST_BUSES_WITH_CHOICES, _FEWEST_VARIABLES = 100, 250, 300
# Below this, compiling a kernel takes longer than it will ever save.
_FEWEST_BUSES_TO_COMPILE = 1000
# In power flows: an iteration for each state of the network, and its overhead times the buses.
_ITERATION_COST, _OVERHEAD = 35.0, 12_000.0
# How much dearer each state gets with every further one, since all share the set points.
_COUPLING = 0.8
# What a broken outage adds to the violation, and the excesses between which that sets in.
_BROKEN, _ONSET_PU = 100.0, (1e-5, 1e-3)


class OpfPrograms:
    """The `SparseModel`, whose scenarios are the outages."""

    def __init__(
        self,
        model: OpfModel,
        layout: GeneLayout,
        flow: PowerFlow,
        outage_violations: Callable[[FloatArray], FloatArray],
    ) -> None:
        self._model, self._layout, self._flow = model, layout, flow
        self.scenario_violations, self.scenario_count = outage_violations, len(model.outages)
        self._buses = len(flow.grid.nodes.bus)
        has_choices = layout.space.stepped.any() or model.zones or model.valve_points or model.fuels
        fewest = _FEWEST_BUSES_WITH_CHOICES if has_choices else _FEWEST_BUSES
        self.is_large = self._buses >= fewest or len(layout.space) >= _FEWEST_VARIABLES

    def iteration_cost(self, outages: int) -> float:
        """In evaluations, each of which solves every outage."""
        return self.work(outages) / self._buses / (1 + self.scenario_count)

    def work(self, outages: int) -> float:
        """Of an iteration with so many of them, in power flows times buses."""
        states = (1 + outages) * (1 + _COUPLING * outages)
        return _ITERATION_COST * states * self._buses + _OVERHEAD

    def program(self, scenarios: Sequence[int]) -> OpfProgram:
        # Imported late, so that small jobs wait for neither QDLDL nor SciPy's sparse arrays.
        from hbmo_problems.opf.search.program import OpfProgram

        return OpfProgram(
            *(self._model, self._layout, self._flow, scenarios),
            iteration_cost=self.iteration_cost(len(scenarios)),
            compiled=self._buses >= _FEWEST_BUSES_TO_COMPILE,
        )

    def load_kernels(self) -> None:
        if self.is_large:
            from hbmo_problems.opf.search.program.flows import load_kernel

            load_kernel(compiled=self._buses >= _FEWEST_BUSES_TO_COMPILE)


def with_broken_states(violation: FloatArray, of_outages: FloatArray) -> FloatArray:
    """The violation of a large network, in which the fewest broken outages come first.

    A plain sum would have the intact network and sound outages give way to one that is hopeless.
    """
    # In order, so that no row's sum depends on its batch.
    intact = violation - of_outages.cumsum(axis=0)[-1]
    count = np.interp(of_outages, _ONSET_PU, (0, 1)).cumsum(axis=0)[-1]
    count += np.interp(intact, _ONSET_PU, (0, len(of_outages) + 1))
    return np.asarray(violation + _BROKEN * count)
