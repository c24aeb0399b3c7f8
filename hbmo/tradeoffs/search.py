"""The colony's search for the front of several objectives.

The queens are the non-dominated bees. A generation is the ordinary one, for one queen and along her
own direction. In some she only mates, and the queens then breed among themselves. In others the
workers polish her, for as long as that pays: first the best bee in each objective, and then the
queen that is furthest from all that have been polished.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hbmo.algorithm import State, with_colony, without_suitors
from hbmo.arrays import FloatArray
from hbmo.bees import Bees, order
from hbmo.evaluator import BudgetMet, Ledger
from hbmo.front import Front, joined
from hbmo.hive import Hive
from hbmo.operators.crew import Crew, Worker
from hbmo.problem import may_jump
from hbmo.problem.smooth import as_smooth
from hbmo.problem.sparse import sparse_model_of
from hbmo.problem.tradeoffs import PricingSums, SparseSums
from hbmo.tradeoffs.direction import DirectedView, Direction, normal_at
from hbmo.tradeoffs.evaluator import FrontEvaluator
from hbmo.tradeoffs.measures import POINTS, least_crowded, ranges_of
from hbmo.tradeoffs.spreading import Spreading
from hbmo.tradeoffs.swarm import Swarm, part_of, survivors, swarm_of, with_swarm
from hbmo.workers.barrier import Barrier, barrier_leads
from hbmo.workers.covariance import Covariance
from hbmo.workers.cusps import Cusps
from hbmo.workers.moves.niches import SEEN_SLOTS, unseen

if TYPE_CHECKING:
    from hbmo.colony import Hbmo

_MATING, _POLISH = "mating.", "polish."
_NOTES, _MARKS = "front.notes", "front.marks"
_DIRECTION, _BEST = "front.direction", "front.best"
_POLISHED = ("front.polished_genes", "front.polished_criteria")
_FIRST_RANGES, _SUCCESS, _SEEN = "front.first_ranges", "front.success", "front.seen"
# What one polish hands to the next: the problem's offers, and a curvature that is nearly right.
_HANDED_ON = ("hive.offers", ".hessian", ".scale")

# Shares of the budget: for all the ends of the front, a later long polish, and a short one.
_ENDS_SHARE, _LONG_SHARE, _SHORT_SHARE = 0.3, 0.1, 0.05
_LEAST_ALLOWANCE_PER_GENE = 12
_BARRIER_MOVES_IF_SHORT = 2
# A worker's turn is cut off at this many allowances, or one end might take a small budget whole.
_OVERRUN = 1.5
# A long polish ends once this share of its allowance has brought no gain.
_PATIENCE = 1 / 3
# In ranges of the front.
_CLEAR_GAIN = 1e-5
# After a polish, mating gets this many times its cost, doubled for each failure in a row.
_REST, _LONGEST_REST, _LONGEST_REST_IF_RUGGED = 0.25, 3.0, 12.0
_FAILURES_BEFORE_LONG = 4
# The weight of the other objectives at an end, without which their best would be left to chance.
_ROUGH_END, _FINE_END = 1e-3, 1e-5
_BEND = 10.0
# Many queens that are nearly polished make a better front than a few perfect ones.
_ROUGH_LEVEL = 3000.0
_BEES_IN_SHORT_POLISH = 5
_MOST_MARKS = 300
_MATINGS_AT_ENDS = 0.2
_BROODS_PER_BEE = 2
_LEARNING_RATE = 0.1


@dataclass
class _Notes:
    """What is carried between generations, beside the arrays."""

    is_linear: float = 0
    """Whether the problem's structure holds only for plain sums of its objectives."""
    solve_cost: float = 0
    """The least allowance in which the barrier method is sure of an answer, where it leads."""
    polishes: float = 0
    failures: float = 0
    rests_until: float = 0
    is_long: float = 0
    """This and the rest are of the polish under way, which counts its own evaluations."""
    allowance: float = 0
    spent: float = 0
    generations: float = 0
    gained_at: float = 0
    has_gained: float = 0


