"""The user's own model in OpenDSS, with the regulators' rule stated plainly in volts and amps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hbmo_problems.estimation.model import MOST_CONTROL_ACTIONS, EstimationModel, Meter, meter_zones
from hbmo_problems.estimation.model.feeder import Relay, relays_of
from hbmo_problems.estimation.model.original import OriginalScript
from hbmo_problems.estimation.verify.power_flow import NoStateError, PhaseFlow, complexes
from hbmo_problems.grid.formats.opendss.circuit import SOLVER_LIMITS, SWITCHING_CLASSES

# Rounding keeps a model with very small impedances from settling to the first.
_TOLERANCES_PU = (1e-10, 1e-8)
_MOST_FOLLOWING_ROUNDS = 20
# So many meters may show that a regulator is stuck outside its band.
_OUTVOTING_METERS = 3


class ScriptSimulation:
    """A user's script, with its regulators. For use within one task of `with_engine`."""

    def __init__(
        self,
        dss: Any,
        model: EstimationModel,
        original: OriginalScript,
        p_kw: Mapping[str, float],
        source_pu: float | None = None,
    ) -> None:
        self._dss, self._model, self._original = dss, model, original
        self._circuit = circuit = original.script.run(dss)
        self._control_mode = circuit.option("controlmode")
        # The taps are part of the answer.
        dss.Command("disable regcontrol.*")
        dss.Command(f"set controlmode=off {SOLVER_LIMITS}")
        # All phases of one transformer move together.
        self._relays = {relay.unit: relay for relay in relays_of(model.feeder)}
        self._taps = {unit: relay.changer.start_tap for unit, relay in self._relays.items()}
        self.capacitors_on: list[bool] = []
        for name, value in p_kw.items():
            self.set_unknown(name, value)
        if source_pu is not None:
            self.set_source(source_pu)
        circuit.rebuild()
        at = {name.casefold(): place for place, name in enumerate(dss.Circuit.AllNodeNames())}
        buses = model.feeder.buses
        nodes = [(number, phase) for number, bus in enumerate(buses) for phase in bus.phases]
        self._nodes = tuple(np.transpose(nodes))
        self._places = [at[f"{buses[bus].name}.{phase + 1}".casefold()] for bus, phase in nodes]
        self._base_v = np.array([[1000 * bus.phase_kv] for bus in buses])

    @property
    def taps(self) -> dict[int, list[float]]:
        units = self._model.feeder.transformers
        return {unit: [tap] * len(units[unit].phases) for unit, tap in sorted(self._taps.items())}

    def set_unknown(self, name: str, p_kw: float) -> None:
        for command in self._original.power_edits(name, p_kw):
            self._dss.Command(command)

    def set_source(self, source_pu: float) -> None:
        self._dss.Command(self._original.source_edit(source_pu))

    def come_to_rest(self) -> PhaseFlow:
        flow = self._obey_relays()
        resting = self._taps
        followed = self._follow_meters(flow)
        if followed and self._misfit(followed) < self._misfit(flow):
            flow = followed
        else:
            self._set_taps(resting)
        self._check_protection()
        return flow

    def _check_protection(self) -> None:
        """A state in which a fuse blows, or a relay trips, is not one that the feeder keeps."""
        if self._control_mode == "off" or not any(self._circuit.enabled(*SWITCHING_CLASSES)):
            return
        switched = self._circuit.switched_by(f"solve controlmode={self._control_mode}")
        self._dss.Command("set controlmode=off")
        if switched:
            raise NoStateError(f"the model's fuses, relays or switch controls switch {switched[0]}")

    def solve(self) -> PhaseFlow:
        """With the taps held."""
        dss = self._dss
        voltage_v = np.zeros((len(self._base_v), 3), dtype=np.complex128)
        is_solved = any(self._settles(tolerance) for tolerance in _TOLERANCES_PU)
        if is_solved:
            voltage_v[self._nodes] = complexes(dss.Circuit.AllBusVolts())[self._places]
        if not (is_solved and np.isfinite(voltage_v).all()):
            raise NoStateError("the power flow does not converge")
        supply_a = np.zeros_like(voltage_v)
        for supply in self._original.supplies:
            dss.Circuit.SetActiveElement(supply.element)
            entering_a = complexes(dss.CktElement.Currents())[list(supply.conductors)]
            np.subtract.at(supply_a[supply.bus], list(supply.phases), entering_a)
        return PhaseFlow(voltage_v, supply_a, np.abs(voltage_v) / self._base_v)

    def _settles(self, tolerance_pu: float) -> bool:
        try:
            self._dss.Command(f"solve tolerance={tolerance_pu}")
        except self._dss.DSSException:
            return False
        return bool(self._dss.Solution.Converged())

    def _obey_relays(self) -> PhaseFlow:
        for _ in range(MOST_CONTROL_ACTIONS + 1):
            flow = self.solve()
            wanted = self._moved({u: _relay_step(r, flow) for u, r in self._relays.items()})
            if not wanted:
                return flow
            first = min(self._relays[unit].turn for unit in wanted)
            self._set_taps({u: tap for u, tap in wanted.items() if self._relays[u].turn == first})
        raise NoStateError(f"the controls do not rest within {MOST_CONTROL_ACTIONS} actions")

    def _follow_meters(self, flow: PhaseFlow) -> PhaseFlow | None:
        """The taps' other resting place, nearer to what the voltage meters say, if there is one."""
        zones, meters = meter_zones(self._model), self._model.meters
        for done in range(_MOST_FOLLOWING_ROUNDS if zones else 0):
            steps = {
                unit: _meter_step(
                    relay, self._taps[unit], [meters[m] for m in zones.get(unit, ())], flow
                )
                for unit, relay in self._relays.items()
            }
            if not (wanted := self._moved(steps)):
                return flow if done else None
            self._set_taps(wanted)
            try:
                flow = self.solve()
            except NoStateError:
                break
        return None

    def _moved(self, steps: Mapping[int, int]) -> dict[int, float]:
        changers = {unit: relay.changer for unit, relay in self._relays.items()}
        wanted = {
            unit: min(max(self._taps[unit] + step, changers[unit].min_tap), changers[unit].max_tap)
            for unit, step in steps.items()
        }
        return {unit: tap for unit, tap in wanted.items() if tap != self._taps[unit]}

    def _set_taps(self, taps: Mapping[int, float]) -> None:
        for unit, tap in taps.items():
            if tap != self._taps[unit]:
                ratio = 1 + self._relays[unit].changer.step_pu * tap
                self._dss.Command(self._original.tap_edit(unit, ratio))
        self._taps = {**self._taps, **taps}

    def _misfit(self, flow: PhaseFlow) -> float:
        meters = self._model.meters
        pairs = zip(meters, flow.readings(meters), strict=True)
        return sum(m.weight * ((m.value - reading) / m.sigma) ** 2 for m, reading in pairs)


