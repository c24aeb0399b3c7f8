"""What the operators of one generation work with, and the part that each plays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from hbmo.algorithm import with_suitors
from hbmo.arrays import FloatArray, IntArray
from hbmo.bees import Bees, Penalty, beats, order
from hbmo.evaluator import Evaluator
from hbmo.problem.moves import Moving, StagedEvaluation
from hbmo.problem.smooth import as_smooth
from hbmo.space import Space

_OFFERS = "hive.offers"


class Offers(NamedTuple):
    """The structure that a problem offers to workers."""

    constraints: bool
    residuals: bool
    ripple: bool
    stages: bool
    moves: bool


@dataclass(frozen=True)
class Eggs:
    """Broods that are not yet evaluated."""

    genes: FloatArray
    """Of shape (tries, broods, variables). Of a brood's tries, the best hatches."""
    on_hatching: Callable[[Bees], None] | None = None
    """Is shown the broods, so that a breeding can learn from them."""
    hatched: Bees | None = None
    """The broods, if the breeding has had to evaluate them itself."""


@dataclass(frozen=True)
class Hive:
    """What operators work with. Public are `space`, `rng`, `memory`, `sort`, and of `evaluator`
    only `score`, `evaluations` and `progress`.
    """

    evaluator: Evaluator
    rng: np.random.Generator
    memory: dict[str, NDArray[Any]]
    """What operators carry to the next generation. They replace its arrays, never change them."""
    use_guess: bool = True
    """Whether bees that are drawn anew should come from the problem's guesses."""
    fathers: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    """After the flight, the row in the colony of each sperm's drone."""
    queens: int = 1
    """How many of the colony's first rows are queens."""
    penalty: Penalty | None = None
    suitors: int = 0
    """After the flight, how many of the first sperms are from `add_suitor`, or from immigrants."""

    @property
    def space(self) -> Space:
        return self.evaluator.space

    def offers(self, queen: Bees) -> Offers:
        """Only a result shows this, so the first call of a run evaluates the queen once more."""
        if _OFFERS not in self.memory:
            result, problem = self.evaluator.probe(queen.genes), self.evaluator.problem
            moves = isinstance(problem, Moving) and bool(problem.moves)
            parts = result.constraints, result.residuals, as_smooth(result).ripple
            stages = isinstance(result, StagedEvaluation)
            self.memory[_OFFERS] = np.array([*(part is not None for part in parts), stages, moves])
        return Offers(*self.memory[_OFFERS].tolist())

    def draw(self, count: int, *, guessed: bool) -> Bees:
        """New bees: the problem's guesses if those are wanted and offered, else uniform ones."""
        if guessed and self.evaluator.guess is not None:
            return self.evaluator.score(self.evaluator.guess(count, self.rng))
        return self.evaluator.score(self.space.sample(count, self.rng))

    def add_suitor(self, bee: Bees) -> None:
        """The bee joins the drones, and is sure to mate with the queen in the next flight."""
        self.memory.update(with_suitors(self.memory, bee))

    def hatch(self, eggs: Eggs, *, repaired: bool = True) -> Bees:
        if eggs.hatched is not None:
            return eggs.hatched
        tries, count, variables = eggs.genes.shape
        scored = self.evaluator.score(
            eggs.genes.reshape(tries * count, variables), repaired=repaired
        )
        broods = scored[:count]
        for start in range(count, tries * count, count):
            broods = self.fitter(broods, scored[start : start + count])
        if eggs.on_hatching is not None:
            eggs.on_hatching(broods)
        return broods

    def judged(self, bees: Bees) -> Bees:
        """The bees as this colony compares them: with their penalty, if it has one."""
        return bees if self.penalty is None else self.penalty.folded_into(bees)

    def sort(self, bees: Bees) -> Bees:
        return bees[order(self.judged(bees))]

    def fitter(self, bees: Bees, challengers: Bees) -> Bees:
        """Row by row the better of the two, and `bees` in a tie."""
        return bees.replaced(beats(self.judged(challengers), self.judged(bees)), challengers)


@runtime_checkable
class Feeding(Protocol):
    """The step that improves the queens before the flight."""

    def feed(self, queens: Bees, hive: Hive) -> Bees:
        """The queens, improved before they fly."""


@runtime_checkable
class Flight(Protocol):
    """The mating flight, which selects the drones."""

    def fly(self, queen: Bees, drones: Bees, hive: Hive) -> IntArray:
        """The rows of `drones` whose sperm is stored: one at least. Drones come best first."""


@runtime_checkable
class Breeding(Protocol):
    """The crossover, which makes broods of the queen and the stored sperm."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        """A brood for each sperm. With several queens, `queen` has each brood's mother."""


@runtime_checkable
class Nursing(Protocol):
    """The step that evaluates the broods and applies local search."""

    def nurse(self, queen: Bees, eggs: Eggs, hive: Hive) -> tuple[Bees, Bees]:
        """Hatch the eggs and set the workers to work. Returns the queens and the broods."""


@runtime_checkable
class Replacement(Protocol):
    """The selection of the next colony."""

    def replace(self, colony: Bees, broods: Bees, hive: Hive) -> Bees:
        """The next colony. Like `colony`, it has the queens first and then the best drones."""
