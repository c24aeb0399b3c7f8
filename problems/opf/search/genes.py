"""The encoding of a solution as genes, and the guesses that start a search."""

from decimal import Decimal
from itertools import accumulate, pairwise, starmap

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.space import Space, Variable
from hbmo_problems.case import Solution
from hbmo_problems.grid.network import island_labels
from hbmo_problems.opf.model import Control, OpfModel, settings_of

_UNLIMITED_OUTPUT_OVER_LOAD = 1.5
_UNLIMITED_VOLTAGE_PU = (0.8, 1.2)
_UNLIMITED_VOLTAGE_SPAN_PU = 0.1
_LOSS_SHARE = (0.01, 0.04)
_VOLTAGE_LEVEL = (0.5, 0.95)
_VOLTAGE_SCATTER_PU = 0.005
_LEAST_RISE_MW = 1e-12


class GeneLayout:
    """Which gene is which: outputs in MW, static generators' MVAr, voltages, taps, capacitors."""

    def __init__(self, model: OpfModel, held_buses: IntArray) -> None:
        self._model, self._held_buses = model, held_buses
        network = model.network
        buses, generators = network.buses, network.generators
        self.low_mw, self.high_mw = _output_box_mw(model)
        """Finite for every generator, and 0 for one that is out of service."""
        followers = [*model.slacks, *(line.receiver for line in generators.dc_lines)]
        others = ~np.isin(np.arange(len(generators.ids)), followers)
        self.dispatched: IntArray = np.flatnonzero(others & (self.low_mw < self.high_mw))
        """The generator of each output gene."""
        self.fixed_mw: FloatArray = np.where(others & (self.low_mw >= self.high_mw), self.low_mw, 0)
        low_mvar, high_mvar = _reactive_box_mvar(model)
        self.reactive: IntArray = np.flatnonzero(low_mvar < high_mvar)
        """The generator of each gene of MVAr."""
        self.fixed_mvar: FloatArray = np.where(low_mvar < high_mvar, 0, low_mvar)

        outputs = [
            Variable(f"{generators.label(at)} p_mw", self.low_mw[at], self.high_mw[at])
            for at in self.dispatched.tolist()
        ]
        reactive = [
            Variable(f"{generators.label(at)} q_mvar", low_mvar[at], high_mvar[at])
            for at in self.reactive.tolist()
        ]
        voltages = [
            Variable(
                f"{buses.label(at)} vm_pu", *_voltage_box(buses.vmin_pu[at], buses.vmax_pu[at])
            )
            for at in held_buses.tolist()
        ]
        self._tap_keys, self._capacitor_keys = map(list, settings_of(model).values())
        taps = [
            Variable(f"{network.branches.label(tap.element)} tap", tap.low, tap.high, tap.step)
            for tap in model.taps
        ]
        capacitors = [
            Variable(f"{buses.label(bank.element)} shunt_mvar", bank.low, bank.high, bank.step)
            for bank in model.capacitors
        ]
        groups = (outputs, reactive, voltages, taps, capacitors)
        self.space = Space([variable for group in groups for variable in group])
        parts = starmap(slice, pairwise(accumulate(map(len, groups), initial=0)))
        self.outputs, self.reactive_outputs, self.voltages, self.taps, self.capacitors = parts

    def outputs_mw(self, genes: FloatArray) -> FloatArray:
        """For each row of genes, every generator's output, with 0 for a slack's."""
        network, p_mw = self._model.network, self.fixed_mw[np.newaxis].repeat(len(genes), axis=0)
        p_mw[:, self.dispatched] = genes[:, self.outputs]
        for line in network.generators.dc_lines:
            arrives_mw = (line.loss_share - 1) * p_mw[:, line.sender]
            p_mw[:, line.receiver] = arrives_mw - line.loss_pu * network.base_mva
        return p_mw

    def set_mvar(self, genes: FloatArray) -> FloatArray:
        """As `outputs_mw`, with 0 for each generator that holds a voltage."""
        q_mvar = np.tile(self.fixed_mvar, (len(genes), 1))
        q_mvar[:, self.reactive] = genes[:, self.reactive_outputs]
        if tied := self._model.network.generators.mvar_per_mw:
            q_mvar[:, list(tied)] = self.outputs_mw(genes)[:, list(tied)] * list(tied.values())
        return q_mvar

    def decode(self, genes: FloatArray, slack_mw: FloatArray) -> Solution:
        model, generators = self._model, self._model.network.generators
        (p_mw,), (q_mvar,) = self.outputs_mw(genes[np.newaxis]), self.set_mvar(genes[np.newaxis])
        p_mw[model.slacks] = slack_mw
        bus_vm_pu = np.zeros(len(model.network.buses.ids))
        bus_vm_pu[self._held_buses] = genes[self.voltages]
        taps = map(_clean_setting, genes[self.taps], model.taps)
        capacitors = map(_clean_setting, genes[self.capacitors], model.capacitors)
        return {
            **({"generators": list(generators.labels)} if generators.labels else {}),
            "p_mw": p_mw.tolist(),
            **({"q_mvar": q_mvar.tolist()} if len(model.static) else {}),
            "vm_pu": np.where(generators.holds_voltage, bus_vm_pu[generators.bus], 0.0).tolist(),
            "tap": dict(zip(self._tap_keys, taps, strict=True)),
            "shunt_mvar": dict(zip(self._capacitor_keys, capacitors, strict=True)),
        }

    def encode(self, solution: Solution) -> FloatArray:
        generators = self._model.network.generators
        live = np.flatnonzero(generators.holds_voltage)
        first_on_bus = live[np.unique(generators.bus[live], return_index=True)[1]]
        return np.array(
            [
                *(solution["p_mw"][at] for at in self.dispatched),
                *(solution["q_mvar"][at] for at in self.reactive),
                *(solution["vm_pu"][at] for at in first_on_bus),
                *(solution["tap"][key] for key in self._tap_keys),
                *(solution["shunt_mvar"][key] for key in self._capacitor_keys),
            ],
            dtype=np.float64,
        )


