"""Starting candidates whose power flow is likely to converge, made without solving one."""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.opf.genes import GeneLayout
from hbmo_problems.opf.model import OpfModel

_LOSS_SHARE = (0.01, 0.04)
_VOLTAGE_LEVEL = (0.5, 0.95)
_VOLTAGE_SCATTER_PU = 0.005
_BISECTIONS = 40


def balanced_candidates(
    model: OpfModel, layout: GeneLayout, count: int, rng: np.random.Generator
) -> FloatArray:
    space = layout.space
    genes = space.sample(count, rng)
    genes[:, layout.outputs] = _balanced_outputs_mw(model, layout, count, rng)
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
    level, step = np.full((count, 1), 0.5), 1.0
    for _ in range(_BISECTIONS):
        outputs_mw = low + span * np.clip(level + offset, 0, 1)
        level += step * np.sign(wanted_mw - outputs_mw.sum(axis=1))[:, np.newaxis]
        step /= 2
    return outputs_mw[:, :-1]
