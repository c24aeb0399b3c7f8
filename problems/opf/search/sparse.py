"""When optimal power flow offers its sparse program, and what an iteration on it costs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count, takewhile
from typing import TYPE_CHECKING

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem.sparse import USUAL_SCENARIOS
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.search.genes import GeneLayout, gene_scale
from hbmo_problems.opf.search.limits import Measures, OutageLimits

if TYPE_CHECKING:
    from hbmo_problems.opf.search.program import OpfProgram

# From these sizes the barrier method is sooner than dense SQP, which is better at discrete choices.
_FEWEST_BUSES, _FEWEST_BUSES_WITH_OUTAGES, _FEWEST_BUSES_WITH_CHOICES = 100, 50, 250
_FEWEST_VARIABLES = 300
# Below this, compiling a kernel takes longer than it will ever save.
_FEWEST_BUSES_TO_COMPILE = 1000
# In power flows: an iteration for each state of the network, and its overhead times the buses.
_ITERATION_COST, _OVERHEAD = 75.0, 16_000.0
# How much dearer each state gets with every further one, since all share the set points.
_COUPLING = 0.5
# Outages that would take an iteration past this work are sketched, which costs as much as one.
_MOST_WORK, _SKETCHES = 1.2e6, 1
# Iterations: for the discrete search, and for each outage, alone and with the others.
_TO_ROUND, _TO_SCREEN, _TO_SECURE = 8000, 200, 200
# What a broken outage adds to the violation: by its excess, nothing, half at once, and then all.
_BROKEN, _ONSET = 100.0, ((1e-10, 2e-10, 1e-3), (0.0, 0.5, 1.0))


class OpfPrograms:
    """The `SparseModel`, whose scenarios are the outages."""

    def __init__(
        self,
        model: OpfModel,
        layout: GeneLayout,
        flow: PowerFlow,
        outage_violations: Callable[[FloatArray], FloatArray],
        after_outages: Callable[[FloatArray], tuple[FloatArray, Measures, OutageLimits]],
    ) -> None:
        self._model, self._layout, self._flow = model, layout, flow
        self.scenario_violations, self.scenario_count = outage_violations, len(model.outages)
        self._buses = len(flow.grid.nodes.bus)
        has_choices = layout.space.stepped.any() or model.zones or model.valve_points or model.fuels
        fewest = _FEWEST_BUSES_WITH_OUTAGES if model.outages else _FEWEST_BUSES
        fewest = _FEWEST_BUSES_WITH_CHOICES if has_choices else fewest
        self.is_large = self._buses >= fewest or len(layout.space) >= _FEWEST_VARIABLES
        self._after_outages = after_outages
        affordable = takewhile(lambda exact: self.work(exact) <= _MOST_WORK, count(1))
        self.most_exact = max(affordable, default=1)

    def iteration_cost(self, whole: int) -> float:
        return self.in_evaluations(self.work(whole))

    @property
    def ample_evaluations(self) -> float:
        """What the barrier worker seldom needs to converge."""
        outages, cost = self.scenario_count, self.iteration_cost
        # No more than is usual, since rivals spend this budget in full.
        together = cost(min(outages, self.most_exact + _SKETCHES, USUAL_SCENARIOS))
        securing = _TO_SCREEN * cost(1) + _TO_SECURE * together
        return _TO_ROUND * together + outages * securing

    def in_evaluations(self, work: float) -> float:
        """Each of them solves every outage."""
        return work / self._buses / (1 + self.scenario_count)

    def work(self, outages: int) -> float:
        """Of an iteration with so many of them, in power flows times buses."""
        states = (1 + outages) * (1 + _COUPLING * outages)
        return _ITERATION_COST * states * self._buses + _OVERHEAD

    def program(
        self, whole: Sequence[int], sketched: Sequence[int] = (), near: FloatArray | None = None
    ) -> OpfProgram:
        # Imported late, so that small jobs wait for neither QDLDL nor SciPy's sparse arrays.
        from hbmo_problems.opf.search.program import OpfProgram
        from hbmo_problems.opf.search.program.sketches import Fit

        fit, space = None, self._layout.space
        if near is not None:
            genes = space.clip(near[: len(space)] * gene_scale(self._model, self._layout))
            fit = Fit(near, *self._after_outages(genes))
        return OpfProgram(
            *(self._model, self._layout, self._flow, whole),
            iteration_cost=self.iteration_cost(len(whole) + _SKETCHES * (fit is not None)),
            compiled=self._buses >= _FEWEST_BUSES_TO_COMPILE,
            sketched=sketched,
            fit=fit,
        )

    def load_kernels(self) -> None:
        if self.is_large:
            from hbmo_problems.opf.search.program.flows import load_kernel

            load_kernel(compiled=self._buses >= _FEWEST_BUSES_TO_COMPILE)


def with_broken_states(violation: FloatArray, of_outages: FloatArray) -> FloatArray:
    """The violation in which the fewest broken outages come first.

    A plain sum would have the intact network and sound outages give way to one that is hopeless.
    """
    # In order, so that no row's sum depends on its batch.
    intact = violation - of_outages.cumsum(axis=0)[-1]
    broken = np.interp(of_outages, *_ONSET).cumsum(axis=0)[-1]
    broken += np.interp(intact, *_ONSET) * 2 * (len(of_outages) + 1)
    return np.asarray(violation + _BROKEN * broken)
