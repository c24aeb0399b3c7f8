"""Number types that carry their allowed range, which configs are checked against."""

from typing import Annotated

from annotated_types import Ge, Gt, Le, Lt

MOST_BEES = 100_000
MOST_GENES = 20_000_000
"""Of all the candidates in one population."""

Count = Annotated[int, Ge(1)]
Whole = Annotated[int, Ge(0)]
BeeCount = Annotated[int, Ge(1), Le(MOST_BEES)]
Positive = Annotated[float, Gt(0)]
NonNegative = Annotated[float, Ge(0)]
Probability = Annotated[float, Ge(0), Le(1)]
Fraction = Annotated[float, Gt(0), Lt(1)]
