"""One turn of the barrier worker: which solve follows which."""

from math import inf
from typing import Protocol

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.hive import Hive
from hbmo.interior_point import PRICES, may_have_paid
from hbmo.interior_point.choices import Holding
from hbmo.problem.sparse import SparseModel
from hbmo.workers.barrier.memory import BarrierMemory, Solved, Stage
from hbmo.workers.barrier.moves import next_move
from hbmo.workers.barrier.solves import Solves

# So many entries of derivatives take a second or two, which is long enough between checkpoints.
_ENTRIES_IN_A_TURN = 5e7
_LEAST_PRICE, _FIRST_PRICE, _HIGHEST_PRICE = 10.0, PRICES[0], PRICES[-1]
_RAISE = PRICES[1] / PRICES[0]
_ATTEMPTS = 3
_CLEARLY, _ALIKE = 1e-7, 1e-5
_ADMITTED_AT_A_TIME = 3
_MOST_FITS, _MOST_PROMOTIONS = 20, 2
# A sketch with this share of the greatest strain is doubted. Then so many times the usual
# number of scenarios may be held whole.
_DOUBTED, _WIDEST = 0.3, 2
# The covariance of so many is dense. Up to a few, all that are free are rounded at once.
_MOST_ROUNDED, _FEW = 400, 12
_MOST_REPAIRS = 4


class Settings(Protocol):
    @property
    def iterations(self) -> int: ...
    @property
    def patience(self) -> int: ...
    @property
    def starts(self) -> int: ...


