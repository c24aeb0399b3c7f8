"""A circuit's branches for a sweep: in order from the source, as impedances, with their taps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.errors import InputError
from hbmo_problems.estimation.model.feeder import Coupling, Line, RegControl, TapChanger
from hbmo_problems.grid.formats.opendss.circuit import CompiledCircuit, Definition, Element, Node
from hbmo_problems.grid.formats.opendss.syntax import is_yes
from hbmo_problems.listing import first_few

_ROUNDING = 1e-13
_SINGULAR = 1e-10
_MOST_NAMED = 12

_HOLD = "Disable it, and give the transformer the tap that it had at the readings."
_TAP_ROUNDING = 1e-6


@dataclass(frozen=True)
class Feed:
    element: Element
    near: str
    far: str

    @property
    def far_winding(self) -> int:
        return self.element.terminal_buses.index(self.far) + 1

    def nodes(self, bus: str) -> list[Node]:
        return [(bus, phase) for phase in self.element.phases_at(bus)]


def outward(source_bus: str, branches: Sequence[Element]) -> list[Feed]:
    """The branches that the source reaches. Raises `InputError` for a mesh."""
    waiting: dict[str, dict[str, Element]] = defaultdict(dict)
    for element in branches:
        for bus in element.buses:
            waiting[bus][element.key] = element
    supply: dict[Node, Feed | None] = {(source_bus, phase): None for phase in range(3)}
    feeds, reached = [], [source_bus]
    for bus in reached:
        for element in list(waiting[bus].values()):
            feed = Feed(element, bus, next(other for other in element.buses if other != bus))
            if not all(node in supply for node in feed.nodes(bus)):
                continue
            del waiting[bus][element.key], waiting[feed.far][element.key]
            for node in feed.nodes(feed.far):
                if node in supply:
                    raise _mesh(feed, node, supply, branches)
                supply[node] = feed
            feeds.append(feed)
            reached.append(feed.far)
    return feeds


def _mesh(
    feed: Feed, node: Node, supply: Mapping[Node, Feed | None], branches: Sequence[Element]
) -> InputError:
    def path(step: Feed | None) -> set[str]:
        keys = set()
        while step:
            keys.add(step.element.key)
            near = step.nodes(step.near)
            step = supply[next((each for each in near if each[1] == node[1]), near[0])]
        return keys

    keys = path(feed) ^ path(supply[node])
    # The last to be defined is the likeliest to be the tie.
    *others, last = (element for element in branches if element.key in keys)
    names = first_few([element.definition.name for element in others], _MOST_NAMED)
    return last.refusal(
        f"closes a loop with {names}. The feeder must be radial, with no mesh: open or "
        "disable one of them."
    )


def as_line(feed: Feed, ends: tuple[int, int], admittance: ComplexArray) -> Line | None:
    """If it is one: the same phases at each end, and the same capacitance."""
    phases = feed.element.phases_at(feed.far)
    if feed.element.kind == "transformer" or phases != feed.element.phases_at(feed.near):
        return None
    near, across, _, far = _blocks(admittance, len(phases))
    half, noise = near + across, _ROUNDING * abs(admittance).max()
    if max(abs(part).max() for part in (near - far, across - across.T, half.real)) > noise:
        return None
    if _is_singular(across):
        raise feed.element.refusal("has no finite impedance in one of its phases. Give it one.")
    return Line(*ends, phases, np.linalg.inv(-across).astype(np.complex128), 2e6 * half.imag)


def as_coupling(
    feed: Feed,
    ends: tuple[int, int],
    admittance: ComplexArray,
    grounding: ComplexArray,
    changer: TapChanger | None,
) -> Coupling:
    """`grounding` is OpenDSS's small guard against floating windings, which no tap scales."""
    element = feed.element
    near_phases, phases = element.phases_at(feed.near), element.phases_at(feed.far)
    near, into_near, into_far, far = _blocks(admittance, len(near_phases))
    near_grounding, _, _, far_grounding = _blocks(grounding, len(near_phases))
    if not abs(into_far).any():
        raise element.refusal("passes no power. Check its numbers.")
    if is_floating(feed, admittance) and not _is_singular(near):
        raise element.refusal(
            "feeds an ungrounded winding from a grounded one, which is not modelled. Ground it."
        )
    impedance = np.linalg.pinv(far, rcond=_SINGULAR).astype(np.complex128)
    gain = -impedance @ into_far
    near_siemens = near + into_near @ gain + near_grounding
    return Coupling(
        *(element.name, *ends, near_phases, phases, gain, impedance, near_siemens, far_grounding),
        (changer,) * len(phases) if changer else (),
    )


