"""The fast reconfiguration problem: its evaluation, its guesses and its moves."""

from collections.abc import Mapping
from functools import partial
from math import ceil, sqrt

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem import Evaluation
from hbmo.problem.moves import Move
from hbmo.problem.pricing import load_neighbourhood
from hbmo_problems.case import Solution
from hbmo_problems.reconfiguration.model import ReconfigurationModel
from hbmo_problems.reconfiguration.model.graph import graph_of
from hbmo_problems.reconfiguration.search.arrays import arrays_of, special_elements
from hbmo_problems.reconfiguration.search.encoding import LoopEncoding
from hbmo_problems.reconfiguration.search.neighbourhood import BranchExchanges, CountedExchanges
from hbmo_problems.reconfiguration.search.sweep import sweep

_FEW_LOOPS, _FEW_CANDIDATES, _EVALUATIONS_FOR_FEW = 5, 1_000_000, 2_000
_EVALUATIONS_FOR_FRONT_OF_FEW = 20_000
_FEWEST_EVALUATIONS, _EVALUATIONS_PER_LOOP_SQUARED, _MOST_EVALUATIONS = 50_000, 80, 1_000_000
# Evaluations times the root of the buses. Annealing needs fewer, and each takes longer.
_ANNEALING_WORK = 2.5e6
# Over all hours. Annealing spends less of its work on each hour, and says so by its `thrift`.
_MOST_POWER_FLOWS = 2_400_000
# The chance that an open point stops at each switch that it comes to.
_SHORT, _LONG = 0.6, 0.3
# Enough to rank networks of equal satisfaction, and far too little for a result to show.
_SLOPE = 1e-9
# Likewise for each operation, where a coupler and the switch beside it would give the same loss.
_OPERATION_SLOPE = 1e-11


