"""RegControls and CapControls: what each measures, when it acts, and what that does to a matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, sqrt

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.errors import InputError
from hbmo_problems.estimation.inputs.opendss.network import CompiledNetwork
from hbmo_problems.estimation.model.circuit import (
    GROUND,
    Gauge,
    Pick,
    Regulator,
    Sensor,
    SwitchedBank,
)
from hbmo_problems.estimation.model.feeder import Phases, TapChanger
from hbmo_problems.estimation.model.original import states_of
from hbmo_problems.grid.formats.opendss.circuit import CompiledCircuit, Definition, Element
from hbmo_problems.grid.formats.opendss.syntax import is_yes, quoted

_HOLD_TAP = "Disable it, and give the transformer the tap that it had at the readings."
_HOLD_BANK = "Disable it, and give its capacitor the states that it had at the readings."
_PICKS: dict[str, Pick] = {"avg": "mean", "max": "max", "min": "min"}
_MOST_TAPS = 1000
_NOTHING = np.zeros((0, 0), np.complex128)


class CompiledControls:
    """It changes the controlled elements, in both circuit and network. Raises `InputError`."""

    def __init__(self, circuit: CompiledCircuit, network: CompiledNetwork) -> None:
        self._circuit, self._network = circuit, network
        self._are_on = circuit.option("controlmode") != "off"
        self.windings: list[tuple[str, int]] = []
        """For each regulator, its transformer and the winding with the taps."""
        self.regulators: list[Regulator] = []
        tapped = []
        for control, element in self._controlled("regcontrol", "transformer", _HOLD_TAP):
            if regulator := self._regulator(control, element):
                self.regulators.append(regulator)
                self.windings.append((element.definition.name, self._whole(control, "tapwinding")))
                tapped.append(element)
        switched = (
            [*self._controlled("capcontrol", "capacitor", _HOLD_BANK)] if self._are_on else []
        )
        self.banks = [self._bank(control, element) for control, element in switched]
        self._sample_taps(tapped)
        self._sample_steps([element for _, element in switched])

    def _controlled(
        self, kind: str, target: str, cure: str
    ) -> Iterator[tuple[Definition, Element]]:
        """Those of live elements."""
        taken = set()
        for _, control in list(self._circuit.enabled(kind)):
            key = f"{target}.{self._circuit.text(control, target)}".casefold()
            if key in self._network.positions and key not in taken:
                taken.add(key)
                yield control, self._network.elements[key]
            elif self._are_on and key in taken:
                raise InputError(f"{control} is a second control of one {target}. Disable it.")
            elif self._are_on and target == "transformer" and key not in self._network.elements:
                raise InputError(f"{control} has no Transformer that is in service. {cure}")

    def _whole(self, control: Definition, name: str) -> int:
        return int(self._circuit.number(control, name))

    def _phases(self, element: Element, terminal: int) -> Phases:
        phases = (phase for _, phase in element.terminal(terminal) if 0 <= phase < 3)
        return tuple(dict.fromkeys(phases))[: element.phase_count]

    def _regulator(self, control: Definition, element: Element) -> Regulator | None:
        """None where the tap is held, and we could not move it."""
        circuit = self._circuit
        acts = self._are_on and self._whole(control, "maxtapchange") > 0
        winding, tap_winding = self._whole(control, "winding"), self._whole(control, "tapwinding")
        if reason := self._unmodelled(control, element, winding, tap_winding):
            if acts:
                raise InputError(f"{control} {reason}, which is not modelled. {_HOLD_TAP}")
            return None
        circuit.edit(element.definition, f"wdg={winding}")
        is_across = element.phase_count == 1 or circuit.text(element.definition, "conn") == "delta"
        winding_v = 1000 * circuit.number(element.definition, "kv") / (1 if is_across else sqrt(3))
        circuit.edit(element.definition, f"wdg={tap_winding}")
        ratio, low, high, count = circuit.each(element.definition, "tap mintap maxtap numtaps")
        set_v, band_v, pt_ratio, ct_primary_a = circuit.each(control, "vreg band ptratio ctprim")
        r_v, x_v, impedance_v, limit_v = circuit.each(control, "r x ldc_z vlimit")
        remote_ratio = circuit.number(control, "remoteptratio")
        sizes = count, high - low, low, ratio, winding_v, pt_ratio, remote_ratio, ct_primary_a
        if min(sizes) <= 0 or band_v < 0:
            raise InputError(f"{control} has a ratio, band or tap range of 0 or less. Correct it.")
        step = (high - low) / count
        tap_v = step * winding_v / pt_ratio * (1 if tap_winding == winding else -1)
        changer = TapChanger(
            step, 0, 0, 0, set_v, band_v, pt_ratio, ct_primary_a, complex(r_v, x_v)
        )
        lowest, highest, start = map(changer.tap_at, (low, high, ratio) if acts else [ratio] * 3)
        changer = replace(changer, min_tap=lowest, max_tap=highest, start_tap=start)
        if circuit.text(control, "bus"):
            remote = self._network.node(circuit.element("", control).conductors[0])
            if remote == GROUND:
                raise InputError(f"{control} watches a bus that is dead or absent. Check its Bus.")
            gauge, changer = Gauge("v", [Sensor(remote)]), replace(changer, pt_ratio=remote_ratio)
        else:
            gauge = self._winding_gauge(control, element, winding)
        return Regulator(
            name=element.name,
            phases=self._phases(element, tap_winding) or (0,),
            element=self._network.positions[element.key],
            tap_siemens=(_NOTHING, _NOTHING),
            changer=replace(changer, compensator_v=0j) if impedance_v else changer,
            gauge=gauge,
            tap_v=tap_v,
            delay_s=circuit.number(control, "delay"),
            moves=_moves(step, min(self._whole(control, "maxtapchange"), _MOST_TAPS)),
            limit_v=limit_v if limit_v > 0 else inf,
            impedance_v=impedance_v,
        )

    def _unmodelled(self, control: Definition, element: Element, *windings: int) -> str | None:
        circuit = self._circuit
        if not all(1 <= winding <= len(element.terminal_buses) for winding in windings):
            return "names a winding that its transformer lacks"
        if element.is_open:
            return "is on a transformer that is open"
        if is_yes(circuit.text(control, "inversetime")):
            return "uses InverseTime"
        circuit.edit(element.definition, f"wdg={windings[0]}")
        is_delta = circuit.text(element.definition, "conn") == "delta"
        if circuit.text(control, "bus") and (is_delta or circuit.number(control, "vlimit") > 0):
            return "watches a remote bus from a delta winding or with a VLimit"
        return None

    def _winding_gauge(self, control: Definition, element: Element, winding: int) -> Gauge:
        """The voltage across a phase's winding tells at which conductor that ends."""
        nodes, network = element.terminal(winding), self._network
        volts, across = self._circuit.winding_voltages(element, winding)
        sensors = [
            Sensor(
                network.node(nodes[phase]),
                network.node(nodes[abs(volts[phase] - volts - across[phase]).argmin()]),
                (network.positions[element.key], (winding - 1) * len(nodes) + phase),
            )
            for phase in range(element.phase_count)
        ]
        return Gauge("v", *self._picked(control, "ptphase", sensors))

    def _picked(
        self, control: Definition, name: str, sensors: Sequence[Sensor]
    ) -> tuple[Sequence[Sensor], Pick]:
        if pick := _PICKS.get(self._circuit.text(control, name)):
            return sensors, pick
        if not 1 <= (phase := self._whole(control, name)) <= len(sensors):
            raise InputError(f"{control} has {name}={phase}, which its element lacks. Correct it.")
        return [sensors[phase - 1]], "mean"

    def _bank(self, control: Definition, element: Element) -> SwitchedBank:
        circuit = self._circuit
        count = self._whole(element.definition, "numsteps")
        states = circuit.numbers(element.definition, "states", count)
        if states != sorted(states, reverse=True):
            raise InputError(
                f"{control} has a capacitor whose steps are on out of order. {_HOLD_BANK}"
            )
        steps = 0 if element.is_open else sum(map(bool, states))
        kvar = sum(circuit.numbers(element.definition, "kvar", count))
        kind, (on, off) = (
            circuit.text(control, "type"),
            circuit.each(control, "onsetting offsetting"),
        )
        pt_ratio, ct_ratio, min_v, max_v = circuit.each(control, "ptratio ctratio vmin vmax")
        if min(pt_ratio, ct_ratio) <= 0:
            raise InputError(f"{control} has a PTRatio or CTRatio of 0 or less. Correct it.")
        overrides = kind != "voltage" and is_yes(circuit.text(control, "voltoverride"))
        if kind == "follow" or (overrides and circuit.text(control, "vbus")):
            raise InputError(
                f"{control} uses a signal or a VBus, which is not modelled. {_HOLD_BANK}"
            )
        if kind == "voltage":
            gauge, on, off = self._voltage_gauge(control, element), on * pt_ratio, off * pt_ratio
        elif kind == "current":
            gauge, on, off = self._current_gauge(control, element), on * ct_ratio, off * ct_ratio
        elif kind == "kvar":
            gauge = Gauge("kvar", self._terminal_sensors(control))
        elif kind == "powerfactor":
            gauge = Gauge("pf", self._terminal_sensors(control))
            on, off = (x % 2 if abs(x) <= 1 else usual for x, usual in ((on, 0.95), (off, 1.05)))
        else:
            gauge = Gauge("a", [Sensor(self._network.node(element.conductors[0]))])
            on, off = _timed_thresholds(on, off, circuit.dss.Solution.DblHour())
        on_delay_s, off_delay_s, dead_s, least = circuit.each(
            control, "delay delayoff deadtime pctminkvar"
        )
        # Time stands still in a snapshot, so a bank that the control has opened is still waiting.
        waits = count == 1 and bool(steps or circuit.dss.Solution.ControlIterations())
        return SwitchedBank(
            name=element.name,
            phases=self._phases(element, 1),
            element=self._network.positions[element.key],
            step_siemens=[_NOTHING] * count,
            start_steps=steps,
            kvar=kvar,
            gauge=gauge,
            on=on,
            off=off,
            on_delay_s=on_delay_s + dead_s * waits,
            off_delay_s=off_delay_s,
            override=self._voltage_gauge(control, element) if overrides else None,
            min_v=min_v * pt_ratio,
            max_v=max_v * pt_ratio,
            least_kvar=(kvar * least / 100, kvar / count / 2),
        )

    def _watched(self, control: Definition) -> tuple[Element, int]:
        element = self._network.elements.get(self._circuit.text(control, "element").casefold())
        terminal = self._whole(control, "terminal")
        if not (element and 1 <= terminal <= len(element.terminal_buses)):
            raise InputError(f"{control} watches no terminal that is in service. {_HOLD_BANK}")
        return element, terminal

    def _terminal_sensors(self, control: Definition, terminal: int | None = None) -> list[Sensor]:
        element, own = self._watched(control)
        if (position := self._network.positions.get(element.key)) is None:
            raise InputError(f"{control} reads the current of no live branch. {_HOLD_BANK}")
        nodes = element.terminal(terminal or own)
        conductors = enumerate(nodes, start=((terminal or own) - 1) * len(nodes))
        return [Sensor(self._network.node(node), GROUND, (position, at)) for at, node in conductors]

    def _current_gauge(self, control: Definition, bank: Element) -> Gauge:
        # OpenDSS reads a single phase at the first terminal, whichever is named.
        terminal = None if self._circuit.text(control, "ctphase") in _PICKS else 1
        sensors = self._terminal_sensors(control, terminal)[: bank.phase_count]
        return Gauge("a", *self._picked(control, "ctphase", sensors))

    def _voltage_gauge(self, control: Definition, bank: Element) -> Gauge:
        element, terminal = self._watched(control)
        nodes = [self._network.node(node) for node in element.terminal(terminal)]
        sensors, pick = self._picked(
            control, "ptphase", [*map(Sensor, nodes[: element.phase_count])]
        )
        is_delta = self._circuit.text(bank.definition, "conn") == "delta"
        if is_delta and self._circuit.text(control, "ptphase") not in _PICKS:
            after = self._whole(control, "ptphase") % bank.phase_count
            sensors = [Sensor(sensors[0].node, nodes[after] if after < len(nodes) else GROUND)]
        return Gauge("v", sensors, pick)

    def _sampled(self, elements: Sequence[Element], edits: Sequence[str]) -> list[ComplexArray]:
        for element, edit in zip(elements, edits, strict=True):
            self._circuit.edit(element.definition, edit)
        if elements:
            self._circuit.rebuild()
        return [self._circuit.admittance(element) for element in elements]

    def _set_matrix(self, position: int, matrix: ComplexArray) -> None:
        multiports = self._network.multiports
        multiports[position] = replace(multiports[position], admittance_siemens=matrix)

    def _sample_taps(self, elements: Sequence[Element]) -> None:
        """A matrix is quadratic in the inverse of a winding's ratio, so three samples give it."""
        samples = [
            self._sampled(elements, [f"wdg={winding} tap={ratio}" for _, winding in self.windings])
            for ratio in (0.5, 2, 1)
        ]
        for at, (low, high, neutral) in enumerate(zip(*samples, strict=True)):
            square = (low + 2 * high - 3 * neutral) / 1.5
            terms = low - neutral - 3 * square, square
            self.regulators[at] = replace(self.regulators[at], tap_siemens=terms)
            self._set_matrix(self.regulators[at].element, neutral)

    def _sample_steps(self, elements: Sequence[Element]) -> None:
        counts = [len(bank.step_siemens) for bank in self.banks]
        for element in elements:
            self._circuit.dss.Command(f"close {quoted(element.definition.name)} 1")
        samples = [
            self._sampled(elements, [states_of(min(steps, count), count) for count in counts])
            for steps in range(max(counts, default=0) + 1)
        ]
        for at, matrices in enumerate(zip(*samples, strict=True)):
            steps = list(np.diff(matrices, axis=0)[: counts[at]])
            self.banks[at] = replace(self.banks[at], step_siemens=steps)
            self._set_matrix(self.banks[at].element, matrices[0])


def _moves(step: float, most: int) -> tuple[int, ...]:
    """Seven tenths of the way, or at least a tap. OpenDSS rounds that in extended precision."""
    share = np.longdouble(7) / 10
    moves = (int(share * (needed * step) / step) for needed in range(1, 2 * most + 1))
    return 0, *(min(max(move, 1), most) for move in moves)


def _timed_thresholds(on_hour: float, off_hour: float, hours: float) -> tuple[float, float]:
    """Of a current, at which a bank does what its clock says now."""
    hour = (hours % 24 or 24) if hours else 0
    if on_hour <= hour < (off_hour if off_hour > on_hour else 24):
        return -inf, -inf
    return (inf, inf) if off_hour > on_hour or off_hour <= hour < on_hour else (inf, -inf)
