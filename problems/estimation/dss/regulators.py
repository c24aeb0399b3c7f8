"""A RegControl as the tap changers of its transformer."""

from dataclasses import replace
from math import sqrt

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.dss.branches import Feed
from hbmo_problems.estimation.dss.circuit import Circuit, Definition
from hbmo_problems.estimation.dss.syntax import is_yes
from hbmo_problems.estimation.feeder import RegControl, TapChanger

_HOLD = "Disable it, and give the transformer the tap that it had at the readings."
_ROUNDING = 1e-6


def tap_changer(circuit: Circuit, control: Definition, feed: Feed) -> TapChanger | None:
    """None where the tap is held, and is not of a kind that we could move."""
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
    return round(taps) if abs(taps - round(taps)) < _ROUNDING else taps


def _unmodelled(circuit: Circuit, control: Definition, feed: Feed, acts: bool) -> str | None:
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
