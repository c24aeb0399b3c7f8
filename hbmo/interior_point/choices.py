"""The discrete part of a program: variables with steps, and variables with pieces."""

from typing import NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.problem.sparse import HARD, RELAXED, SparseProgram
from hbmo.space import Space

_BALANCING = 2
# A variance below this share of a step's square is rounding, and says nothing of the others.
_RIGID = 1e-9


class Holding(NamedTuple):
    """What is decided of each discrete variable: the stepped ones, and then the divided ones."""

    value: FloatArray
    """At which it is pinned, or NaN."""
    piece: IntArray
    """`RELAXED` for a stepped one."""

    @property
    def is_free(self) -> BoolArray:
        return np.isnan(self.value) & (self.piece == RELAXED)

    def where(self, chosen: BoolArray, other: "Holding") -> "Holding":
        """With the other's decisions for the chosen variables."""
        value = np.where(chosen, other.value, self.value)
        return Holding(value, np.where(chosen, other.piece, self.piece))


class Rounding(NamedTuple):
    """Decisions in the order in which they were made, so that any first few are sound alone."""

    order: IntArray
    value: FloatArray
    piece: IntArray

    def applied_to(self, holding: Holding, count: int) -> Holding:
        value, piece, first = holding.value.copy(), holding.piece.copy(), self.order[:count]
        value[first], piece[first] = self.value[:count], self.piece[:count]
        return Holding(value, piece)


