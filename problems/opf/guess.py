"""Starting candidates whose power flow is likely to converge, made without solving one."""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.opf.genes import GeneLayout
from hbmo_problems.opf.model import OpfModel

_LOSS_SHARE = (0.01, 0.04)
_VOLTAGE_LEVEL = (0.5, 0.95)
_VOLTAGE_SCATTER_PU = 0.005
_LEAST_RISE_MW = 1e-12


def balanced_candidates(
    model: OpfModel, layout: GeneLayout, count: int, rng: np.random.Generator
) -> FloatArray:
    space = layout.space
    genes = space.sample(count, rng)
    genes[:, layout.outputs] = _balanced_outputs_mw(model, layout, count, rng)
    # Most stay near unity power factor, since a range of MVAr may be far more than a bus can take.
    if len(layout.reactive):
        genes[:, layout.reactive_outputs] *= rng.random((count, 1)) ** 3
    low, high = space.lower[layout.voltages], space.upper[layout.voltages]
    level = np.median(low) + rng.uniform(*_VOLTAGE_LEVEL, (count, 1)) * np.median(high - low)
    genes[:, layout.voltages] = level + rng.uniform(-1, 1, (count, len(low))) * _VOLTAGE_SCATTER_PU
    return space.snap(genes)


def _balanced_outputs_mw(
    model: OpfModel, layout: GeneLayout, count: int, rng: np.random.Generator
) -> FloatArray:
    """Random shares of each range, all moved together until they meet the load and the losses."""
    buses = model.network.buses
    load_mw = (buses.load_pu + buses.shunt_pu).real[buses.in_service].sum() * model.network.base_mva
    wanted_mw = load_mw + abs(load_mw) * rng.uniform(*_LOSS_SHARE, count) - layout.fixed_mw.sum()
    moving = np.append(layout.dispatched, model.slack)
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
