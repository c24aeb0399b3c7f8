"""Bounds for a compromise that was given none: a payoff table, by plain branch exchange.

The bounds define the objective, so all runs and `hbmo evaluate` must have the same. They therefore
come from no random number and no run's budget. Their power flows are counted and reported, and no
configuration met here reaches a search.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.model import Derivation, ReconfigurationModel
from hbmo_problems.reconfiguration.search import ReconfigurationProblem

_MOST_PASSES = 20
_DIGITS, _DECIMALS = 6, 8
_LOSS = 0
"""Its place among a model's `quantities`."""
# For an objective that is in conflict with no other.
_SHARE_OF_BEST = 0.01
_LEAST_RANGE = {
    "loss_kw": 0.001,
    "energy_loss_kwh": 0.001,
    "voltage_deviation_pu": 0.0001,
    "switch_operations": 2,
    "load_balance_a": 0.01,
}


def with_derived_bounds(model: ReconfigurationModel) -> ReconfigurationModel:
    """Each objective's own optimum, and its worst value at the optima of all. Given ones stay."""
    columns = [model.quantities.index(name) for name in model.objectives]
    descents = _Descents(ReconfigurationProblem(model))
    for column in dict.fromkeys((_LOSS, *columns)):
        descents.descend(column)
    payoff = np.array([descents.best[column][1] for column in columns])[:, columns]
    if not np.isfinite(payoff).all():
        raise InputError(
            "No bounds for the compromise can be derived, since branch exchange met no "
            "configuration with a power flow and a value for each objective. Check the loads' "
            f"units, or give each bound, as in problem.bounds.{model.quantities[_LOSS]}=[100,200]."
        )
    least = np.array([_LEAST_RANGE[name] for name in model.objectives])
    best, span = payoff.min(axis=0), np.ptp(payoff, axis=0)
    span = np.where(span < least, np.maximum(least, _SHARE_OF_BEST * np.abs(best)), span)
    # Where nothing lies between the optima, every satisfaction would be 0.
    if not (descents.feasible[:, columns] < best + (1 - 1e-6) * span).all(axis=1).any():
        span *= 2
    derived = {
        name: (_rounded(low, width), _rounded(low + width, width))
        for name, low, width in zip(model.objectives, best, span, strict=True)
        if name not in model.memberships
    }
    return replace(
        model,
        memberships={**model.memberships, **derived},
        derivation=Derivation(tuple(derived), descents.power_flows),
    )


def derivation_note(model: ReconfigurationModel) -> str:
    assert model.derivation is not None
    keys = " ".join(
        f"'problem.bounds.{name}=[{','.join(f'{f:.12g}' for f in model.memberships[name])}]'"
        for name in model.derivation.objectives
    )
    return (
        f"Bounds for the compromise were derived by branch exchange, in "
        f"{model.derivation.power_flows:,} power flows apart from the runs' budget. To use others, "
        f"change these: {keys}"
    )


def _rounded(value: float, span: float) -> float:
    """To a millionth of the span, so that the bounds can be typed in again."""
    return round(float(value), _DIGITS - int(np.floor(np.log10(span))))


class _Descents:
    """Descents that share what they meet. Feasible comes first, and ties go to the lower loss."""

    def __init__(self, problem: ReconfigurationProblem) -> None:
        self._problem = problem
        self._feasible: list[FloatArray] = []
        self._ranks: dict[int, tuple[float, ...]] = {}
        self.best: dict[int, tuple[FloatArray, FloatArray]] = {}
        """By objective: the genes of its best so far, and all their measures."""
        self.power_flows = 0
        self._meet(problem.initial[None])

    @property
    def feasible(self) -> FloatArray:
        return np.concatenate(self._feasible)

    def descend(self, column: int) -> None:
        """Move each open point in turn to the best place on its loop, until none moves."""
        points, unmoved = len(self._problem.space), 0
        for _, point in product(range(_MOST_PASSES), range(points)):
            before = self._ranks[column]
            self._meet(self._problem.round_the_loop(self.best[column][0], point))
            unmoved = unmoved + 1 if self._ranks[column] == before else 0
            if unmoved == points:
                return

    def _meet(self, genes: FloatArray) -> None:
        measures, violation = self._problem.measure(genes)
        self.power_flows += len(genes)
        self._feasible.append(measures[violation == 0])
        rounded = measures.round(_DECIMALS)
        for column in range(measures.shape[1]):
            keys = violation.round(_DECIMALS), rounded[:, column], rounded[:, _LOSS]
            row = np.lexsort(keys[::-1])[0]
            rank = tuple(float(key[row]) for key in keys)
            if column not in self._ranks or rank < self._ranks[column]:
                self._ranks[column], self.best[column] = rank, (genes[row], measures[row])