class BarrierTurn:
    """Goes on with the solve in memory, and begins the next whenever one ends."""

    def __init__(
        self, settings: Settings, model: SparseModel, hive: Hive, memory: BarrierMemory
    ) -> None:
        self._settings, self._model, self._hive = settings, model, hive
        self._memory, self._notes = memory, memory.notes
        self._solves = Solves(model, hive.evaluator, memory)
        self._found: Bees | None = None

    def take(self, queen: Bees) -> Bees | None:
        """The best bee that it evaluated. It ends early on finding that it has converged."""
        solves, convergences = self._solves, self._notes.convergences
        if not solves.is_affordable:
            return None
        if self._memory.iterate is None:
            self._relax(Stage.RELAXING, None if self._hive.use_guess else queen.genes[0])
        else:
            self._lay_out()
            solves.resume()
        while solves.entries < _ENTRIES_IN_A_TURN and self._notes.convergences == convergences:
            if not solves.is_affordable:
                self._score(solves.solver.iterate.point)
                break
            if solves.solver.has_ended or solves.solver.iterations >= self._most_iterations:
                self._conclude(solves.solved())
            else:
                solves.step()
        self._memory.iterate = solves.solver.iterate
        return self._found

    @property
    def _most_iterations(self) -> int:
        """A move that takes long is seldom worth having."""
        return self._settings.iterations // (3 if self._notes.stage == Stage.MOVING else 1)

    @property
    def _whole(self) -> int:
        """How many of the included scenarios are not sketched."""
        return min(self._model.most_exact + int(self._notes.widened), len(self._memory.included))

    def _lay_out(self) -> None:
        memory, is_screening = self._memory, self._notes.stage == Stage.SCREENING
        scenarios = memory.suspects[:1] if is_screening else memory.included
        self._solves.lay_out(scenarios, 1 if is_screening else self._whole)

    def _relax(self, stage: Stage, genes: FloatArray | None = None) -> None:
        notes = self._notes
        notes.stage, notes.attempt, notes.price, notes.spread = stage, 0, _FIRST_PRICE, 1.0
        notes.last_violation = inf
        self._lay_out()
        self._solves.begin_cold(self._solves.choices.relaxed, genes)

    def _try(self, holding: Holding, near: Solved) -> None:
        """At a price just high enough for the limits that `near` meets."""
        notes = self._notes
        notes.price = max(near.dearest * (1 if near.violation else 10), _LEAST_PRICE)
        notes.attempt, notes.last_violation, notes.spread = 0, inf, 1.0
        self._solves.begin_warm(holding, near)

    def _conclude(self, end: Solved) -> None:
        notes, choices, best = self._notes, self._solves.choices, self._memory.best
        if notes.stage == Stage.MOVING and best and not end.beats(best, _CLEARLY):
            notes.failures += 1
            self._move_on()
        elif self._rounds_otherwise(end) or self._resolves_conflict(end) or self._retries(end):
            return
        elif notes.stage == Stage.SCREENING:
            self._judge_suspect(end)
        elif self._breaks_scenarios(end):
            return
        elif notes.stage == Stage.RELAXING:
            self._after_relaxing(end)
        elif not choices.is_final(end.holding):
            self._round_further(end)
        else:
            self._after_rounding(end)

    def _retries(self, end: Solved) -> bool:
        """Afresh if it did not converge, and at a higher price if an excess may only have paid."""
        notes = self._notes
        if end.violation == inf and notes.attempt + 1 < _ATTEMPTS:
            notes.attempt, notes.spread = notes.attempt + 1, notes.price / _LEAST_PRICE
            self._solves.begin_cold(end.holding, self._new_genes() if notes.attempt > 1 else None)
            return True
        has_settled = end.violation > max(notes.last_violation / 2, 1 / _RAISE)
        if notes.stage == Stage.SCREENING:
            # No saving could pay for this much.
            has_settled |= notes.price * end.violation > abs(notes.weight * end.objective)
        if end.violation in (0, inf) or has_settled or notes.price * 10 > _HIGHEST_PRICE:
            return False
        notes.price, notes.spread = notes.price * _RAISE, notes.price * _RAISE
        notes.last_violation = end.violation
        self._solves.begin_warm(end.holding, end)
        return True

    def _new_genes(self) -> FloatArray:
        return self._hive.draw(1, guessed=self._hive.use_guess).genes[0]

    def _resolves_conflict(self, end: Solved) -> bool:
        """Of scenarios that cannot all be met, it gives up the one that strains the most.

        Sketches that strain are first held whole, as the conflict may lie in them.
        """
        memory, notes = self._memory, self._notes
        if notes.stage != Stage.RELAXING or notes.starts or not len(memory.included):
            return False
        if not 0 < end.violation < inf:
            return False
        strains, whole = self._solves.strains(), self._whole
        order = np.r_[:whole, whole + np.argsort(-strains[whole:], kind="stable")]
        doubted = int((strains[whole:] > _DOUBTED * strains.max()).sum())
        room = _WIDEST * self._model.most_exact - whole
        if doubted and room > 0:
            notes.widened += min(doubted, room)
        elif may_have_paid(end.violation, notes.last_violation) and notes.price < _HIGHEST_PRICE:
            return False
        elif strains.argmax() >= whole and notes.promotions < _MOST_PROMOTIONS:
            # The longest-held make room: the others have strained more lately.
            order[: whole + doubted] = np.roll(order[: whole + doubted], -min(doubted, whole))
            notes.promotions += 1
        else:
            order, notes.promotions = order[order != strains.argmax()], 0
            memory.hopeless = np.append(memory.hopeless, memory.included[strains.argmax()])
        memory.included, memory.near, memory.best = memory.included[order], end.point, None
        notes.fits = 0
        self._relax(Stage.RELAXING)
        return True

    def _breaks_scenarios(self, end: Solved) -> bool:
        """Those that were left out become suspects, worst first. Sketches are fitted again."""
        memory, notes, choices = self._memory, self._notes, self._solves.choices
        is_due = notes.stage == Stage.RELAXING or choices.is_final(end.holding)
        if not self._model.scenario_count or not is_due or end.violation:
            return False
        self._hive.evaluator.charge(1, 1.0)
        broken = self._model.scenario_violations(choices.genes(end.point))
        is_ill_sketched = broken[memory.included[self._whole :]].any()
        broken[memory.included] = broken[memory.hopeless] = 0.0
        memory.suspects = np.argsort(-broken, kind="stable")[: np.count_nonzero(broken)]
        if not (len(memory.suspects) or (is_ill_sketched and notes.fits < _MOST_FITS)):
            notes.fits = 0
            return False
        self._score(end.point)
        memory.near, notes.fits = end.point, notes.fits + 1
        if len(memory.suspects):
            memory.unscreened, notes.admitted = end, 0
            self._relax(Stage.SCREENING)
        else:
            notes.count, notes.attempt, notes.last_violation = 0, 0, inf
            notes.price, notes.spread = _FIRST_PRICE, 1.0
            self._lay_out()
            self._solves.begin_cold(end.holding)
        return True

    def _judge_suspect(self, end: Solved) -> None:
        """One that cannot be met even alone stays out, or it would drag the others down."""
        memory, notes, before = self._memory, self._notes, self._memory.unscreened
        assert before is not None
        suspect, memory.suspects = memory.suspects[0], memory.suspects[1:]
        if end.violation:
            memory.hopeless = np.append(memory.hopeless, suspect)
        else:
            memory.included, notes.admitted = (
                np.append(memory.included, suspect),
                notes.admitted + 1,
            )
        # Securing the worst few often secures the rest, but sketches are cheap.
        has_room = notes.admitted < _ADMITTED_AT_A_TIME
        if len(memory.suspects) and (has_room or len(memory.included) > self._model.most_exact):
            self._relax(Stage.SCREENING)
        elif notes.admitted:
            notes.starts, notes.fits, memory.best = 0, 0, None
            self._relax(Stage.RELAXING)
        else:
            notes.stage = Stage.ROUNDING if (~before.holding.is_free).any() else Stage.RELAXING
            notes.count = 0
            self._lay_out()
            self._try(before.holding, before)

    def _after_relaxing(self, end: Solved) -> None:
        memory, notes = self._memory, self._notes
        known, notes.starts = memory.relaxation if notes.starts else None, notes.starts + 1
        is_new = known is None or end.beats(known, _ALIKE)
        if is_new:
            memory.relaxation, memory.tried = end, memory.tried[:0]
            notes.agreed, notes.failures, notes.has_rounded_plainly = 1, 0, 0
        elif known and not known.beats(end, _ALIKE):
            notes.agreed += 1
        if not len(self._solves.choices.variables):
            self._score(end.point)
            self._move_on()
        elif is_new:
            notes.stage = Stage.ROUNDING
            self._round_further(end)
        else:
            self._move_on()

    def _round_further(self, parent: Solved) -> None:
        """Half of what is free, so that the rest can make up for it."""
        memory, choices = self._memory, self._solves.choices
        chosen = choices.doubtful(parent.holding, parent.point)[:_MOST_ROUNDED]
        memory.parent, self._notes.repairs = parent, 0
        if not len(chosen):
            self._notes.count = 0
            self._try(choices.rounded(parent.holding, parent.point), parent)
            return
        memory.rounding = choices.sequence(chosen, parent.point, self._solves.covariance(chosen))
        is_few = len(chosen) <= _FEW and not choices.is_rippled[chosen].any()
        self._decide(len(chosen) if is_few else (len(chosen) + 1) // 2)

    def _decide(self, count: int) -> None:
        parent, rounding, self._notes.count = self._memory.parent, self._memory.rounding, count
        assert parent is not None and rounding is not None  # noqa: PT018
        self._try(rounding.applied_to(parent.holding, count), parent)

    def _rounds_otherwise(self, end: Solved) -> bool:
        """Decisions that broke a limit pull hardest against it. They are turned, or put off."""
        memory, notes, choices = self._memory, self._notes, self._solves.choices
        parent, rounding, count = memory.parent, memory.rounding, int(notes.count)
        if notes.stage != Stage.ROUNDING:
            return False
        if not (count and parent and rounding and end.violation > 2 * parent.violation):
            return False
        if end.violation < inf and notes.repairs < min(count, _MOST_REPAIRS):
            pulls = np.abs(end.multipliers[choices.variables[rounding.order[:count]]])
            culprits = np.flatnonzero(pulls >= pulls.max() / 3)
            memory.rounding = choices.turned(rounding, culprits, parent.point)
            notes.repairs += 1
        elif count > 1:
            count, notes.repairs = max(count // 3, 1), 0
        else:
            notes.count = 0
            return False
        self._decide(count)
        return True

    def _after_rounding(self, end: Solved) -> None:
        memory, notes = self._memory, self._notes
        bee, best = self._score(end.point), memory.best
        is_sound = bee.violation[0] == 0 or end.violation > 0
        if best is None:
            memory.best, notes.failures = end, 0
        elif is_sound and end.beats(best, _CLEARLY):
            notes.has_new_pieces += (end.piece != best.piece).any()
            # A trifle is kept, but does not keep the search going.
            notes.failures = 0 if end.beats(best, 10 * _CLEARLY) else notes.failures + 1
            memory.best = end
        else:
            notes.failures += 1
        self._move_on()

    def _score(self, point: FloatArray) -> Bees:
        bee = self._hive.evaluator.score(self._solves.choices.genes(point)[np.newaxis])
        self._found = bee if self._found is None else self._hive.fitter(self._found, bee)
        return bee

    def _move_on(self) -> None:
        """To a discrete move while those pay, and else to a new start."""
        memory, notes, choices = self._memory, self._notes, self._solves.choices
        best, relaxation = memory.best, memory.relaxation
        if best and relaxation and notes.failures < self._settings.patience:
            notes.stage = Stage.MOVING
            if not notes.has_rounded_plainly:
                notes.has_rounded_plainly = 1
                self._try(choices.rounded(relaxation.holding, relaxation.point), relaxation)
            else:
                self._try(next_move(choices, best, memory, self._hive.rng), best)
            return
        if notes.agreed > 1 or notes.starts >= (
            1 if len(memory.included) else self._settings.starts
        ):
            # What follows is for a budget that is to be spent whatever comes of it.
            notes.convergences, notes.failures = notes.convergences + 1, 0
        self._relax(Stage.RELAXING, self._new_genes())
