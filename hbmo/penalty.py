"""A paper's way to compare bees, in place of ranking the feasible first."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Gt, Le

from hbmo.bees import Bees
from hbmo.ranges import Positive


@dataclass(frozen=True)
class Penalty:
    """Fitness is objective + weight * violation ** power. Results never hold the penalty."""

    weight: Positive
    power: Annotated[float, Gt(0), Le(4)] = 1.0

    def folded_into(self, bees: Bees) -> Bees:
        """Those with no objective keep their violation, which orders them."""
        fitness = bees.objective + self.weight * bees.violation**self.power
        return Bees(bees.genes, fitness, np.where(fitness < np.inf, 0.0, bees.violation))
