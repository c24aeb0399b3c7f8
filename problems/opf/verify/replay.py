"""A solution as changes to its source, and the independent power flows that replay it."""

from dataclasses import replace

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution
from hbmo_problems.grid.formats import PandapowerSource
from hbmo_problems.grid.network import Changes, Flow
from hbmo_problems.grid.reference import PandapowerFlow
from hbmo_problems.grid.solved import shared_mvar
from hbmo_problems.opf.model import OpfModel, Outage, settings_of


class RebuiltNet:
    """A pandapower net made from the model, for a source that has none."""

    def __init__(self, model: OpfModel) -> None:
        self._keys = settings_of(model)
        self._flow = PandapowerFlow(
            model.network,
            model.slack,
            [tap.element for tap in model.taps],
            [capacitor.element for capacitor in model.capacitors],
        )

    def solve(
        self, solution: Solution, outage: Outage | None = None, near: Flow | None = None
    ) -> Flow | None:
        """None if the power flow does not converge. It may start from `near`."""
        return self._flow.solve(
            solution["p_mw"],
            solution["vm_pu"],
            [solution["tap"][key] for key in self._keys["tap"]],
            [solution["shunt_mvar"][key] for key in self._keys["shunt_mvar"]],
            outage.branch if outage else None,
            near,
        )


class OwnNet:
    """The user's own net, so that a mistake in reading it shows as a disagreement too."""

    def __init__(self, model: OpfModel, source: PandapowerSource) -> None:
        self._model, self._source = model, source

    def solve(
        self, solution: Solution, outage: Outage | None = None, near: Flow | None = None
    ) -> Flow | None:
        changes = _changes_of(self._model, solution)
        if outage and outage.is_branch:
            closed = self._source.network.branches.in_service.copy()
            closed[outage.branch] = False
            changes = replace(changes, closed=closed)
        elif outage:
            changes = replace(changes, lost_circuit=outage.branch)
        return self._source.pandapower_flow(changes)


def _changes_of(model: OpfModel, solution: Solution) -> Changes:
    """The set points alone. A bus holds the voltage of its first generator."""
    generators, settings = model.network.generators, settings_of(model)
    holding = np.flatnonzero(generators.holds_voltage)
    buses, first = np.unique(generators.bus[holding], return_index=True)
    bus_vm_pu = np.full(len(model.network.buses.ids), np.nan)
    bus_vm_pu[buses] = np.array(solution["vm_pu"])[holding[first]]
    q_mvar = np.full(len(generators.ids), np.nan)
    q_mvar[model.static] = [solution["q_mvar"][at] for at in model.static]
    taps, capacitors = (
        {control.element: solution[quantity][key] for key, control in settings[quantity].items()}
        for quantity in ("tap", "shunt_mvar")
    )
    return Changes(
        p_mw=np.where(generators.in_service, solution["p_mw"], np.nan),
        q_mvar=q_mvar,
        vm_pu=np.where(generators.holds_voltage, bus_vm_pu[generators.bus], np.nan),
        ratios=taps,
        capacitors_mvar=capacitors,
    )


def solved_changes(
    model: OpfModel, solution: Solution, flow: Flow | None, slack_mw: float | None
) -> Changes:
    """With what the power flow found: the slack's MW, the generators' MVAr, and the voltages."""
    changes = _changes_of(model, solution)
    if flow is None:
        return changes
    p_mw, q_mvar = np.array(changes.p_mw), np.array(changes.q_mvar)
    p_mw[model.slack] = slack_mw
    shared = shared_mvar(model.network, flow.generation_mva.imag, q_mvar)
    q_mvar = np.where(model.network.generators.holds_voltage, shared, q_mvar)
    return replace(changes, p_mw=p_mw, q_mvar=q_mvar, voltage_pu=flow.voltage_pu)


def reactive_generation_mvar(model: OpfModel, solution: Solution, flow: Flow) -> FloatArray:
    """For each bus, of the generators that hold its voltage."""
    mvar = flow.generation_mva.imag.copy()
    for at in model.static:
        mvar[model.network.generators.bus[at]] -= solution["q_mvar"][at]
    return mvar
