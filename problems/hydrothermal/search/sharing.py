"""The least-cost sharing of a thermal load among several units, tabulated by its total.

Nothing ties one hour's sharing to the next, so it needs no genes. Beyond the units' joint limits
the outer rows extend, and some unit breaks a limit of its own.
"""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem.smooth import Ripple
from hbmo_problems.generators.model import ThermalUnit
from hbmo_problems.generators.search import smooth_ranges, tabulate_costs

_SAME_MW = 1e-9
_LEAST_KINK_USD_PER_MWH = 1e-6
_MOST_HINGES = 500
_BINS = 4096
# How many rows on each side of a total may be the one to start from.
_NEIGHBOURS = 4
_EVERY_UNIT = slice(None)


class CostCurves:
    """Quadratic costs and their ripples, as arrays by unit."""

    def __init__(self, units: Sequence[ThermalUnit]) -> None:
        costs = tabulate_costs(units)
        self.low_mw, self.high_mw = np.array([unit.limits_mw for unit in units], np.float64).T
        self.quadratic, self.linear, self.constant = costs.coefficients.T
        self.height, self.rate = np.zeros((2, len(units)))
        at = costs.valve_generator
        self.height[at], self.rate[at] = costs.valve_terms[:, :2].T

    def smooth_usd(self, p_mw: FloatArray, at: int | slice | IntArray = _EVERY_UNIT) -> FloatArray:
        return np.asarray((self.quadratic[at] * p_mw + self.linear[at]) * p_mw + self.constant[at])

    def usd(self, p_mw: FloatArray, at: int | slice | IntArray = _EVERY_UNIT) -> FloatArray:
        """Of the units `at`, or with a column for each unit."""
        ripple = self.height[at] * np.sin(self.rate[at] * (p_mw - self.low_mw[at]))
        return np.asarray(self.smooth_usd(p_mw, at) + np.abs(ripple))