def start(colony: Hbmo, evaluator: FrontEvaluator, rng: np.random.Generator) -> State:
    draw = evaluator.guess if colony.use_guess and evaluator.guess else evaluator.space.sample
    bees = evaluator.rate(draw(colony.size, rng))
    detail = as_smooth(evaluator.probe(bees.genes[:1]))
    is_linear = detail.hinges is not None or detail.ripple is not None
    solve_cost = _solve_cost(evaluator)
    is_linear |= isinstance(evaluator.problem, PricingSums) or solve_cost > 0
    notes = _Notes(is_linear, solve_cost)
    solved = bees.criteria[bees.is_solved]
    state = {
        _NOTES: np.array(astuple(notes), dtype=np.float64),
        _FIRST_RANGES: ranges_of(solved) if len(solved) else np.ones(evaluator.objectives),
        _MARKS: bees.criteria[:0],
        **dict(zip(_POLISHED, (bees.genes[:0], bees.criteria[:0]), strict=True)),
    }
    rows, queens = survivors(bees, len(bees))
    return with_swarm(state, bees[rows], queens)


def step(colony: Hbmo, state: State, evaluator: FrontEvaluator, rng: np.random.Generator) -> State:
    return _Generation(colony, state, evaluator, rng).run()


class _Generation:
    def __init__(
        self, colony: Hbmo, state: State, evaluator: FrontEvaluator, rng: np.random.Generator
    ) -> None:
        self._colony, self._evaluator, self._rng = colony, evaluator, rng
        self._state: dict[str, NDArray[Any]] = dict(state)
        self._notes = _Notes(*state[_NOTES].tolist())
        self._swarm, self._queens = swarm_of(state)
        self._own = part_of(self._swarm[: self._queens], *evaluator.part)
        criteria = self._swarm.criteria[: self._queens]
        self._criteria = np.where(np.isfinite(criteria), criteria, 0.0)
        """The queens'. One that has none stands at 0."""
        self._ranges = ranges_of(self._criteria) if self._queens > 1 else state[_FIRST_RANGES]

    @property
    def _polished(self) -> Front:
        return Front(*(self._state[key] for key in _POLISHED))

    def run(self) -> State:
        if _DIRECTION not in self._state and self._evaluator.evaluations >= self._notes.rests_until:
            self._begin_polish()
        if _DIRECTION in self._state:
            self._polish()
        else:
            self._mate()
        self._state[_NOTES] = np.array(list(vars(self._notes).values()), dtype=np.float64)
        return with_swarm(self._state, self._swarm, self._queens)

    def _mate(self) -> None:
        """One queen's flight with no workers, and broods among the queens."""
        evaluator, rng = self._evaluator, self._rng
        if rng.random() < _MATINGS_AT_ENDS:
            direction = self._towards_end(int(rng.integers(evaluator.objectives)), _ROUGH_END)
        else:
            direction = self._of_queen(int(rng.choice(self._own)), _BEND)
        ledger = Ledger(evaluator.horizon, evaluator.evaluations)
        view = DirectedView(evaluator, direction, ledger, has_workers=False)
        unaided = replace(self._colony, queens=1, nursing=Crew({}), replacement=_Unchanged())
        memory = with_colony(self._recalled(_MATING), self._colony_along(direction))
        self._remember(_MATING, unaided.step(memory, view, rng))

        self._spread(view.scored)

    def _spread(self, flown: list[Swarm]) -> None:
        """Each way of breeding gets a share by how often it has lately made queens."""
        evaluator, rng, bees = self._evaluator, self._rng, (self._swarm, self._queens, self._own)
        spreading = Spreading(*bees, self._polished, evaluator.problem, rng)
        ways, least = spreading.ways, spreading.least_shares
        success = self._state.get(_SUCCESS, np.ones(len(ways)))
        earned = (success + 1e-9) / (success + 1e-9).sum()
        chances = least + (1 - least.sum()) * earned
        counts = rng.multinomial(_BROODS_PER_BEE * self._colony.size, chances)
        made = [(at, ways[at](int(counts[at]))) for at in np.flatnonzero(counts)]
        genes = evaluator.admit(np.concatenate([broods for _, broods in made]))
        makers = np.concatenate([np.full(len(broods), at) for at, broods in made])
        if evaluator.space.stepped.all():
            seen = self._state.get(_SEEN, np.zeros(SEEN_SLOTS, np.uint64)).copy()
            rows, self._state[_SEEN] = unseen(genes, evaluator.space, seen), seen
            genes, makers = genes[rows], makers[rows]
        broods = [evaluator.rate(genes, repaired=False)] if len(genes) else []
        is_queen = self._admit([*flown, *broods])
        crowned = np.bincount(makers, is_queen[len(is_queen) - len(makers) :], len(ways))
        rates = crowned / np.maximum(np.bincount(makers, minlength=len(ways)), 1)
        self._state[_SUCCESS] = success + _LEARNING_RATE * (rates - success) * (counts > 0)

    def _begin_polish(self) -> None:
        evaluator, notes, rng = self._evaluator, self._notes, self._rng
        (place, islands), objectives = evaluator.part, evaluator.objectives
        sharers = min(islands, objectives)
        own_ends = range(place % sharers, objectives, sharers)
        turn = int(notes.polishes) - len(own_ends)
        notes.is_long = turn < 0 or (notes.failures + 1) % (_FAILURES_BEFORE_LONG + 1) == 0
        share = _LONG_SHARE if notes.is_long else _SHORT_SHARE
        if turn < 0:
            direction = self._towards_end(own_ends[turn], _ROUGH_END)
            share = _ENDS_SHARE / len(own_ends)
        elif turn < objectives:
            direction = self._towards_end(objectives - 1 - turn, _FINE_END)
        elif notes.is_long and rng.random() < 0.5:
            direction = self._towards_end(int(rng.integers(objectives)), _FINE_END)
        else:
            direction = self._of_queen(self._least_polished(), 0.0 if notes.is_linear else _BEND)
            self._mark(direction.origin)
            if not (notes.is_long or notes.is_linear):
                direction = replace(direction, level=_ROUGH_LEVEL)
        least = max(_LEAST_ALLOWANCE_PER_GENE * len(evaluator.space), notes.solve_cost)
        allowance = max(share * evaluator.horizon, least)
        left = evaluator.horizon - evaluator.evaluations
        notes.allowance = int(min(allowance, left) if left > 0 else allowance)
        notes.spent = notes.generations = notes.gained_at = notes.has_gained = 0
        handed_on = {k: v for k, v in self._recalled(_POLISH).items() if k.endswith(_HANDED_ON)}
        bees = self._colony_along(direction)[: None if notes.is_long else _BEES_IN_SHORT_POLISH]
        self._remember(_POLISH, with_colony(handed_on, bees))
        self._state[_DIRECTION] = direction.packed()
        self._state[_BEST] = _packed(bees)

    def _polish(self) -> None:
        """One generation with the workers."""
        evaluator, notes, colony = self._evaluator, self._notes, self._colony
        direction = Direction.unpacked(self._state[_DIRECTION])
        best = self._state[_BEST]
        before = Ledger(
            int(notes.allowance),
            int(notes.spent),
            genes=best[2:],
            objective=float(best[1]),
            violation=float(best[0]),
            improved_at=int(notes.gained_at),
        )
        if not notes.is_long and isinstance(colony.nursing, Crew):
            local = {name: _local(worker) for name, worker in colony.nursing.workers.items()}
            colony = replace(colony, queens=1, nursing=Crew(local), replacement=_Unchanged())
        cap = int(_OVERRUN * notes.allowance) + 1 if before.violation == 0 else None
        view = DirectedView(evaluator, direction, before, cap, has_workers=True)
        memory = self._recalled(_POLISH)
        try:
            memory = colony.step(memory, view, self._rng)
        except BudgetMet:
            if evaluator.has_stopped:
                raise
        self._remember(_POLISH, memory)
        after = view.ledger
        assert after.genes is not None
        self._state[_BEST] = np.concatenate(([after.violation, after.objective], after.genes))
        notes.spent, notes.generations = view.evaluations, notes.generations + 1
        if after.violation < 0.99 * before.violation or (
            after.violation == 0 and after.objective < before.objective - _CLEAR_GAIN
        ):
            notes.gained_at, notes.has_gained = notes.spent, True
        if view.scored:
            found = sum(view.scored[1:], view.scored[0])
            rows, queens = survivors(found, POINTS)
            self._admit([found[rows[:queens]]])
        if not self._polish_goes_on(memory, after):
            self._end_polish(direction)

    def _polish_goes_on(self, memory: State, ledger: Ledger) -> bool:
        notes = self._notes
        if ledger.has_converged or (notes.spent >= notes.allowance and ledger.violation == 0):
            return False
        if barrier_leads(memory):
            return True
        if any(key.endswith(".unfinished") and len(value) for key, value in memory.items()):
            return True
        if notes.is_long:
            return notes.spent - notes.gained_at < _PATIENCE * notes.allowance
        # What an annealing found is yet to mate with the queen.
        return notes.generations == 1 and len(without_suitors(memory)[1]) > 0

    def _end_polish(self, direction: Direction) -> None:
        evaluator, notes = self._evaluator, self._notes
        del self._state[_DIRECTION]
        if front := evaluator.front:
            row = [direction.values(front.criteria).argmin()]
            self._mark(front.criteria[row])
            kept = joined(self._polished, Front(front.genes[row], front.criteria[row]))
            assert kept is not None
            rows = least_crowded(kept.criteria, POINTS)
            self._state |= zip(_POLISHED, (kept.genes[rows], kept.criteria[rows]), strict=True)
        notes.polishes += 1
        if notes.polishes > 2 * evaluator.objectives:
            notes.failures = 0 if notes.has_gained else notes.failures + 1
        if notes.polishes >= evaluator.objectives:
            longest = _LONGEST_REST_IF_RUGGED if may_jump(evaluator.problem) else _LONGEST_REST
            rest = min(_REST * 2 ** min(notes.failures, 16), longest)
            notes.rests_until = evaluator.evaluations + rest * notes.spent

    def _towards_end(self, objective: int, others: float) -> Direction:
        # A front that is still short in some objective must not make that one weigh more.
        ranges = np.maximum(self._ranges, self._state[_FIRST_RANGES])
        ranges[objective] = self._ranges[objective]
        weights = np.where(np.arange(len(ranges)) == objective, 1.0, others)
        origin = self._criteria[self._criteria[:, objective].argmin()]
        return Direction(origin, ranges, weights / weights.sum())

    def _of_queen(self, row: int, bend: float) -> Direction:
        weights = normal_at(self._criteria / self._ranges, row)
        return Direction(self._criteria[row], self._ranges, weights, bend)

    def _least_polished(self) -> int:
        offsets = (self._criteria[self._own, None] - self._state[_MARKS]) / self._ranges
        return int(self._own[(offsets**2).sum(axis=2).min(axis=1, initial=np.inf).argmax()])

    def _mark(self, criteria: FloatArray) -> None:
        self._state[_MARKS] = np.vstack((self._state[_MARKS], criteria))[-_MOST_MARKS:]

    def _colony_along(self, direction: Direction) -> Bees:
        bees = direction.bees(self._swarm)
        return bees[order(bees)[: self._colony.size]]

    def _admit(self, newcomers: list[Swarm]) -> NDArray[np.bool_]:
        """Returns which of them became queens."""
        everyone, old = sum(newcomers, self._swarm), len(self._swarm)
        rows, self._queens = survivors(everyone, max(self._colony.size, POINTS))
        self._swarm = everyone[rows]
        return np.isin(np.arange(old, len(everyone)), rows[: self._queens])

    def _recalled(self, prefix: str) -> State:
        return {k.removeprefix(prefix): v for k, v in self._state.items() if k.startswith(prefix)}

    def _remember(self, prefix: str, memory: State) -> None:
        self._state = {k: v for k, v in self._state.items() if not k.startswith(prefix)}
        self._state |= {prefix + key: value for key, value in memory.items()}


class _Unchanged:
    """No replacement, for generations whose broods go to the swarm instead."""

    def replace(self, colony: Bees, broods: Bees, hive: Hive) -> Bees:
        return colony


def _local(worker: Worker | None) -> Worker | None:
    """As it works in a short polish, which starts nowhere but near the queen."""
    if isinstance(worker, Barrier):
        return replace(worker, starts=1, patience=min(worker.patience, _BARRIER_MOVES_IF_SHORT))
    return None if isinstance(worker, Covariance | Cusps) else worker


def _solve_cost(evaluator: FrontEvaluator) -> float:
    """What the barrier method may need on a problem that is large enough for it, and else 0."""
    problem = evaluator.problem
    if not isinstance(problem, SparseSums) or not (model := sparse_model_of(problem)):
        return 0.0
    return Barrier.iterations * model.iteration_cost(0) if model.is_large else 0.0


def _packed(bees: Bees) -> FloatArray:
    return np.concatenate((bees.violation[:1], bees.objective[:1], bees.genes[0]))
