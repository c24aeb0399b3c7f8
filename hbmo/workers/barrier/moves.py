"""Which discrete choices the barrier worker tries next, beside its best."""

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.interior_point.choices import Choices, Holding
from hbmo.workers.barrier.memory import BarrierMemory, Solved

_LEAST_GAIN = 1e-7
_MOST_RELEASED, _MOST_BESIDE_A_PIVOT = 64, 6


def next_move(
    choices: Choices, best: Solved, memory: BarrierMemory, rng: np.random.Generator
) -> Holding:
    """Each other piece that promises a gain; then all steps afresh; then a few of either.

    What it leaves free is solved for, and rounded again.
    """
    notes, holding, is_stepped = memory.notes, best.holding, choices.is_stepped
    beside, gains = choices.neighbours(holding, best.point, best.multipliers)
    is_plain = ~is_stepped & ~choices.is_rippled
    untried = gains * (gains > _LEAST_GAIN * abs(notes.weight * best.objective))
    untried[memory.tried] = 0.0

    def pivoted(among: BoolArray) -> Holding:
        pivot = int((untried * among).argmax())
        memory.tried = np.append(memory.tried, pivot)
        return holding.where(np.arange(len(gains)) == pivot, beside)

    if untried[is_plain].any():
        return pivoted(is_plain)
    if notes.has_new_pieces:
        notes.has_new_pieces, memory.tried = 0, memory.tried[:0]
        if is_stepped.any():
            return holding.where(is_stepped, choices.relaxed)
    if untried.any() and rng.random() < (0.25 if is_stepped[untried.argmax()] else 0.75):
        moved = pivoted(~is_plain)
        others = _drawn(gains * ~is_plain, int(rng.integers(2, _MOST_BESIDE_A_PIVOT)), rng)
        others[memory.tried[-1]] = False
        return moved.where(others, choices.relaxed)
    if is_plain.any() and (is_plain.all() or rng.random() < 0.25):
        # Another piece may pay only if a second one, or the steps, make up for it.
        holding = holding.where(_drawn(gains * is_plain, int(rng.integers(1, 3)), rng), beside)
    count = int(4 * (_MOST_RELEASED / 4) ** rng.random())
    return holding.where(_drawn((gains + 1e-12) * ~is_plain, count, rng), choices.relaxed)


def _drawn(gains: FloatArray, count: int, rng: np.random.Generator) -> BoolArray:
    """Without replacement, by an exponential race that favours the larger gains."""
    times = rng.exponential(size=len(gains)) / (np.sqrt(gains) + 1e-300)
    return (times.argsort().argsort() < count) & (gains > 0)