def gene_scale(model: OpfModel, layout: GeneLayout) -> FloatArray:
    """What 1 pu is, for each gene."""
    scale = np.full(len(layout.space), model.network.base_mva, np.float64)
    scale[layout.voltages] = scale[layout.taps] = 1.0
    return scale


def balanced_candidates(
    model: OpfModel, layout: GeneLayout, count: int, rng: np.random.Generator
) -> FloatArray:
    """Starting candidates whose power flow is likely to converge, made without solving one."""
    space = layout.space
    genes = space.sample(count, rng)
    network, generators = model.network, model.network.generators
    sends = np.zeros(len(generators.ids), np.bool_)
    sends[[line.sender for line in generators.dc_lines]] = True
    senders, outputs = sends[layout.dispatched], genes[:, layout.outputs]
    if senders.any():
        # Most stay near the source's own transfer, which the network is known to carry.
        own_mw = generators.output_pu.real[layout.dispatched[senders]] * network.base_mva
        outputs[:, senders] = own_mw + (outputs[:, senders] - own_mw) * rng.random((count, 1)) ** 2
    islands = island_labels(network) if model.further_slacks else np.zeros_like(network.buses.ids)
    for slack in model.slacks:
        is_near = network.buses.in_service & (islands == islands[generators.bus[slack]])
        moves = is_near[generators.bus[layout.dispatched]] & ~senders
        moving = np.append(layout.dispatched[moves], slack)
        outputs[:, moves] = _balanced_outputs_mw(model, layout, genes, is_near, moving, rng)
    # Most stay near unity power factor, since a range of MVAr may be far more than a bus can take.
    if len(layout.reactive):
        genes[:, layout.reactive_outputs] *= rng.random((count, 1)) ** 3
    low, high = space.lower[layout.voltages], space.upper[layout.voltages]
    level = np.median(low) + rng.uniform(*_VOLTAGE_LEVEL, (count, 1)) * np.median(high - low)
    genes[:, layout.voltages] = level + rng.uniform(-1, 1, (count, len(low))) * _VOLTAGE_SCATTER_PU
    return space.snap(genes)


def _output_box_mw(model: OpfModel) -> tuple[FloatArray, FloatArray]:
    network, generators = model.network, model.network.generators
    low = np.where(generators.in_service, generators.pmin_pu, 0.0)
    high = np.where(generators.in_service, generators.pmax_pu, 0.0)
    demand = np.abs(network.buses.load_pu.real) + np.abs(network.buses.shunt_pu.real)
    # Others' pumping adds to what one generator may have to give, and their minima to take.
    forced = np.abs(low[np.isfinite(low)]).sum() - np.minimum(high, 0).sum()
    reach = _UNLIMITED_OUTPUT_OVER_LOAD * (demand[network.buses.in_service].sum() + forced) or 1.0
    low, high = np.where(np.isfinite(low), low, -reach), np.where(np.isfinite(high), high, reach)
    return _in_mw(low, network.base_mva), _in_mw(high, network.base_mva)


