"""An algorithm is frozen parameters, a plain state and a step."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from hbmo.bees import Bees
from hbmo.evaluator import Evaluator

State = Mapping[str, NDArray[Any]]
"""Numeric arrays, so that it is saved without pickle. No step changes the one it is given."""


@runtime_checkable
class Algorithm(Protocol):
    """An optimiser: frozen parameters, and a step from plain state to plain state."""

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State: ...

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        """One generation, which evaluates at least one candidate."""


def colony_of(state: State) -> Bees:
    return Bees(state["genes"], state["objective"], state["violation"])


def with_colony(state: State, colony: Bees) -> State:
    return {
        **state,
        "genes": colony.genes,
        "objective": colony.objective,
        "violation": colony.violation,
    }


_SUITORS = ("suitors.genes", "suitors.objective", "suitors.violation")


def with_suitors(state: State, bees: Bees) -> State:
    """With further bees that are sure to mate with the queen in the next flight."""
    if _SUITORS[0] in state:
        bees = Bees(*(state[key] for key in _SUITORS)) + bees
    return {**state, **dict(zip(_SUITORS, vars(bees).values(), strict=True))}


def without_suitors(state: State) -> tuple[State, Bees]:
    if _SUITORS[0] not in state:
        return state, colony_of(state)[:0]
    rest = {key: value for key, value in state.items() if key not in _SUITORS}
    return rest, Bees(*(state[key] for key in _SUITORS))