class EqualIncrementalCost:
    """The sharing without valve points, which is exact for convex costs.

    Outputs are linear in the total between the prices at which some unit meets a limit.
    """

    def __init__(self, curves: CostCurves) -> None:
        low, high = curves.low_mw, curves.high_mw
        first, last = (curves.linear + 2 * curves.quadratic * p_mw for p_mw in (low, high))
        # A straight or concave cost goes from one limit to the other at a single price.
        sloped = last > first
        first, last = (np.where(sloped, end, (first + last) / 2) for end in (first, last))
        prices = np.unique([first, last]).repeat(2)[:, None]
        after = (np.arange(len(prices)) % 2 == 1)[:, None]
        share = np.clip((prices - first) / np.where(sloped, last - first, 1.0), 0, 1)
        share = np.where(sloped, share, (prices > first) | (after & (prices == first)))
        self.prices, self.rows_mw = prices[:, 0], low + share * (high - low)
        """Rising prices in $/MWh, and at each the units' outputs."""

        rows = self.rows_mw[_rising(self.rows_mw.sum(axis=1))]
        steps = np.diff(rows, axis=0) if len(rows) > 1 else np.ones_like(rows)
        self._start_mw, self._shares = rows[: len(steps)], steps / steps.sum(axis=1, keepdims=True)
        self._totals_mw = self._start_mw.sum(axis=1)
        marginal = curves.linear + 2 * curves.quadratic * self._start_mw
        self._usd = curves.smooth_usd(self._start_mw).sum(axis=1)
        self._slope = (marginal * self._shares).sum(axis=1)
        self._bend = (curves.quadratic * self._shares**2).sum(axis=1)
        rise = np.diff(self._slope) - 2 * self._bend[:-1] * np.diff(self._totals_mw)
        kinks = np.argsort(-rise, kind="stable")[: (rise > _LEAST_KINK_USD_PER_MWH).sum()]
        self._kinks_mw, self._rises = self._totals_mw[kinks + 1], rise[kinks]

    def outputs_mw(self, total_mw: FloatArray) -> FloatArray:
        """With a last axis for the units."""
        row = _row_of(self._totals_mw, total_mw)
        more_mw = total_mw - self._totals_mw[row]
        return np.asarray(self._start_mw[row] + more_mw[..., None] * self._shares[row])

    def cost_usd(self, total_mw: FloatArray) -> FloatArray:
        row = _row_of(self._totals_mw, total_mw)
        more_mw = total_mw - self._totals_mw[row]
        return np.asarray(self._usd[row] + (self._slope[row] + self._bend[row] * more_mw) * more_mw)

    def hinges(self, total_mw: FloatArray) -> FloatArray | None:
        """For totals by candidate and hour: the sharpest kinks, where no unit is at the margin."""
        count, hours = total_mw.shape
        kept = min(len(self._rises), _MOST_HINGES // hours)
        terms = (total_mw[..., None] - self._kinks_mw[:kept]) * self._rises[:kept]
        return terms.reshape(count, hours * kept) if kept else None


class SharingTable:
    """The sharing for costs that are not convex, from a dynamic programme over a fine grid.

    Its rows keep valve points exactly. A total between two rows starts from a row nearby, and one
    unit makes up the difference.
    """

    def __init__(self, units: Sequence[ThermalUnit], curves: CostCurves) -> None:
        self._curves, self._trend = curves, EqualIncrementalCost(curves)
        corners = [np.unique(smooth_ranges(unit, *unit.limits_mw)) for unit in units]
        rows = np.vstack((curves.low_mw, curves.high_mw, self._cheapest_by_bin(corners)))
        self._rows_mw = rows[_rising(rows.sum(axis=1))]
        self._totals_mw = self._rows_mw.sum(axis=1)
        starts = zip(*(self._best_starts(share) for share in (0.2, 0.8)), strict=True)
        self._row, self._unit, self._others_usd = map(np.array, starts)
        self._others_mw = self._totals_mw[self._row] - self._rows_mw[self._row, self._unit]
        self._troughs_mw = self._troughs(corners)

    def outputs_mw(self, total_mw: FloatArray) -> FloatArray:
        """For a vector of totals, with a column for each unit."""
        cell, options_usd = self._options(total_mw)
        chosen = options_usd.argmin(axis=0), cell
        p_mw = self._rows_mw[self._row[chosen]]
        p_mw[np.arange(len(p_mw)), self._unit[chosen]] = total_mw - self._others_mw[chosen]
        stuck = np.isinf(options_usd.min(axis=0))
        p_mw[stuck] = self._trend.outputs_mw(total_mw[stuck])
        return np.asarray(p_mw)

    def cost_usd(self, total_mw: FloatArray) -> FloatArray:
        cost_usd = self._options(total_mw)[1].min(axis=0)
        if (stuck := np.isinf(cost_usd)).any():
            cost_usd[stuck] = self._curves.usd(self._trend.outputs_mw(total_mw[stuck])).sum(axis=1)
        return np.asarray(cost_usd)

    def ripple(self, total_mw: FloatArray, cost_usd: FloatArray) -> Ripple:
        """What each candidate's cost has above that without valve points. Totals are by hour."""
        height_usd = np.maximum(cost_usd - self._trend.cost_usd(total_mw).sum(axis=1), 0.0)
        troughs, widths = self._troughs_mw, np.diff(self._troughs_mw)
        # A cubic between troughs, so that the phase has no kink where it is pinned.
        slopes = 2 / (np.append(widths[0], widths) + np.append(widths, widths[-1]))
        at = _row_of(troughs[:-1], total_mw)
        way = (total_mw - troughs[at]) / widths[at]
        within = way.clip(0, 1)
        before, after = slopes[at] * widths[at] - 1, slopes[at + 1] * widths[at] - 1
        bow = within * (1 - within) * (before * (1 - within) - after * within)
        return Ripple(height_usd, at + way + bow)

    def _options(self, total_mw: FloatArray) -> tuple[IntArray, FloatArray]:
        """Each total's cell, and the costs from its two starts: infinite if no unit has room."""
        cell = _row_of(self._totals_mw[:-1], total_mw)
        own_usd = self._curves.usd(total_mw - self._others_mw[:, cell], self._unit[:, cell])
        return cell, self._others_usd[:, cell] + own_usd

    def _cheapest_by_bin(self, corners: Sequence[FloatArray]) -> FloatArray:
        """Outputs for each bin of the total. Within a bin, they compete at the marginal price."""
        curves, trend = self._curves, self._trend
        width_mw = (curves.high_mw - curves.low_mw).sum() / _BINS
        supply_mw = (trend.rows_mw - curves.low_mw).cumsum(axis=1)
        usd, total_mw, stages = np.zeros(1), np.zeros(1), []
        for at, own in enumerate(corners):
            p_mw = np.union1d(own, np.arange(own[0], own[-1], width_mw))
            shifts = np.rint((p_mw - own[0]) / width_mw).astype(np.int64)
            own_usd, bins = curves.usd(p_mw, at), np.arange(len(usd) + shifts[-1])
            price = np.interp(bins * width_mw, supply_mw[:, at], trend.prices)
            least, choice = np.full(len(bins), np.inf), np.zeros_like(bins)
            for option, shift in enumerate(shifts.tolist()):
                reach = slice(shift, shift + len(usd))
                net = usd + own_usd[option] - price[reach] * (total_mw + p_mw[option])
                np.putmask(choice[reach], net < least[reach], option)
                np.minimum(least[reach], net, out=least[reach])
            source = bins - shifts[choice]
            usd, total_mw = usd[source] + own_usd[choice], total_mw[source] + p_mw[choice]
            stages.append((p_mw[choice], source))
        bins, columns = np.arange(len(usd)), []
        for chosen_mw, source in reversed(stages):
            columns.append(chosen_mw[bins])
            bins = source[bins]
        return np.column_stack(columns[::-1])

    def _best_starts(self, share: float) -> tuple[IntArray, IntArray, FloatArray]:
        """For each cell between rows: the row and the unit that are cheapest that far across it.

        The unit has room for the whole cell. The last array is what the other units cost.
        """
        curves, totals = self._curves, self._totals_mw
        cells, each_usd = np.arange(len(totals) - 1), curves.usd(self._rows_mw)
        others_usd = each_usd.sum(axis=1, keepdims=True) - each_usd
        least, (row, unit) = np.full(len(cells), np.inf), np.zeros((2, len(cells)), np.int64)
        for offset in range(1 - _NEIGHBOURS, _NEIGHBOURS + 1):
            near = np.clip(cells + offset, 0, len(cells))
            first, last = (
                self._rows_mw[near] + (end - totals[near])[:, None]
                for end in (totals[:-1], totals[1:])
            )
            has_room = (first >= curves.low_mw - _SAME_MW) & (last <= curves.high_mw + _SAME_MW)
            usd = others_usd[near] + curves.usd(first + share * (last - first))
            usd = np.where(has_room, usd, np.inf)
            better = usd.min(axis=1) < least
            least[better], unit[better] = usd.min(axis=1)[better], usd.argmin(axis=1)[better]
            row[better] = near[better]
        return row, unit, np.where(np.isinf(least), np.inf, others_usd[row, unit])

    def _troughs(self, corners: Sequence[FloatArray]) -> FloatArray:
        """The totals as the units step from corner to corner, the cheapest step first."""
        steps_mw = np.concatenate([np.diff(own) for own in corners])
        usd = [np.diff(self._curves.usd(own, at)) for at, own in enumerate(corners)]
        order = np.argsort(np.concatenate(usd) / steps_mw, kind="stable")
        return np.cumsum(np.append(self._curves.low_mw.sum(), steps_mw[order]))


def sharing_of(units: Sequence[ThermalUnit]) -> EqualIncrementalCost | SharingTable:
    curves = CostCurves(units)
    is_rugged = (curves.height * curves.rate != 0) | (curves.quadratic < 0)
    if (is_rugged & (curves.high_mw - curves.low_mw > _BINS * _SAME_MW)).any():
        return SharingTable(units, curves)
    return EqualIncrementalCost(curves)


def _rising(totals_mw: FloatArray) -> IntArray:
    """The positions that sort them, with one for those that are the same."""
    order = np.argsort(totals_mw, kind="stable")
    return order[np.diff(totals_mw[order], prepend=-np.inf) > _SAME_MW]


def _row_of(starts_mw: FloatArray, total_mw: FloatArray) -> IntArray:
    return np.searchsorted(starts_mw[1:], total_mw, side="right")
