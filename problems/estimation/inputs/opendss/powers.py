"""Loads, generators, PV systems and batteries, with their voltage responses in OpenDSS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import copysign, inf, sqrt

from hbmo_problems.estimation.model.circuit import Response
from hbmo_problems.estimation.model.original import PowerSetting
from hbmo_problems.grid.formats.opendss.circuit import CompiledCircuit, Element, NamedNode
from hbmo_problems.grid.formats.opendss.syntax import is_yes

KINDS = {"load": "load", "generator": "dg", "pvsystem": "dg", "storage": "storage"}
"""By class, the kind of unknown that may scale it. None has the last."""

_IMPEDANCE = Response(2)
_ALWAYS_ON = "%cutin=0 %cutout=0"
_FAINT_SUN = 1e-3

_Parts = list[tuple[complex, Response]]


@dataclass(frozen=True)
class Power:
    element: Element
    stated_kva: complex
    """As the model states it, before LoadMult or GenMult."""
    is_delta: bool
    legs: list[tuple[NamedNode, NamedNode]]
    rated_kv: float
    parts: _Parts
    """What each leg draws at its rated voltage."""


def power_of(circuit: CompiledCircuit, element: Element) -> Power:
    """Raises `InputError`."""
    name, count, nodes = element.definition, element.phase_count, element.conductors
    if element.is_open:
        raise element.refusal("is open. Close it, or disable it.")
    is_delta = circuit.text(name, "conn") == "delta"
    if is_delta and count == 2 and element.kind != "load":
        raise element.refusal("is a delta of two phases, which is not modelled. Split it.")
    legs = [(nodes[at], nodes[(at + 1) % len(nodes) if is_delta else -1]) for at in range(count)]
    if any(first == second for first, second in legs):
        raise element.refusal("has both ends of a phase on one node. Check its bus and phases.")
    has_neutral = element.kind == "load" and not is_delta and nodes[-1][1] >= 0
    if has_neutral and circuit.number(name, "rneut") >= 0:
        raise element.refusal(
            "has an Rneut, which is not modelled. Ground its neutral by a Reactor."
        )
    rated_kv = circuit.number(name, "kv") / (sqrt(3) if count > 1 and not is_delta else 1)
    if rated_kv <= 0:
        raise element.refusal("has a kV of 0 or less. Give its rated voltage.")
    kva, parts = (_load if element.kind == "load" else _generator)(circuit, element)
    shares = [(part_kva / count, response) for part_kva, response in parts if part_kva]
    return Power(element, kva, is_delta, legs, rated_kv, shares)


def with_true_ratings(circuit: CompiledCircuit, powers: Sequence[Power]) -> list[Power]:
    """OpenDSS rates a generator when it is given its kV, and overlooks a later `phases`."""
    units = [power.element for power in powers if power.element.kind != "load"]
    sizes = []
    for renewed in ("vminpu", "kv"):
        for unit in units:
            # An idle battery has no admittance to tell by.
            busy = "%stored=0 state=charging" * (unit.kind == "storage")
            circuit.edit(
                unit.definition, f"{renewed}={circuit.number(unit.definition, renewed)} {busy}"
            )
        if units:
            circuit.rebuild()
        sizes.append([abs(circuit.admittance(unit)).max() for unit in units])
    changed = zip(units, *sizes, strict=True)
    factors = {unit.key: sqrt(new / old) for unit, old, new in changed if old and new}
    return [replace(x, rated_kv=x.rated_kv * factors.get(x.element.key, 1)) for x in powers]


def setting_of(
    circuit: CompiledCircuit, power: Power, total_kw: float, bounds: tuple[float, float]
) -> PowerSetting:
    """For an unknown whose elements have `total_kw` in the model. Raises `InputError`."""
    element, share = power.element, power.stated_kva / total_kw
    if element.kind != "pvsystem":
        return PowerSetting(element.definition.name, {"kW": share.real, "kvar": share.imag})
    pf = copysign(share.real / abs(share), share.imag or 1) if share else 1
    fixed = f"pf={pf:.15g} {_ALWAYS_ON}"
    circuit.edit(element.definition, f"irradiance={_FAINT_SUN} {fixed}")
    kw_per_sun = _solar_kva(circuit, element).real / _FAINT_SUN or inf
    setting = PowerSetting(element.definition.name, {"irradiance": share.real / kw_per_sun}, fixed)
    for p_kw in (*bounds, sum(bounds) / 2):
        circuit.edit(element.definition, setting.properties(p_kw))
        if abs(_solar_kva(circuit, element) - p_kw * share) > 1e-7 * max(abs(p_kw), 1):
            raise element.refusal(
                f"cannot give {p_kw * share.real:g} kW in proportion to its irradiance. Keep the "
                "unknown's bounds within its rating and remove any EffCurve, or use a Generator."
            )
    return setting


def _load(circuit: CompiledCircuit, element: Element) -> tuple[complex, _Parts]:
    name = element.definition
    kw, kvar, model, low, least, most = circuit.each(name, "kw kvar model vlowpu vminpu vmaxpu")
    if most <= 0 or min(low, least) < 0:
        raise element.refusal("has a vlowpu, vminpu or vmaxpu below 0. Correct it.")
    factor = circuit.dss.Solution.LoadMult() if circuit.text(name, "status") == "variable" else 1
    p, q = complex(kw * factor), 1j * kvar * factor

    def eased(exponent: float, edge: int = 0, dropout: float = 0) -> Response:
        """Beyond its range it starts from where a load with the exponent `edge` would be."""
        at_least = least ** (edge - 1) if least else 0
        return Response(exponent, low, low, least, at_least, most, most ** (edge - 2), dropout)

    if model == 4:
        watts, vars_ = circuit.each(name, "cvrwatts cvrvars")
        parts = [(p, eased(watts)._replace(jumps=True)), (q, eased(vars_)._replace(jumps=True))]
    elif model in (6, 7):
        fixed = Response(0, low, low, least, least, most, 1) if model == 6 else _IMPEDANCE
        parts = [(p, _clamped(low, least, most)), (1j * kvar, fixed)]
    elif model == 8:
        *shares, dropout = circuit.numbers(name, "zipv", 7)
        if not any(shares):
            raise element.refusal("has model 8 and no ZIPV. Give its seven numbers.")
        parts = [
            (p * shares[at] + q * shares[at + 3], eased(exponent, exponent, dropout))
            for at, exponent in enumerate((2, 1, 0))
        ]
    elif model == 3:
        parts = [(p, eased(0)), (q, eased(2))]
    else:
        parts = [(p + q, eased(0) if model == 1 else eased(1, 1) if model == 5 else _IMPEDANCE)]
    return complex(kw, kvar), parts


def _generator(circuit: CompiledCircuit, element: Element) -> tuple[complex, _Parts]:
    name = element.definition
    model, least, most = circuit.each(name, "model vminpu vmaxpu")
    is_delta = circuit.text(name, "conn") == "delta"
    if model not in (1, 2) and (model, element.kind, is_delta) != (7, "generator", False):
        raise element.refusal(f"has model {model:g}, which is not modelled. Use model 1 or 2.")
    if most <= 0 or least < 0:
        raise element.refusal("has a vminpu or vmaxpu below 0. Correct it.")
    if element.kind != "generator":
        unmodelled = [n for n in ("balanced", "limitcurrent") if is_yes(circuit.text(name, n))]
        unmodelled += ["controlmode"] * (circuit.text(name, "controlmode") == "gfm")
        is_solar, factor = element.kind == "pvsystem", 1.0
        kva = _solar_kva(circuit, element) if is_solar else complex(*circuit.each(name, "kw kvar"))
    else:
        unmodelled = ["dispvalue"] * (circuit.number(name, "dispvalue") != 0)
        unmodelled += ["usefuel"] * is_yes(circuit.text(name, "usefuel"))
        kva = complex(*circuit.each(name, "kw kvar"))
        factor = 1 if circuit.text(name, "status") == "fixed" else circuit.dss.Solution.GenMult()
    if unmodelled:
        raise element.refusal(f"uses {unmodelled[0]}, which is not modelled. Remove that.")
    # As an impedance, OpenDSS gives any delta a third of its admittance, even with one phase.
    share = 1 / 3 if element.phase_count == 1 and is_delta else 1
    if model == 7:
        # Where OpenDSS limits the current, it also turns the kvar round.
        most_current = 1 / least if least else 0
        parts = ((kva.real, most_current), (1j * kva.imag, -most_current))
        return kva, [(-part * factor, Response(0, 0, amps, least, amps)) for part, amps in parts]
    if model == 2:
        return kva, [(-kva * factor * share, _IMPEDANCE)]
    return kva, [(-kva * factor, _clamped(0, least, most, share))]


def _clamped(low: float, least: float, most: float, share: float = 1) -> Response:
    """Constant power, and beyond its range the impedance that it had at the edge."""
    admittance = share * least**-2 if least else 0
    return Response(0, low, low * admittance, least, least * admittance, most, share * most**-2)


def _solar_kva(circuit: CompiledCircuit, element: Element) -> complex:
    systems = circuit.dss.PVsystems
    systems.Name(element.name)
    return complex(systems.kW(), systems.kvar())
