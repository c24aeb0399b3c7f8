"""The local controls, stated plainly in volts and amps, over OpenDSS's power flow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.model.feeder import MOST_CONTROL_ACTIONS, TapChanger
from hbmo_problems.estimation.verify.power_flow import NoStateError, OpenDssCircuit, PhaseFlow

_HELD_PU = 1e-9
_TRIAL_KVAR = 0.1
_MOST_NEWTON_STEPS = 30
_MOST_PIVOTS = 1000


class TableSimulation:
    """A feeder from tables, with its controls. For use within one task of `with_engine`."""

    def __init__(
        self,
        dss: Any,
        model: EstimationModel,
        p_kw: Mapping[str, float],
        source_pu: float | None = None,
    ) -> None:
        self._feeder = feeder = model.feeder
        self._unknowns = {unknown.name: unknown for unknown in model.unknowns}
        self._circuit = OpenDssCircuit(dss, feeder)
        self.taps = {
            number: [changer.start_tap for changer in unit.tap_changers]
            for number, unit in enumerate(feeder.transformers)
            if unit.tap_changers
        }
        self.capacitor_steps = [int(bank.starts_on) for bank in feeder.capacitors]
        self._controls = [
            (number, control)
            for number, unit in enumerate(feeder.generators)
            for control in unit.controls
        ]
        self._kvar = np.array([np.clip(0.0, c.min_kvar, c.max_kvar) for _, c in self._controls])
        self._dg_scale: dict[str, float] = {}
        for number, load in enumerate(feeder.loads):
            self._circuit.set_load(number, load.power_kva)
        for name, value in p_kw.items():
            self.set_unknown(name, value)
        if source_pu is not None:
            self.set_source(source_pu)
        for number in self.taps:
            self._set_taps(number)
        for number, on in enumerate(self.capacitor_steps):
            self._circuit.switch(number, bool(on))

    def set_source(self, source_pu: float) -> None:
        self._circuit.set_source(source_pu)

    def set_unknown(self, name: str, p_kw: float) -> None:
        scale = p_kw / self._unknowns[name].mean_kw
        if self._unknowns[name].kind == "dg":
            self._dg_scale[name] = scale
            return
        for number, load in enumerate(self._feeder.loads):
            if load.name == name:
                self._circuit.set_load(number, scale * load.power_kva)

    def come_to_rest(self) -> PhaseFlow:
        for _ in range(MOST_CONTROL_ACTIONS + 1):
            flow = self.solve()
            if not (self._move_taps(flow) or self._switch_capacitor(flow)):
                return flow
        raise NoStateError(f"the controls do not rest within {MOST_CONTROL_ACTIONS} actions")

    def solve(self) -> PhaseFlow:
        """With taps and capacitors held. Newton's method finds the PV units' reactive powers."""
        if not self._controls:
            return self._solve_at(self._kvar)
        low, high = np.array([(c.min_kvar, c.max_kvar) for _, c in self._controls]).T
        for _ in range(_MOST_NEWTON_STEPS):
            flow = self._solve_at(self._kvar)
            error = self._voltage_errors(flow)
            resting = np.where(error < 0, self._kvar >= high, self._kvar <= low)
            if (resting | (np.abs(error) < _HELD_PU)).all():
                return flow
            trials = self._kvar + _TRIAL_KVAR * np.eye(len(error))
            errors = np.array([self._voltage_errors(self._solve_at(kvar)) for kvar in trials])
            slopes = (errors - error).T / _TRIAL_KVAR
            self._kvar = _limited_root(slopes, error - slopes @ self._kvar, low, high)
        raise NoStateError("the generators cannot settle on their voltages")

    def _solve_at(self, kvar: FloatArray) -> PhaseFlow:
        output_kva = [
            {
                phase: self._dg_scale.get(unit.name, 1.0) * power_kva
                for phase, power_kva in zip(unit.phases, unit.power_kva, strict=True)
            }
            for unit in self._feeder.generators
        ]
        for (number, control), q_kvar in zip(self._controls, kvar, strict=True):
            for phase in control.phases:
                output_kva[number][phase] += 1j * q_kvar
        for number, by_phase_kva in enumerate(output_kva):
            self._circuit.set_generation(number, by_phase_kva)
        if (flow := self._circuit.solve()) is None:
            raise NoStateError("the power flow does not converge")
        return flow

    def _voltage_errors(self, flow: PhaseFlow) -> FloatArray:
        units = self._feeder.generators
        return np.array(
            [flow.vm_pu[units[n].bus, list(c.phases)].mean() - c.set_pu for n, c in self._controls]
        )

    def _move_taps(self, flow: PhaseFlow) -> bool:
        for number, taps in self.taps.items():
            unit = self._feeder.transformers[number]
            voltage_v, current_a = flow.voltage_v[unit.to_bus], flow.supply_a[unit.to_bus]
            wanted = [
                _wanted_tap(changer, tap, voltage_v[phase], current_a[phase])
                for phase, changer, tap in zip(unit.phases, unit.tap_changers, taps, strict=True)
            ]
            if wanted != taps:
                self.taps[number] = wanted
                self._set_taps(number)
                return True
        return False

    def _set_taps(self, number: int) -> None:
        unit, taps = self._feeder.transformers[number], self.taps[number]
        for phase, changer, tap in zip(unit.phases, unit.tap_changers, taps, strict=True):
            self._circuit.set_ratio(number, phase, 1 + changer.step_pu * tap)

    def _switch_capacitor(self, flow: PhaseFlow) -> bool:
        for number, bank in enumerate(self._feeder.capacitors):
            on, mean_pu = (
                self.capacitor_steps[number],
                flow.vm_pu[bank.bus, list(bank.phases)].mean(),
            )
            if (on and mean_pu > bank.off_above_pu) or (not on and mean_pu < bank.on_below_pu):
                self.capacitor_steps[number] = int(not on)
                self._circuit.switch(number, not on)
                return True
        return False


def _wanted_tap(changer: TapChanger, tap: float, voltage_v: complex, current_a: complex) -> float:
    drop_v = changer.compensator_v * current_a / changer.ct_primary_a
    error_v = abs(voltage_v / changer.pt_ratio - drop_v) - changer.set_v
    if abs(error_v) <= changer.band_v / 2:
        return tap
    return min(tap + 1, changer.max_tap) if error_v < 0 else max(tap - 1, changer.min_tap)


def _limited_root(
    slopes: FloatArray, offset: FloatArray, low: FloatArray, high: FloatArray
) -> FloatArray:
    """The x at which each of slopes @ x + offset is 0 or pushes x against its limit.

    By principal pivoting, always on the first entry that is wrong.
    """
    side = np.zeros(len(offset))
    for _ in range(_MOST_PIVOTS):
        free = side == 0
        x = np.select([side < 0, side > 0], [low, high])
        x[free] = np.linalg.lstsq(slopes[np.ix_(free, free)], -(offset + slopes @ x)[free])[0]
        wrong = np.flatnonzero((x < low) | (x > high) | (side * (slopes @ x + offset) > 0))
        if not len(wrong):
            break
        first = wrong[0]
        side[first] = 0 if side[first] else 1 if x[first] > high[first] else -1
    return np.clip(x, low, high)