def is_floating(feed: Feed, admittance: ComplexArray) -> bool:
    """Whether its far side has no path to the ground, as in a delta."""
    return _is_singular(_blocks(admittance, len(feed.nodes(feed.near)))[3])


def _blocks(
    matrix: ComplexArray, near: int
) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
    return matrix[:near, :near], matrix[:near, near:], matrix[near:, :near], matrix[near:, near:]


def _is_singular(matrix: ComplexArray) -> bool:
    sizes = np.linalg.svd(matrix, compute_uv=False)
    return not sizes[-1] > _SINGULAR * sizes[0]


def tap_changer(circuit: CompiledCircuit, control: Definition, feed: Feed) -> TapChanger | None:
    """A RegControl's tap changer. None where the tap is held, and we could not move it."""
    acts = circuit.option("controlmode") != "off" and circuit.number(control, "maxtapchange") > 0
    if reason := _unmodelled(circuit, control, feed, acts):
        if acts:
            raise InputError(f"{control} {reason}, which is not modelled. {_HOLD}")
        return None
    element, winding = feed.element, int(circuit.number(control, "winding"))
    circuit.edit(element.definition, f"wdg={winding}")
    kv, ratio, low, high, count = (
        circuit.number(element.definition, name)
        for name in ("kv", "tap", "mintap", "maxtap", "numtaps")
    )
    set_v, band_v, pt_ratio, ct_primary_a, r_v, x_v, delay_s, most, phase = (
        circuit.number(control, name)
        for name in (
            "vreg",
            "band",
            "ptratio",
            "ctprim",
            "r",
            "x",
            "delay",
            "maxtapchange",
            "ptphase",
        )
    )
    if min(count, high - low, low, ratio, kv, pt_ratio, ct_primary_a) <= 0 or band_v < 0:
        raise InputError(f"{control} has a ratio, band or tap range of 0 or less. Correct it.")
    step = (high - low) / count
    lowest, highest, start = (_whole((each - 1) / step) for each in (low, high, ratio))
    width = len(element.conductors) // 2
    sensed = element.conductors[(winding - 1) * width + min(max(int(phase), 1), width - 1) - 1][1]
    winding_v = 1000 * kv / (sqrt(3) if element.phase_count > 1 else 1)
    rule = RegControl(sensed, delay_s, int(min(max(most, 1), count)), winding_v)
    taps = step, min(lowest, start), max(highest, start), start
    changer = TapChanger(*taps, set_v, band_v, pt_ratio, ct_primary_a, complex(r_v, x_v), rule)
    return changer if acts else replace(changer, min_tap=start, max_tap=start)


def _whole(taps: float) -> float:
    return round(taps) if abs(taps - round(taps)) < _TAP_ROUNDING else taps


def _unmodelled(
    circuit: CompiledCircuit, control: Definition, feed: Feed, acts: bool
) -> str | None:
    element, winding = feed.element, int(circuit.number(control, "winding"))
    if len(element.terminal_buses) != 2:
        return "is on a transformer of more than two windings"
    if winding not in (1, 2) or element.terminal_buses[winding - 1] != feed.far:
        return "regulates the source's side"
    if circuit.number(control, "tapwinding") != winding:
        return "taps another winding than it watches"
    *phases, neutral = element.conductors[(winding - 1) * (element.phase_count + 1) :][
        : element.phase_count + 1
    ]
    circuit.edit(element.definition, f"wdg={winding}")
    is_wye = circuit.text(element.definition, "conn") == "wye"
    if not is_wye or neutral[1] >= 0 or sorted(phases) != feed.nodes(feed.far):
        return "is on a winding that is not in grounded wye"
    if circuit.text(control, "ptphase") in ("max", "min"):
        return "watches the highest or lowest phase"
    if not acts:
        return None
    if circuit.text(control, "bus"):
        return "watches a remote bus"
    switches = [
        n for n in ("reversible", "cogen", "inversetime") if is_yes(circuit.text(control, n))
    ]
    switches += [name for name in ("vlimit", "ldc_z") if circuit.number(control, name)]
    return f"uses {switches[0]}" if switches else None