class ReconfigurationProblem:
    """The problem of a model with no `layout_faults`. Guesses and moves know only the layout."""

    def __init__(self, model: ReconfigurationModel) -> None:
        self._model = model
        self._graph = graph_of(model)
        self._encoding = LoopEncoding(self._graph, model.names)
        self._feeder = arrays_of(model, self._graph)
        self._special = special_elements(model)
        self._columns = [model.quantities.index(name) for name in model.objectives]
        self._criteria = [model.quantities.index(name) for name in model.criteria]
        self._operations = model.quantities.index("switch_operations")
        self._has_couplers = bool(model.is_coupler.any())
        limit = model.max_switch_operations
        self._most_closures = None if limit is None else self._graph.most_closures(limit)
        self.space = self._encoding.space
        self.initial = self._encoding.initial
        self.neighbourhood: BranchExchanges | None = None
        if model.objectives == model.quantities[:1] and self.space.span.any():
            kind = CountedExchanges if model.criteria else BranchExchanges
            self.neighbourhood = kind(self._graph, self._feeder, self._encoding)
        self.tradeoffs = model.tradeoffs
        self._loss_exchanges: BranchExchanges | None = None
        if model.tradeoffs and 0 in self._columns and self.space.span.any():
            is_counted = limit is not None or self._operations in self._columns
            kind = CountedExchanges if is_counted else BranchExchanges
            self._loss_exchanges = kind(self._graph, self._feeder, self._encoding)

    def neighbourhood_along(self, weights: FloatArray) -> BranchExchanges | None:
        """It prices the loss alone, which the voltages and the currents mostly follow."""
        return self._loss_exchanges

    @property
    def default_evaluations(self) -> int:
        choices = self.space.span + 1
        if len(choices) <= _FEW_LOOPS and choices.prod() <= _FEW_CANDIDATES:
            return _EVALUATIONS_FOR_FRONT_OF_FEW if self.tradeoffs else _EVALUATIONS_FOR_FEW
        wanted = _EVALUATIONS_PER_LOOP_SQUARED * len(choices) ** 2
        count = min(max(_FEWEST_EVALUATIONS, wanted), _MOST_EVALUATIONS)
        if self.neighbourhood:
            most = int(round(_ANNEALING_WORK / sqrt(len(self._feeder.shunt)), -3))
            count = min(count, most)
        if self._model.profile:
            thrift = self.neighbourhood.thrift if self.neighbourhood else 1
            fewer = min(thrift * count, _MOST_POWER_FLOWS / self._model.hour_count)
            count = max(int(round(fewer, -3)), _EVALUATIONS_FOR_FEW)
        return count

    def load_kernels(self) -> None:
        self.evaluate(self.guess(0, np.random.default_rng(0)))
        load_neighbourhood(self.neighbourhood or self._loss_exchanges, self.initial)

    def measure(self, genes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For each row, the values of the model's four `quantities`, and the violation.

        All are inf with no power flow. The load balance is -inf if no closed branch has a rating.
        """
        measures = np.empty((len(genes), len(self._model.quantities)))
        violation = np.empty(len(genes))
        sweep(self._feeder, self._special, self._encoding.decode(genes)[1], measures, violation)
        return measures, violation

    def evaluate(self, genes: FloatArray) -> Evaluation:
        measures, violation = self.measure(genes)
        chosen, model = measures[:, self._columns], self._model
        if not model.is_fuzzy:
            criteria = measures[:, self._criteria] if self._criteria else None
            objective = chosen[:, 0]
            if self._has_couplers and self.neighbourhood:
                objective = objective * (1 + _OPERATION_SLOPE * measures[:, self._operations])
            return Evaluation(objective, violation, criteria=criteria)
        shortfalls = model.shortfalls(chosen)
        worst = shortfalls.max(axis=1)
        objective = np.where(worst < np.inf, worst.clip(0, 1), np.inf)
        if not model.plain_max_min:
            overall = worst.clip(0) + shortfalls.clip(-1).mean(axis=1)
            objective *= 1 - _SLOPE / (2 + overall)
        return Evaluation(objective, violation, criteria=chosen)

    def repair(self, genes: FloatArray) -> FloatArray:
        """The networks within the limit on operations, each gene at the place that did open."""
        if self._most_closures is None:
            return self._encoding.decode(genes)[0]
        return self._encoding.within(genes, self._most_closures)

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        """The initial state, and networks some branch exchanges away from it."""
        most = len(self.space)
        if self._model.is_fuzzy and "switch_operations" in self._model.objectives:
            # An exchange is two operations. From f_max on, the objective is flat at 1.
            worst = self._model.memberships["switch_operations"][1]
            most = max(1, min(most, ceil(worst / 2) - 1))
        if self._most_closures is not None:
            most = max(1, min(most, self._most_closures))
        distances = _distances((count, most), _LONG, rng)
        distances *= np.arange(most) <= rng.integers(most, size=(count, 1))
        distances[:1] = 0
        points = rng.integers(len(self.space), size=(count, most))
        return self._encoding.exchange(self.initial, points, distances)

    @property
    def moves(self) -> Mapping[str, Move]:
        moves: dict[str, Move] = {
            "exchange": partial(self._exchanges, 1, _LONG),
            "two_exchanges": partial(self._exchanges, 2, _SHORT),
            "three_exchanges": partial(self._exchanges, 3, _SHORT),
        }
        if self._operations in (*self._columns, *self._criteria) or self._has_couplers:
            moves["undo"] = self._undo
        return moves

    def decode(self, genes: FloatArray) -> Solution:
        opened = [-1, *self._encoding.decode(genes[None])[1][0]]
        return {"open": self._model.open_names(~np.isin(self._graph.link_of, opened))}

    def round_the_loop(self, genes: FloatArray, point: int) -> FloatArray:
        """The candidate with one open point moved, either way, as far as any first loop is long."""
        reach = int(self.space.span.max()) + 1
        distances = np.arange(-reach, reach + 1)[:, None]
        moved = self._encoding.exchange(genes, np.full(distances.shape, point), distances)
        return np.unique(moved, axis=0)

    def _exchanges(
        self, steps: int, stop: float, genes: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """Each exchange after the first is on a loop that overlaps the one before."""
        points = -rng.integers(1, 2**31, size=(count, steps))
        points[:, 0] = np.resize(rng.permutation(len(genes)), count)
        return self._encoding.exchange(genes, points, _distances((count, steps), stop, rng))

    def _undo(self, genes: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """Reopen each closed tie, first alone and then with another changed open point moved.

        Only undoing lowers the switch operations. Alone it often costs too much of another
        objective, which the move can win back with no further operation.
        """
        initial = self.initial
        changed = rng.permutation(np.flatnonzero(genes != initial))
        if len(changed) < 2:
            return np.tile(initial, (min(len(changed), count), 1))
        rows = np.arange(count)
        undone = changed[rows % len(changed)]
        moved = changed[(rows + rng.integers(1, len(changed), size=count)) % len(changed)]
        neighbours = np.tile(genes, (count, 1))
        neighbours[rows, moved] += (rows >= len(changed)) * _distances((count, 1), _LONG, rng)[:, 0]
        neighbours[rows, undone] = initial[undone]
        return self.repair(self.space.clip(neighbours))


def _distances(shape: tuple[int, int], stop: float, rng: np.random.Generator) -> IntArray:
    return rng.geometric(stop, shape) * (2 * rng.integers(2, size=shape) - 1)
