"""The reference power flow, which verifies answers: pandapower's, which this module imports.

It shares no code with `fast`. A user's own net is solved as it stands, through `converges`.
"""

import logging
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
from numpy.typing import ArrayLike

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.grid.network import Flow, Network
from hbmo_problems.grid.reference_start import dc_angles, no_load_angles, no_load_magnitudes

_BASE_KV = 100.0
_MISMATCH_PU = 1e-10
_ROUNDING = 8 * float(np.finfo(np.float64).eps)
_MOST_ITERATIONS = 30
# pandapower's Jacobian lacks the slopes of voltage-dependent loads.
_MOST_SLOW_ITERATIONS = 100


class PandapowerFlow:
    """A `Network` as a pandapower net, built once, since that takes longer than solving it.

    The net is built from per-unit data on one base voltage, so that no element depends on the
    source's kV, or on which side of a transformer is the high one. Each bus's angle is counted from
    its angle at no load, since pandapower's starts go astray on large shifts, and on loops that
    shift a whole turn.
    """

    def __init__(
        self,
        network: Network,
        slack: int,
        tap_branches: Sequence[int] = (),
        capacitor_buses: Sequence[int] = (),
        grids: Mapping[int, complex] | None = None,
        further_slacks: Sequence[int] = (),
    ) -> None:
        """`slack` is a generator's position, and the others are branches' and buses'.

        `grids` are further sources: by bus, the voltage held there, with the slack at the angle 0.
        `further_slacks` are the generators that balance other islands, each at the angle 0.
        """
        silence_pandapower()
        branches, generators = network.branches, network.generators
        self._network = network
        self._tap_branches = np.array(tap_branches, dtype=np.int64)
        self._capacitor_buses = np.array(capacitor_buses, dtype=np.int64)
        self._slacks = [slack, *further_slacks]
        holders = np.flatnonzero(generators.holds_voltage)
        self._held_buses, first = np.unique(generators.bus[holders], return_index=True)
        self._voltage_setters = holders[first]
        self._no_load_rad = no_load_angles(network, generators.bus[self._slacks].tolist())
        across_rad = self._no_load_rad[branches.from_bus] - self._no_load_rad[branches.to_bus]
        self._shift_rad = np.angle(np.exp(1j * (branches.shift_rad - across_rad)))
        transforms = (branches.ratio != 1) | (self._shift_rad != 0)
        transforms |= np.not_equal(*branches.end_charging_pu)
        transforms[self._tap_branches] = True
        self._lines = np.flatnonzero(branches.in_service & ~transforms)
        self._trafos = np.flatnonzero(branches.in_service & transforms)
        self._mismatch_pu = reachable_mismatch_pu(branches.impedance_pu[branches.in_service])
        self._lock = threading.Lock()
        self._net = self._build()
        for bus, held_pu in (grids or {}).items():
            va_rad = np.angle(held_pu) - self._no_load_rad[bus]
            pp.create_ext_grid(self._net, bus, abs(held_pu), np.degrees(va_rad))

    def solve(
        self,
        p_mw: ArrayLike,
        vm_pu: ArrayLike,
        taps: ArrayLike = (),
        capacitors_mvar: ArrayLike = (),
        lost_branch: int | Sequence[int] | None = None,
        near: Flow | None = None,
        *,
        q_mvar: ArrayLike | None = None,
        load_pu: ComplexArray | None = None,
        lost_generator: int | None = None,
        participation: FloatArray | None = None,
    ) -> Flow | None:
        """The state at these set points, or None if the power flow does not converge.

        `p_mw` and `vm_pu` have an entry for each generator. The slack's output is not used, and a
        bus holds the voltage of its first generator in service. Every bus must keep a source
        without `lost_branch`, one or several. The first try starts from `near`, if that is given.

        `q_mvar` is for static generators, and `load_pu` replaces the buses' own. The slack is
        distributed by the weights in `participation`, if any, and its output then counts too.
        """
        silence_pandapower()
        ratio, base_mva = self._network.branches.ratio.copy(), self._network.base_mva
        ratio[self._tap_branches] = taps
        with self._lock, np.errstate(all="ignore"):
            lost = () if lost_branch is None else lost_branch
            self._net.line["in_service"] = ~np.isin(self._lines, lost)
            self._net.trafo["in_service"] = ~np.isin(self._trafos, lost)
            generators = self._network.generators
            output_mva = np.array(p_mw, np.complex128)
            output_mva.imag = generators.output_pu.imag * base_mva if q_mvar is None else q_mvar
            running = generators.in_service & (np.arange(len(output_mva)) != lost_generator)
            is_held = running & generators.holds_voltage
            self._set_generators(output_mva.real, np.asarray(vm_pu), is_held, participation)
            static_mva = np.zeros(len(self._net.load), np.complex128)
            np.add.at(
                static_mva, generators.bus[running & ~is_held], output_mva[running & ~is_held]
            )
            load_mva = (self._network.buses.load_pu if load_pu is None else load_pu) * base_mva
            load_mva = load_mva - static_mva
            self._net.load["p_mw"], self._net.load["q_mvar"] = load_mva.real, load_mva.imag
            self._set_admittances(ratio, np.array(capacitors_mvar, np.float64))
            mode = {"distributed_slack": participation is not None}
            if any(self._converges(start | mode) for start in self._starts(ratio, near)):
                return self._read_flow(ratio, static_mva)
        return None

    def _starts(self, ratio: FloatArray, near: Flow | None) -> Iterator[dict[str, Any]]:
        """For the net as it is set."""
        if near is not None:
            start_pu = near.voltage_pu * np.exp(-1j * self._no_load_rad)
            yield {"init_vm_pu": abs(start_pu), "init_va_degree": np.angle(start_pu, True)}
        network, net, gen, grid = self._network, self._net, self._net.gen, self._net.ext_grid
        held, grids = self._held_buses, grid.bus.to_numpy(np.int64)
        vm_pu = no_load_magnitudes(network, ratio, np.r_[held, grids], np.r_[gen.vm_pu, grid.vm_pu])
        p_mw = -net.load.p_mw.to_numpy() - net.shunt.p_mw.to_numpy()
        p_mw[held] += gen.p_mw.to_numpy()
        slacks = held[gen.slack.to_numpy()]
        sources = np.r_[slacks, grids], np.radians(np.r_[0.0 * slacks, grid.va_degree])
        va_rad = dc_angles(network, self._shift_rad, p_mw / network.base_mva, *sources)
        yield {"init_vm_pu": vm_pu, "init_va_degree": np.degrees(va_rad)}
        yield {"init": "flat"}

    def _build(self) -> Any:
        buses, branches = self._network.buses, self._network.branches
        base_mva = self._network.base_mva
        base_ohm = _BASE_KV**2 / base_mva
        net = deepcopy(empty_net())
        net.sn_mva = base_mva
        every_bus = pp.create_buses(net, len(buses.ids), _BASE_KV, in_service=buses.in_service)
        pp.create_loads(net, every_bus, p_mw=0.0)
        pp.create_shunts(net, every_bus, q_mvar=0.0, vn_kv=_BASE_KV)
        # The limits are not enforced, but pandapower's default of 1e9 would cost the MVAr digits.
        pp.create_gens(net, self._held_buses, p_mw=0.0, min_q_mvar=-base_mva, max_q_mvar=base_mva)
        if len(lines := self._lines):
            pp.create_lines_from_parameters(
                net,
                branches.from_bus[lines],
                branches.to_bus[lines],
                length_km=1.0,
                r_ohm_per_km=branches.impedance_pu[lines].real * base_ohm,
                x_ohm_per_km=branches.impedance_pu[lines].imag * base_ohm,
                c_nf_per_km=branches.charging_pu[lines].imag / base_ohm / (2e-9 * np.pi * net.f_hz),
                g_us_per_km=branches.charging_pu[lines].real / base_ohm * 1e6,
                max_i_ka=1.0,
            )
        if len(trafos := self._trafos):
            impedance_percent = 100 * branches.impedance_pu[trafos]
            pp.create_transformers_from_parameters(
                net,
                branches.from_bus[trafos],
                branches.to_bus[trafos],
                sn_mva=base_mva,
                vn_hv_kv=_BASE_KV,
                vn_lv_kv=_BASE_KV,
                vkr_percent=impedance_percent.real,
                vk_percent=np.copysign(np.abs(impedance_percent), impedance_percent.imag),
                pfe_kw=0.0,
                i0_percent=0.0,
                shift_degree=np.degrees(self._shift_rad[trafos]),
            )
        return net

    def _set_generators(
        self, p_mw: FloatArray, vm_pu: FloatArray, is_held: BoolArray, weights: FloatArray | None
    ) -> None:
        bus, gen = self._network.generators.bus, self._net.gen

        def by_bus(values: FloatArray) -> FloatArray:
            sums = np.bincount(bus, np.where(is_held, values, 0.0))
            return sums[self._held_buses].astype(np.float64)

        slacks = self._slacks if weights is None else [weights.argmax()]
        if weights is None:
            p_mw[slacks] = 0.0
        gen["p_mw"], gen["vm_pu"] = by_bus(p_mw), vm_pu[self._voltage_setters].astype(np.float64)
        gen["in_service"] = np.isin(self._held_buses, bus[is_held])
        gen["slack"] = np.isin(self._held_buses, bus[slacks])
        gen["slack_weight"] = 0.0 if weights is None else by_bus(weights)

    def _set_admittances(self, ratio: FloatArray, capacitors_mvar: FloatArray) -> None:
        branches, trafos = self._network.branches, self._trafos
        shunt_mva = self._network.buses.shunt_pu * self._network.base_mva
        np.add.at(shunt_mva, self._capacitor_buses, 1j * capacitors_mvar)
        at_from, at_to = self._trafo_charging_mva(ratio)
        np.add.at(shunt_mva, branches.from_bus[trafos], at_from)
        np.add.at(shunt_mva, branches.to_bus[trafos], at_to)
        self._net.shunt["p_mw"] = shunt_mva.real
        self._net.shunt["q_mvar"] = -shunt_mva.imag
        self._net.trafo["vn_hv_kv"] = ratio[trafos] * _BASE_KV

    def _trafo_charging_mva(self, ratio: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """As shunts at the two buses, since pandapower's transformers can only be inductive."""
        base_mva = self._network.base_mva * self._net.trafo["in_service"].to_numpy()
        at_from, at_to = (
            e[self._trafos] * base_mva for e in self._network.branches.end_charging_pu
        )
        return at_from / ratio[self._trafos] ** 2, at_to

    def _converges(self, start: dict[str, Any]) -> bool:
        return converges(
            self._net,
            self._mismatch_pu,
            **start,
            calculate_voltage_angles=True,
            trafo_model="pi",
            check_connectivity=False,
        )

    def _read_flow(self, ratio: FloatArray, static_mva: ComplexArray) -> Flow:
        net, branches, trafos = self._net, self._network.branches, self._trafos
        vm_pu = np.nan_to_num(net.res_bus["vm_pu"].to_numpy())
        va_rad = np.radians(np.nan_to_num(net.res_bus["va_degree"].to_numpy()))
        generation_mva = static_mva.copy()
        generation_mva[self._held_buses] += _power_mva(net.res_gen, "")
        from_mva, to_mva = np.zeros((2, len(ratio)), dtype=np.complex128)
        from_mva[self._lines] = _power_mva(net.res_line, "_from")
        to_mva[self._lines] = _power_mva(net.res_line, "_to")
        at_from, at_to = self._trafo_charging_mva(ratio)
        from_mva[trafos] = _power_mva(net.res_trafo, "_hv")
        from_mva[trafos] += at_from.conj() * vm_pu[branches.from_bus[trafos]] ** 2
        to_mva[trafos] = _power_mva(net.res_trafo, "_lv")
        to_mva[trafos] += at_to.conj() * vm_pu[branches.to_bus[trafos]] ** 2
        voltage_pu = vm_pu * np.exp(1j * (va_rad + self._no_load_rad))
        return Flow(voltage_pu, generation_mva, from_mva, to_mva)


def _power_mva(results: Any, end: str) -> ComplexArray:
    return results[f"p{end}_mw"].to_numpy() + 1j * results[f"q{end}_mvar"].to_numpy()


def converges(net: Any, mismatch_pu: float, **options: Any) -> bool:
    """Runs pandapower's own Newton method, which needs nothing compiled."""
    gens = len(net.gen)
    varies = any(net.load[name].any() for name in net.load if str(name).startswith("const_"))
    try:
        pp.runpp(
            net,
            **options,
            # Despite its name, pandapower compares this with the mismatch in per unit.
            tolerance_mva=mismatch_pu,
            max_iteration=_MOST_SLOW_ITERATIONS if varies else _MOST_ITERATIONS,
            numba=False,
            lightsim2grid=False,
        )
    except (pp.LoadflowNotConverged, FloatingPointError):
        # Two gens stand for each DC line, and an error leaves them in the net.
        if len(net.gen) > gens:
            net.gen = net.gen.iloc[:gens].copy()
        return False
    return True


def reachable_mismatch_pu(impedance_pu: ComplexArray) -> float:
    """Rounding alone leaves a mismatch in proportion to the largest admittance."""
    smallest_pu = np.abs(impedance_pu[impedance_pu != 0]).min(initial=np.inf)
    return float(max(_MISMATCH_PU, _ROUNDING / smallest_pu))


@cache
def empty_net() -> Any:
    """Making one takes pandapower over ten times as long as copying it."""
    return pp.create_empty_network(add_stdtypes=False)


def silence_pandapower() -> None:
    # A lasting filter, since warnings.catch_warnings is not safe beside other threads.
    warnings.filterwarnings("ignore", module=r"pandapower\.")
    logging.getLogger("pandapower").setLevel(logging.ERROR)