def _reactive_box_mvar(model: OpfModel) -> tuple[FloatArray, FloatArray]:
    """Finite for every static generator whose MVAr is free, and 0 for all others."""
    network, generators = model.network, model.network.generators
    low, high = np.zeros((2, len(generators.ids)))
    free = np.setdiff1d(model.static, list(generators.mvar_per_mw)).astype(np.int64)
    low[free], high[free] = generators.qmin_pu[free], generators.qmax_pu[free]
    reach = _UNLIMITED_OUTPUT_OVER_LOAD * np.abs(network.buses.load_pu).sum() or 1.0
    low = np.where(np.isfinite(low), low, np.minimum(high, 0) - reach)
    high = np.where(np.isfinite(high), high, np.maximum(low, 0) + reach)
    return _in_mw(low, network.base_mva), _in_mw(high, network.base_mva)


def _in_mw(p_pu: FloatArray, base_mva: float) -> FloatArray:
    """Rounded, so that a limit of 57 MW does not come back from per unit as 56.99999999999999."""
    return np.array([float(f"{p_mw:.15g}") for p_mw in p_pu * base_mva])


def _voltage_box(vmin_pu: float, vmax_pu: float) -> tuple[float, float]:
    low, high = _UNLIMITED_VOLTAGE_PU
    low = vmin_pu if vmin_pu > 0 else min(low, vmax_pu - _UNLIMITED_VOLTAGE_SPAN_PU)
    return low, vmax_pu if np.isfinite(vmax_pu) else max(high, low + _UNLIMITED_VOLTAGE_SPAN_PU)


def _clean_setting(value: float, control: Control) -> float:
    """A setting that is on a step, as people write it. One between steps stays as it is."""
    if not control.step:
        return float(value)
    level = round((value - control.low) / control.step)
    clean = float(Decimal(str(control.low)) + level * Decimal(str(control.step)))
    return clean if abs(clean - value) <= 1e-9 * control.step else float(value)


def _balanced_outputs_mw(
    model: OpfModel,
    layout: GeneLayout,
    genes: FloatArray,
    island: BoolArray,
    moving: IntArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Random shares of each range, all moved together until they meet the load and the losses.

    `moving` are generators on the buses of the `island`. The last is its slack, and is left out.
    """
    buses, count, others_mw = model.network.buses, len(genes), layout.outputs_mw(genes)
    others_mw[:, moving] = 0.0
    load_mw = (buses.load_pu + buses.shunt_pu).real[island].sum() * model.network.base_mva
    wanted_mw = load_mw + abs(load_mw) * rng.uniform(*_LOSS_SHARE, count)
    wanted_mw -= (others_mw * island[model.network.generators.bus]).sum(axis=1)
    low, span = layout.low_mw[moving], (layout.high_mw - layout.low_mw)[moving]
    # Many candidates stray only a little, since a stressed network carries few dispatches.
    offset = rng.uniform(-0.5, 0.5, (count, len(moving))) * rng.random((count, 1)) ** 2
    # Half are drawn around the source's own dispatch, which tells where the power is needed.
    given_mw = (
        np.nan_to_num(model.network.generators.output_pu.real[moving]) * model.network.base_mva
    )
    offset[1::2] += np.clip((given_mw - low) / np.where(span > 0, span, 1), 0, 1) - 0.5
    return _levelled_mw(low, span, offset, wanted_mw)[:, :-1]


def _levelled_mw(
    low: FloatArray, span: FloatArray, offset: FloatArray, wanted_mw: FloatArray
) -> FloatArray:
    """The sum is piecewise linear in the level, and bends where an output meets a limit."""
    bends = np.concatenate((-offset, 1 - offset), axis=1)
    order, rows = bends.argsort(axis=1, kind="stable"), np.arange(len(bends))[:, np.newaxis]
    bends = bends[rows, order]
    slope = np.concatenate((span, -span))[order].cumsum(axis=1)[:, :-1]
    length = bends[:, 1:] - bends[:, :-1]
    rise_mw = slope * length
    missing_mw = (wanted_mw - low.sum())[:, np.newaxis] - (rise_mw.cumsum(axis=1) - rise_mw)
    passed = (missing_mw / np.maximum(rise_mw, _LEAST_RISE_MW)).clip(0, 1)
    level = bends[:, :1] + (passed * length).sum(axis=1, keepdims=True)
    return low + span * (level + offset).clip(0, 1)
