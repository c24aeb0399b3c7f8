"""The user's own model in OpenDSS, whose controls act by themselves, and then follow the meters."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.model import EstimationModel, Meter
from hbmo_problems.estimation.model.circuit import GROUND, CurvedLoad, Node, Regulator
from hbmo_problems.estimation.model.original import OriginalScript
from hbmo_problems.estimation.verify.power_flow import NoStateError, PhaseFlow
from hbmo_problems.grid.formats.opendss.circuit import (
    MOST_CONTROL_ROUNDS,
    SOLVER_LIMITS,
    SWITCHING_CLASSES,
    Definition,
    complexes,
)
from hbmo_problems.grid.formats.opendss.syntax import is_yes, quoted

# Rounding keeps a model with very small impedances from settling to the first.
_TOLERANCES_PU = (1e-10, 1e-8)
_MOST_FOLLOWING_ROUNDS = 20
# So many meters may show that a regulator is stuck outside its band.
_OUTVOTING_METERS = 3


class ScriptSimulation:
    """A user's script, with its controls. For use within one task of `with_engine`."""

    def __init__(
        self,
        dss: Any,
        model: EstimationModel,
        original: OriginalScript,
        p_kw: Mapping[str, float],
        source_pu: float | None = None,
    ) -> None:
        self._dss, self._model, self._original = dss, model, original
        self._regulators, self._banks = model.circuit.regulators, model.circuit.banks
        self._circuit = circuit = original.script.run(dss)
        self._are_controls_on = circuit.option("controlmode") != "off"
        dss.Command(f"set controlmode=off {SOLVER_LIMITS}")
        for name, value in p_kw.items():
            self.set_unknown(name, value)
        if source_pu is not None:
            self.set_source(source_pu)
        circuit.rebuild()
        for bus in model.feeder.buses:
            dss.Circuit.SetActiveBus(bus.name)
            # With no base, a node's moves count against its voltage, so a neutral never settles.
            if not dss.Bus.kVBase():
                dss.Command(f"setkvbase bus={quoted(bus.name)} kvll={bus.base_kv!r}")
        self._positions: list[float] = []
        """The regulators' taps, and then the banks' steps."""
        self._places = {name.casefold(): at for at, name in enumerate(dss.Circuit.AllNodeNames())}
        buses = model.feeder.buses
        nodes = [(number, phase) for number, bus in enumerate(buses) for phase in bus.phases]
        self._nodes, self._node_places = tuple(np.transpose(nodes)), list(map(self._place, nodes))
        self._base_v = np.array([[bus.phase_v] for bus in buses])
        self._sources = [x.name for x in model.circuit.elements if x.kind == "source"]
        self._supplied, self._supply_places = self._supplies(nodes)

    @property
    def taps(self) -> dict[int, list[float]]:
        return {at: [self._positions[at]] * len(x.phases) for at, x in enumerate(self._regulators)}

    @property
    def capacitor_steps(self) -> list[int]:
        return [int(steps) for steps in self._positions[len(self._regulators) :]]

    def set_unknown(self, name: str, p_kw: float) -> None:
        for command in self._original.power_edits(name, p_kw):
            self._dss.Command(command)

    def set_source(self, source_pu: float) -> None:
        self._dss.Command(self._original.source_edit(source_pu))

    def come_to_rest(self) -> PhaseFlow:
        has_protection = any(self._circuit.enabled(*SWITCHING_CLASSES))
        self._let_controls_act(has_protection)
        self._positions = resting = self._present_positions()
        flow = self._solve_within_ranges()
        followed = self._follow_meters(flow)
        if followed and self._misfit(followed) < self._misfit(flow):
            if has_protection:
                self._dss.Commands(["disable regcontrol.*", "disable capcontrol.*"])
                self._let_controls_act(has_protection)
            return followed
        if self._positions != resting:
            self._move_to(resting)
            self._solve_within_ranges()
        return flow

    def solve(self) -> PhaseFlow:
        """With the controls held."""
        dss = self._dss
        voltage_v = np.zeros((len(self._base_v), 3), dtype=np.complex128)
        is_solved = any(self._settles(tolerance) for tolerance in _TOLERANCES_PU)
        if is_solved:
            voltage_v[self._nodes] = complexes(dss.Circuit.AllBusVolts())[self._node_places]
        if not (is_solved and np.isfinite(voltage_v).all()):
            raise NoStateError("the power flow does not converge")
        branches = [complexes(dss.PDElements.AllCurrents())] if dss.PDElements.Count() else []
        entering_a = np.concatenate([*map(self._entering_a, self._sources), *branches])
        supply_a = np.zeros_like(voltage_v)
        np.subtract.at(supply_a, self._supplied, entering_a[self._supply_places])
        named = {(m.element, m.bus, m.phase) for m in self._model.meters if m.element}
        element_a = {key: self._entering_at(*key) for key in named}
        return PhaseFlow(voltage_v, supply_a, np.abs(voltage_v) / self._base_v, element_a)

    def _place(self, node: Node) -> int:
        return self._places[f"{self._model.feeder.buses[node[0]].name}.{node[1] + 1}".casefold()]

    def _supplies(self, nodes: Sequence[Node]) -> tuple[tuple[Any, ...], list[int]]:
        """The supplied nodes, and where their currents are among the sources' and branches'."""
        branches, elements = self._dss.PDElements, self._model.circuit.elements
        names, sizes = list(self._sources), [len(x.nodes) for x in elements if x.kind == "source"]
        if branches.Count():
            names += branches.AllNames()
            sizes += np.multiply(branches.AllNumTerminals(), branches.AllNumConductors()).tolist()
        first = dict(zip(map(str.casefold, names), np.cumsum([0, *sizes]).tolist(), strict=False))
        found = [
            (*node, first[name] + conductor)
            for node in nodes
            for element, conductor in self._model.paths.conductors.get(node, ())
            if (name := elements[element].name.casefold()) in first
        ]
        buses, phases, places = np.array(found, dtype=int).reshape(-1, 3).T
        return (buses, phases), places.tolist()

    def _entering_a(self, element: str) -> ComplexArray:
        self._dss.Circuit.SetActiveElement(element)
        return complexes(self._dss.CktElement.Currents())

    def _entering_at(self, name: str, bus: int, phase: int) -> complex:
        conductors = self._circuit.element(name, Definition(name, "")).conductors
        node = self._model.feeder.buses[bus].name, phase
        return complex(self._entering_a(name)[[each == node for each in conductors]].sum())

    def _settles(self, tolerance_pu: float) -> bool:
        try:
            self._dss.Command(f"solve tolerance={tolerance_pu}")
        except self._dss.DSSException:
            return False
        return bool(self._dss.Solution.Converged())

    def _solve_within_ranges(self) -> PhaseFlow:
        """A CVR load jumps at the ends of its range, so that near one it can rest on either side.

        OpenDSS finds the side that it comes from. So all start with no ends to their ranges, and
        each gets its own back once it lies beyond them.
        """
        flow, loads = self.solve(), [x for x in self._model.circuit.loads if x.response.jumps]
        if not self._beyond_range(loads):
            return flow
        confined = {load.name: load.response for load in loads}

        def release(names: Iterable[str]) -> None:
            for name in sorted(names):
                own = confined.pop(name)
                self._dss.Command(
                    f"edit {quoted(name)} vminpu={own.min_pu!r} vmaxpu={own.max_pu!r}"
                )

        self._dss.Commands([f"edit {quoted(name)} vminpu=0.001 vmaxpu=1000" for name in confined])
        try:
            self.solve()
            while beyond := self._beyond_range([x for x in loads if x.name in confined]):
                release(beyond)
                self.solve()
        finally:
            release(confined)
        return self.solve()

    def _beyond_range(self, loads: Sequence[CurvedLoad]) -> set[str]:
        volts = self._node_volts()
        sizes = ((x, abs(volts(x.ends[0]) - volts(x.ends[1])) / x.rated_v) for x in loads)
        return {x.name for x, u in sizes if not x.response.min_pu <= u <= x.response.max_pu}

    def _node_volts(self) -> Callable[[Node], complex]:
        volts = complexes(self._dss.Circuit.AllBusVolts())
        return lambda node: volts[self._place(node)] if node != GROUND else 0

    def _let_controls_act(self, has_protection: bool) -> None:
        """A state in which a fuse blows, or a relay trips, is not one that the feeder keeps."""
        if not self._are_controls_on:
            return
        dss, circuit = self._dss, self._circuit
        before = circuit.open_conductors() if has_protection else set()
        dss.Command("set controlmode=static")
        for tolerance in _TOLERANCES_PU:
            rests = self._settles(tolerance)
            if rests or dss.Solution.Converged():
                break
        dss.Command("set controlmode=off")
        banks = {name for name, _ in self._original.capacitors}
        after = circuit.open_conductors() if has_protection else set()
        if switched := sorted({name for name, *_ in before ^ after} - banks):
            raise NoStateError(f"the model's fuses, relays or switch controls switch {switched[0]}")
        if not dss.Solution.Converged():
            raise NoStateError("the power flow does not converge")
        self._check_directions()
        if not rests:
            raise NoStateError(f"the controls do not rest within {MOST_CONTROL_ROUNDS} actions")

    def _check_directions(self) -> None:
        circuit = self._circuit
        for _, control in list(circuit.enabled("regcontrol")):
            reverses = any(is_yes(circuit.text(control, name)) for name in ("reversible", "cogen"))
            if (
                reverses
                and circuit.number(control, "maxtapchange")
                and not circuit.text(control, "bus")
            ):
                winding, threshold_kw = circuit.each(control, "winding revthreshold")
                self._dss.Circuit.SetActiveElement(
                    f"transformer.{circuit.text(control, 'transformer')}"
                )
                if self._dss.CktElement.TotalPowers()[2 * int(winding) - 2] > threshold_kw:
                    raise NoStateError(
                        f"power flows backwards through {control.name}, whose reverse mode is not "
                        "modelled: disable it, and give its transformer the tap that it had"
                    )

    def _present_positions(self) -> list[float]:
        dss, positions = self._dss, list[float]()
        for regulator, (name, winding) in zip(
            self._regulators, self._original.windings, strict=True
        ):
            dss.Transformers.Name(name.partition(".")[2])
            dss.Transformers.Wdg(winding)
            positions.append(regulator.changer.tap_at(dss.Transformers.Tap()))
        for name, _ in self._original.capacitors:
            dss.Capacitors.Name(name.partition(".")[2])
            positions.append(0 if dss.CktElement.IsOpen(1, 0) else sum(dss.Capacitors.States()))
        return positions

    def _move_to(self, positions: list[float]) -> None:
        for at, (old, new) in enumerate(zip(self._positions, positions, strict=True)):
            if old != new and at < len(self._regulators):
                ratio = 1 + self._regulators[at].changer.step_pu * new
                self._dss.Command(self._original.tap_edit(at, ratio))
            elif old != new:
                self._dss.Commands(self._original.step_edits(at - len(self._regulators), int(new)))
        self._positions = positions

    def _follow_meters(self, flow: PhaseFlow) -> PhaseFlow | None:
        """The controls' other positions, nearer to what the meters say, if there are any."""
        witnesses = [*self._model.tap_witnesses, *self._model.step_witnesses]
        meters = [[self._model.meters[at] for at in each] for each in witnesses]
        previous = None
        try:
            for _ in range(_MOST_FOLLOWING_ROUNDS if any(meters) else 0):
                wanted = [self._wanted(at, each, flow) for at, each in enumerate(meters)]
                # Where the meters point between two taps, the steps would go to and fro.
                if wanted in (self._positions, previous):
                    break
                previous = self._positions
                self._move_to(wanted)
                flow = self.solve()
            return self._solve_within_ranges() if previous else None
        except NoStateError:
            return None

    def _wanted(self, control: int, meters: Sequence[Meter], flow: PhaseFlow) -> float:
        position, readings = self._positions[control], flow.readings(meters)
        if control >= len(self._regulators):
            bank = self._banks[control - len(self._regulators)]
            step = _testimony(meters, readings, np.full(len(meters), -bank.phase_step_kvar))
            return min(max(position + step, 0), len(bank.step_siemens))
        regulator = self._regulators[control]
        changer, tap_v = regulator.changer, regulator.tap_v
        share = np.sign(tap_v) * changer.step_pu / (1 + changer.step_pu * position)
        step = _testimony(meters, readings, share * readings)
        if len(meters) < _OUTVOTING_METERS:
            short_v, reach_v = self._shortfall_v(regulator), (changer.band_v + abs(tap_v)) / 2
            if abs(short_v) > reach_v:
                step = 1 if short_v / tap_v > 0 else -1
            elif abs(short_v - step * tap_v) > reach_v:
                step = 0
        if (step > 0 and position < changer.max_tap) or (step < 0 and position > changer.min_tap):
            return min(max(position + step, changer.min_tap), changer.max_tap)
        return position

    def _shortfall_v(self, regulator: Regulator) -> float:
        """How far the relay's voltage is below its setting."""
        changer, volts = regulator.changer, self._node_volts()
        entering_a = self._entering_a(self._model.circuit.elements[regulator.element].name)
        sensed = [
            (volts(node) - volts(other), entering_a[conductor[1]] if conductor else 0)
            for node, other, conductor in regulator.gauge.sensors
        ]
        pick = max if regulator.gauge.pick == "max" else min
        voltage_v, current_a = pick(sensed, key=lambda pair: abs(pair[0]))
        share = current_a / changer.ct_primary_a
        seen_v = abs(voltage_v / changer.pt_ratio + changer.compensator_v * share)
        return changer.set_v - seen_v + regulator.impedance_v * abs(share)

    def _misfit(self, flow: PhaseFlow) -> float:
        meters = self._model.meters
        pairs = zip(meters, flow.readings(meters), strict=True)
        return sum(m.weight * ((m.value - reading) / m.sigma) ** 2 for m, reading in pairs)


def _testimony(meters: Sequence[Meter], readings: FloatArray, rises: FloatArray) -> int:
    """The step that the meters ask for. By absolute errors, so a bad one outvotes no others."""
    errors = np.array([meter.value for meter in meters]) - readings
    scales = np.array([meter.weight**0.5 / meter.sigma for meter in meters])
    for step in (1, -1):
        if scales @ (abs(errors) - abs(errors - step * rises)) > scales @ abs(rises) / 10:
            return step
    return 0
