"""A solution as changes to its source, and the independent power flows that replay it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution
from hbmo_problems.grid.formats import PandapowerSource
from hbmo_problems.grid.network import Changes, Flow, island_labels
from hbmo_problems.grid.reference import PandapowerFlow
from hbmo_problems.grid.solved import shared_mvar
from hbmo_problems.opf.model import AnyOutage, GeneratorOutage, OpfModel, Outage, settings_of


class RebuiltNet:
    """A pandapower net made from the model, for a source that has none."""

    def __init__(self, model: OpfModel) -> None:
        self._model, self._keys = model, settings_of(model)
        self._flow = PandapowerFlow(
            model.network,
            model.slack,
            [tap.element for tap in model.taps],
            [capacitor.element for capacitor in model.capacitors],
            further_slacks=model.further_slacks,
        )

    def solve(
        self, solution: Solution, outage: AnyOutage | None = None, near: Flow | None = None
    ) -> Flow | None:
        """None if the power flow does not converge. It may start from `near`.

        Where a generator is lost, the slack's output in the solution counts too.
        """
        lost = outage.generator if isinstance(outage, GeneratorOutage) else None
        return self._flow.solve(
            solution["p_mw"],
            solution["vm_pu"],
            [solution["tap"][key] for key in self._keys["tap"]],
            [solution["shunt_mvar"][key] for key in self._keys["shunt_mvar"]],
            outage.branch if isinstance(outage, Outage) else None,
            near,
            q_mvar=solution.get("q_mvar"),
            lost_generator=lost,
            participation=None if lost is None else _weights(self._model, lost),
        )


class OwnNet:
    """The user's own net, so that a mistake in reading it shows as a disagreement too."""

    def __init__(self, model: OpfModel, source: PandapowerSource) -> None:
        self._model, self._source = model, source

    def solve(
        self, solution: Solution, outage: AnyOutage | None = None, near: Flow | None = None
    ) -> Flow | None:
        model, changes = self._model, _changes_of(self._model, solution)
        if isinstance(outage, GeneratorOutage):
            weights = _weights(model, outage.generator)
            changes = replace(changes, lost_generator=outage.generator, participation=weights)
        elif outage and outage.is_branch:
            closed = self._source.network.branches.in_service.copy()
            closed[outage.branch] = False
            changes = replace(changes, closed=closed)
        elif outage:
            changes = replace(changes, lost_circuit=outage.branch)
        flow = self._source.pandapower_flow(changes)
        return _with_slacks_at_zero(model, flow) if flow and model.further_slacks else flow


def _weights(model: OpfModel, lost: int) -> FloatArray:
    shares = model.shares_after(lost)
    return np.array([shares.get(at, 0.0) for at in range(len(model.network.generators.ids))])


def _with_slacks_at_zero(model: OpfModel, flow: Flow) -> Flow:
    islands, voltage_pu = island_labels(model.network), flow.voltage_pu.copy()
    for bus in model.network.generators.bus[list(model.further_slacks)]:
        voltage_pu[islands == islands[bus]] *= np.exp(-1j * np.angle(voltage_pu[bus]))
    return replace(flow, voltage_pu=voltage_pu)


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
    model: OpfModel, solution: Solution, flow: Flow | None, outputs_mw: Mapping[int, float]
) -> Changes:
    """With what the power flow found: the generators' MW and MVAr, and the voltages."""
    changes = _changes_of(model, solution)
    if flow is None:
        return changes
    p_mw, q_mvar = np.array(changes.p_mw), np.array(changes.q_mvar)
    p_mw[list(outputs_mw)] = list(outputs_mw.values())
    shared = shared_mvar(model.network, flow.generation_mva.imag, q_mvar)
    q_mvar = np.where(model.network.generators.holds_voltage, shared, q_mvar)
    return replace(changes, p_mw=p_mw, q_mvar=q_mvar, voltage_pu=flow.voltage_pu)


def reactive_generation_mvar(model: OpfModel, solution: Solution, flow: Flow) -> FloatArray:
    """For each bus, of the generators that hold its voltage."""
    mvar = flow.generation_mva.imag.copy()
    for at in model.static:
        mvar[model.network.generators.bus[at]] -= solution["q_mvar"][at]
    return mvar
