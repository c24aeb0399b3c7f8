"""Loads, generators and PV systems, with the voltage responses that OpenDSS gives them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import copysign, inf, sqrt

from hbmo_problems.estimation.model.feeder import Phases, Response
from hbmo_problems.estimation.model.original import PowerSetting
from hbmo_problems.grid.formats.opendss.circuit import CompiledCircuit, Element
from hbmo_problems.grid.formats.opendss.syntax import is_yes

KINDS = {"load": "load", "generator": "dg", "pvsystem": "dg"}

_IMPEDANCE = Response(2, inf, 0, inf, 0, inf, 1)
_ALWAYS_ON = "%cutin=0 %cutout=0"
_FAINT_SUN = 1e-3

_Parts = list[tuple[complex, Response]]


@dataclass(frozen=True)
class Power:
    element: Element
    stated_kva: complex
    """As the model states it, before LoadMult or GenMult."""
    legs: list[Phases]
    rated_kv: float
    parts: _Parts
    """What each leg draws at its rated voltage."""


def rating_factors(circuit: CompiledCircuit, elements: Sequence[Element]) -> dict[str, float]:
    """OpenDSS rates a generator when it is given its kV, and overlooks a later `phases`."""
    units = [element for element in elements if KINDS.get(element.kind) == "dg" and element.nodes]
    sizes = []
    for renewed in ("vminpu", "kv"):
        for unit in units:
            circuit.edit(unit.definition, f"{renewed}={circuit.number(unit.definition, renewed)}")
        circuit.rebuild()
        sizes.append([abs(circuit.admittance(unit, unit.nodes)).max() for unit in units])
    changed = zip(units, *sizes, strict=True)
    return {unit.key: sqrt(new / old) for unit, old, new in changed if old and new}


def power_of(circuit: CompiledCircuit, element: Element, rating_factor: float) -> Power:
    """Raises `InputError`."""
    name, count = element.definition, element.phase_count
    if element.open_terminals:
        raise element.refusal("is open. Close it, or disable it.")
    is_delta = circuit.text(name, "conn") == "delta"
    if is_delta and count == 2 and element.kind != "load":
        raise element.refusal("is a delta of two phases, which is not modelled. Split it.")
    phases = [phase for _, phase in element.conductors]
    ends = [(phases[at], phases[(at + 1) % len(phases) if is_delta else -1]) for at in range(count)]
    if any(first == second for first, second in ends):
        raise element.refusal("has both ends of a phase on one node. Check its bus and phases.")
    rated_kv = circuit.number(name, "kv") / (sqrt(3) if count > 1 and not is_delta else 1)
    if rated_kv <= 0:
        raise element.refusal("has a kV of 0 or less. Give its rated voltage.")
    kva, parts = (_load if element.kind == "load" else _generator)(circuit, element)
    legs = [tuple(phase for phase in pair if phase >= 0) for pair in ends]
    shares = [(part_kva / count, response) for part_kva, response in parts if part_kva]
    return Power(element, kva, legs, rated_kv * rating_factor, shares)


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
    kw, kvar, model, low, least, most = (
        circuit.number(name, each) for each in ("kw", "kvar", "model", "vlowpu", "vminpu", "vmaxpu")
    )
    if most <= 0 or min(low, least) < 0:
        raise element.refusal("has a vlowpu, vminpu or vmaxpu below 0. Correct it.")
    factor = circuit.dss.Solution.LoadMult() if circuit.text(name, "status") == "variable" else 1
    p, q = complex(kw * factor), 1j * kvar * factor

    def eased(exponent: float, edge: int = 0, dropout: float = 0) -> Response:
        """Beyond its range it starts from where a load with the exponent `edge` would be."""
        at_least = least ** (edge - 1) if least else 0
        return Response(exponent, low, low, least, at_least, most, most ** (edge - 2), dropout)

    if model == 4:
        watts, vars_ = (circuit.number(name, each) for each in ("cvrwatts", "cvrvars"))
        parts = [(p, eased(watts)), (q, eased(vars_))]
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
    model, least, most = (circuit.number(name, each) for each in ("model", "vminpu", "vmaxpu"))
    if model not in (1, 2):
        raise element.refusal(f"has model {model:g}, which is not modelled. Use model 1 or 2.")
    if most <= 0 or least < 0:
        raise element.refusal("has a vminpu or vmaxpu below 0. Correct it.")
    if element.kind == "pvsystem":
        unmodelled = [n for n in ("balanced", "limitcurrent") if is_yes(circuit.text(name, n))]
        unmodelled += ["controlmode"] * (circuit.text(name, "controlmode") == "gfm")
        kva, factor = _solar_kva(circuit, element), 1.0
    else:
        unmodelled = ["dispvalue"] * (circuit.number(name, "dispvalue") != 0)
        unmodelled += ["usefuel"] * is_yes(circuit.text(name, "usefuel"))
        kva = complex(circuit.number(name, "kw"), circuit.number(name, "kvar"))
        factor = 1 if circuit.text(name, "status") == "fixed" else circuit.dss.Solution.GenMult()
    if unmodelled:
        raise element.refusal(f"uses {unmodelled[0]}, which is not modelled. Remove that.")
    # As an impedance, OpenDSS gives any delta a third of its admittance, even with one phase.
    share = 1 / 3 if element.phase_count == 1 and circuit.text(name, "conn") == "delta" else 1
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