def _shortfall_v(relay: Relay, flow: PhaseFlow) -> tuple[float, float]:
    """How far the relay's voltage is below its setting, and how much it expects of a tap."""
    changer, node = relay.changer, (relay.bus, relay.sensed_phase)
    assert changer.control is not None
    drop_v = changer.compensator_v * flow.supply_a[node] / changer.ct_primary_a
    seen_v = abs(flow.voltage_v[node] / changer.pt_ratio - drop_v)
    return changer.set_v - seen_v, changer.step_pu * changer.control.winding_v / changer.pt_ratio


def _relay_step(relay: Relay, flow: PhaseFlow) -> int:
    """As OpenDSS in its static mode: seven tenths of the way to the setting, or at least a tap."""
    short_v, tap_v = _shortfall_v(relay, flow)
    needed = round(abs(short_v) / tap_v)
    if abs(short_v) <= relay.changer.band_v / 2 or not needed or not relay.changer.control:
        return 0
    return min(max(7 * needed // 10, 1), relay.changer.control.most_taps) * (
        1 if short_v > 0 else -1
    )


def _meter_step(relay: Relay, tap: float, meters: Sequence[Meter], flow: PhaseFlow) -> int:
    """By absolute errors, so that one bad meter cannot outvote several good ones."""
    short_v, tap_v = _shortfall_v(relay, flow)
    reach_v = (relay.changer.band_v + tap_v) / 2 if len(meters) < _OUTVOTING_METERS else np.inf
    if abs(short_v) > reach_v:
        return 1 if short_v > 0 else -1
    vm_pu = flow.readings(meters)
    errors = np.array([meter.value for meter in meters]) - vm_pu
    scales = np.array([meter.weight**0.5 / meter.sigma for meter in meters])
    rises = vm_pu * relay.changer.step_pu / (1 + relay.changer.step_pu * tap)
    for step in (1, -1):
        gain = scales @ (abs(errors) - abs(errors - step * rises))
        if gain > scales @ rises / 10 and abs(short_v - step * tap_v) <= reach_v:
            return step
    return 0
