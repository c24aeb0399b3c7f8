"""Outages as a few rows each, where a whole state for every one would cost too much.

An outage shifts a limited quantity from its intact value, roughly in proportion to what the lost
element carried. The rows are exact at the point that they were fitted at, so fitting and solving
in turn ends at a secure dispatch, which may be a little dearer than the best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.opf.model import GeneratorOutage, OpfModel
from hbmo_problems.opf.search.limits import Measures, OutageLimits
from hbmo_problems.opf.search.program.algebra import Algebra
from hbmo_problems.opf.search.program.equations import Equations

_LEAST_SHIFT_PU, _LEAST_CARRIED_PU = 2e-7, 0.01
# Each row keeps this far inside its limit, so that the fitting ends after a few rounds.
_MARGIN_SHARE, _MARGIN_PU = 0.02, 5e-6
# A limit is left out if it has room for so many shifts, and for this share of itself.
_FAR_SHIFTS, _FAR_SHARE = 5.0, 0.03
_OUTAGES_FOR_A_LIMIT = 6
# MVAr follow the reactive loss, which grows faster than the flow.
_MVAR_EXPONENT = 1.5


class Fit(NamedTuple):
    """A point of a program, and what the power flow finds after each outage at its genes."""

    point: FloatArray
    excess: FloatArray
    """By outage, over each of the constraints that `limits` lists. NaN where it diverges."""
    measures: Measures
    limits: OutageLimits


def add_sketches(
    algebra: Algebra,
    equations: Equations,
    system: tuple[OpfModel, PowerFlow],
    outages: Sequence[int],
    fit: Fit,
) -> None:
    (model, flow), limits, numbers = system, fit.limits, np.array(outages)
    variable, value, is_power, ends = _quantities(equations, system, fit)
    bound = limits.bound[limits.limit_row[numbers]]
    is_known = np.isfinite(bound) & np.isfinite(fit.excess[numbers])
    bound, excess = np.where(is_known, bound, 0), np.where(is_known, fit.excess[numbers], 0)
    shift = (excess + limits.sign * (bound - value[limits.quantity])) * is_known
    reach = np.where(is_power[limits.quantity], np.inf, _FAR_SHARE * np.abs(bound))
    is_kept = (shift > _LEAST_SHIFT_PU) & (excess > -_FAR_SHIFTS * shift - reach)
    ranks = np.where(is_kept, -excess, np.inf).argsort(axis=0, kind="stable").argsort(axis=0)
    row, limit = np.nonzero(is_kept & (ranks < _OUTAGES_FOR_A_LIMIT))
    quantity, sign, shift = limits.quantity[limit], limits.sign[limit], shift[row, limit]

    loaded = np.unique(quantity[ends[quantity] >= 0])
    variable[loaded] = equations.loading_variables(ends[loaded], value[loaded])
    carrier, carried = _carriers(equations, model, flow, outages, fit.point)
    slope = np.where(is_power[quantity], _MVAR_EXPONENT, 1.0) * shift
    slope *= np.sign(carried[row]) / np.maximum(np.abs(carried[row]), _LEAST_CARRIED_PU)
    highest = sign * value[quantity] + slope * carried[row] - excess[row, limit]
    highest -= _MARGIN_SHARE * shift + _MARGIN_PU
    rows = algebra.rows(np.full(len(row), -np.inf), highest, numbers[row])
    algebra.add(rows, variable[quantity], sign)
    algebra.add(rows, carrier[row], slope)


def _quantities(
    equations: Equations, system: tuple[OpfModel, PowerFlow], fit: Fit
) -> tuple[IntArray, FloatArray, BoolArray, IntArray]:
    """For each that an outage limits: its variable, its value, whether it is generated, its end.

    A loading has only an end. The voltage that a lost generator lets go has the slack's stand in.
    """
    (model, flow), measures, p = system, fit.measures, equations.outputs[0]
    sections, responders = flow.grid.sections.branch, fit.limits.losses.responders
    rated = np.searchsorted(sections, measures.rated_branches)
    groups = [
        (p[model.slacks], True),
        (equations.held_mvar[measures.held_nodes], True),
        (equations.magnitudes[measures.free_nodes], False),
        (np.full(2 * len(rated), -1), False),
        (equations.magnitudes[:1], False),
        (p[responders], True),
    ]
    variable = np.concatenate([own for own, _ in groups])
    is_power = np.concatenate([np.full(len(own), flag) for own, flag in groups])
    ends, value = np.full(len(variable), -1), fit.point[variable]
    ends[variable < 0] = np.column_stack([rated, len(sections) + rated]).ravel()
    value[variable < 0] = equations.loadings(ends[variable < 0], fit.point)
    return variable, value, is_power, ends


def _carriers(
    equations: Equations,
    model: OpfModel,
    flow: PowerFlow,
    outages: Sequence[int],
    point: FloatArray,
) -> tuple[IntArray, FloatArray]:
    """The variable and the value of each lost generator's MW, or each lost branch's loading."""
    variable, section = np.full((2, len(outages)), -1)
    for row, outage in enumerate(model.outages[number] for number in outages):
        if isinstance(outage, GeneratorOutage):
            variable[row] = equations.outputs[0, outage.generator]
        else:
            section[row] = np.searchsorted(flow.grid.sections.branch, outage.branch)
    value, is_branch = point[variable], section >= 0
    value[is_branch] = equations.loadings(section[is_branch], point)
    variable[is_branch] = equations.loading_variables(section[is_branch], value[is_branch])
    return variable, value
