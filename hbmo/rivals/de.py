"""SciPy's differential evolution."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le, Lt

from hbmo.arrays import FloatArray
from hbmo.ranges import MOST_BEES, Positive, Probability
from hbmo.rivals.adapter import Cube, OwnLoop, first_price, fitness

_Scale = Annotated[float, Gt(0), Lt(2)]
_Strategy = Literal["best1bin", "currenttobest1bin", "randtobest1bin", "rand1bin"]


@dataclass(frozen=True)
class DifferentialEvolution(OwnLoop):
    size: Annotated[int, Ge(6), Le(MOST_BEES)] | None = None
    """None fits it to the variables and the budget."""
    strategy: _Strategy = "randtobest1bin"
    mutation_min: _Scale = 0.5
    mutation_max: _Scale = 1.0
    recombination: Probability = 0.8
    penalty: Positive | None = None
    """The price of violation, as a share of the objective. None ranks the feasible first."""

    def search(self, cube: Cube, restarts: int) -> None:
        from scipy.optimize import differential_evolution

        founders = cube.score(cube.draw(self.size or cube.fitting_size(0.3, 10)))
        price = first_price(self.penalty, founders)
        # SciPy's first call asks about the founders, which need not be paid for twice.
        known = [fitness(founders, price)]

        def energies(columns: FloatArray) -> FloatArray:
            return known.pop() if known else fitness(cube.score(columns.T), price)

        try:
            differential_evolution(
                energies,
                [(0, 1)] * cube.dimension,
                strategy=self.strategy,
                mutation=(self.mutation_min, self.mutation_max),
                recombination=self.recombination,
                init=founders.genes,
                maxiter=2**62,
                tol=1e-10,
                polish=False,
                updating="deferred",
                vectorized=True,
                rng=cube.rng,
            )
        except RuntimeError as error:
            # SciPy reports a problem's own TypeError or ValueError as a misuse of its interface.
            if str(error).startswith("The map-like callable") and error.__cause__:
                raise error.__cause__ from None
            raise