class Choices:
    """Rounds them, and finds their neighbours. All values are on the scale of the variables."""

    def __init__(self, program: SparseProgram, space: Space) -> None:
        self._program, self._space = program, space
        genes = np.flatnonzero(space.stepped & (space.span > 0))
        self._ranges = list(program.pieces.values())
        scale, self._first = program.gene_scale[genes], len(genes)
        self._lowest = space.lower[genes] / scale
        self._last = np.rint((space.snap(space.upper) - space.lower)[genes] / space.step[genes])
        widths = [np.ptp(ranges) / len(ranges) or 1.0 for ranges in self._ranges]
        self._spacing = np.concatenate((space.step[genes] / scale, widths))
        divided = np.array(list(program.pieces), np.int64)
        self.variables = np.concatenate((program.gene_variables[genes], divided))
        self.is_stepped = np.arange(len(self.variables)) < len(genes)
        # What balances the rest cannot be pinned.
        is_pinnable = program.rippled & (program.structure.owner[divided] == HARD)
        self.is_rippled = np.concatenate((np.zeros(len(genes), np.bool_), is_pinnable))
        count = len(self.variables)
        self.relaxed = Holding(np.full(count, np.nan), np.full(count, RELAXED))

    def pieces(self, holding: Holding) -> IntArray:
        return holding.piece[self._first :]

    def bounds(self, holding: Holding) -> tuple[FloatArray, FloatArray]:
        """Of all the program's quantities."""
        lower, upper = self._program.structure.lower.copy(), self._program.structure.upper.copy()
        divided = zip(
            self.variables[self._first :], self._ranges, self.pieces(holding), strict=True
        )
        for at, ranges, piece in divided:
            lower[at], upper[at] = ranges.flat[[0, -1]] if piece == RELAXED else ranges[piece]
        is_pinned = ~np.isnan(holding.value)
        lower[self.variables[is_pinned]] = upper[self.variables[is_pinned]] = holding.value[
            is_pinned
        ]
        return lower, upper

    def genes(self, point: FloatArray) -> FloatArray:
        return self._space.clip(point[self._program.gene_variables] * self._program.gene_scale)

    def rounded(self, holding: Holding, point: FloatArray) -> Holding:
        """All that is free goes to its nearest step or piece, and only steps stay pinned."""
        value, piece = holding.value.copy(), holding.piece.copy()
        for at in np.flatnonzero(holding.is_free).tolist():
            value[at], piece[at] = self._nearest(at, point[self.variables[at]])
        return Holding(np.where(self.is_stepped, value, np.nan), piece)

    def is_final(self, holding: Holding) -> bool:
        return not (holding.is_free | (self.is_rippled & ~np.isnan(holding.value))).any()

    def doubtful(self, holding: Holding, point: FloatArray) -> IntArray:
        """The free variables to round next: the divided ones, which weigh more, or the stepped.

        One that lies in a piece of its own accord is left free to change it.
        """
        divided = holding.is_free & ~self.is_stepped
        for at in np.flatnonzero(divided & ~self.is_rippled).tolist():
            now = point[self.variables[at]]
            divided[at] = self._nearest(at, now)[0] != now
        # Some rippled units must be left to balance those that are pinned.
        is_due = (divided & ~self.is_rippled).any() or divided.sum() > _BALANCING
        return np.flatnonzero(divided if is_due else holding.is_free & self.is_stepped)

    def sequence(self, chosen: IntArray, point: FloatArray, covariance: FloatArray) -> Rounding:
        """Babai's rounding: the stiffest goes first, and the rest follow as the covariance says.

        So two taps in parallel end on like steps, where each to its nearest would drive a current.
        """
        mean, covariance = point[self.variables[chosen]], covariance.copy()
        spacing, is_left = self._spacing[chosen] ** 2, np.ones(len(chosen), np.bool_)
        order, values, pieces = [], [], []
        for _ in chosen:
            own = int(np.where(is_left, covariance.diagonal() / spacing, np.inf).argmin())
            value, piece = self._nearest(int(chosen[own]), mean[own])
            if (variance := covariance[own, own]) > _RIGID * spacing[own]:
                follow = covariance[own] / variance
                mean = mean + follow * (value - mean[own])
                covariance -= np.outer(follow, covariance[own])
            is_left[own] = False
            order.append(chosen[own])
            values.append(value)
            pieces.append(piece)
        is_pinned = (self.is_stepped | self.is_rippled)[order]
        return Rounding(np.array(order), np.where(is_pinned, values, np.nan), np.array(pieces))

    def turned(self, rounding: Rounding, places: IntArray, point: FloatArray) -> Rounding:
        """With the decisions in these places rounded the other way from `point`."""
        value, piece = rounding.value.copy(), rounding.piece.copy()
        for place, at in zip(places.tolist(), rounding.order[places].tolist(), strict=True):
            now = point[self.variables[at]]
            if self.is_stepped[at]:
                beside = value[place] + np.copysign(self._spacing[at], now - value[place])
                value[place], _ = self._nearest(at, beside)
                continue
            ranges = self._ranges[at - self._first]
            low, high = ranges[piece[place]]
            if self.is_rippled[at] and low <= now <= high:
                value[place] = high if value[place] == low else low
            else:
                piece[place] = np.clip(piece[place] + (1 if now > high else -1), 0, len(ranges) - 1)
                value[place] = np.clip(value[place], *ranges[piece[place]])
        return Rounding(rounding.order, value, piece)

    def neighbours(
        self, holding: Holding, point: FloatArray, multipliers: FloatArray
    ) -> tuple[Holding, FloatArray]:
        """Each variable's next step or piece downhill, and what that would gain at its slope."""
        pull, now = multipliers[self.variables], point[self.variables]
        value, piece, first = holding.value.copy(), holding.piece.copy(), self._first
        for at in range(first):
            value[at], _ = self._nearest(at, now[at] + np.sign(pull[at]) * self._spacing[at])
        distance = np.abs(value - now)
        for at, ranges in enumerate(self._ranges, first):
            side, distance[at] = int(pull[at] > 0), 0.0
            if 0 <= (beside := piece[at] + 2 * side - 1) < len(ranges):
                piece[at], (near, far) = beside, ranges[beside, [1 - side, side]]
                # Where two pieces touch, the gain lies within the next one.
                distance[at] = max(abs(near - now[at]), abs(far - near) / 10)
                value[at] = far if self.is_rippled[at] else np.nan
        return Holding(value, piece), np.abs(pull) * distance

    def _nearest(self, at: int, now: float) -> tuple[float, int]:
        """The permitted value, which for a rippled variable ends a piece, and the piece."""
        if self.is_stepped[at]:
            level = min(max(round((now - self._lowest[at]) / self._spacing[at]), 0), self._last[at])
            return self._lowest[at] + level * self._spacing[at], RELAXED
        ranges = self._ranges[at - self._first]
        piece = int(np.maximum(ranges[:, 0] - now, now - ranges[:, 1]).argmin())
        low, high = ranges[piece]
        if self.is_rippled[at]:
            return low if now < (low + high) / 2 else high, piece
        return min(max(now, low), high), piece
