"""Who sends queens to whom, and what becomes of a queen who arrives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from hbmo.algorithm import Algorithm, State, colony_of, with_colony, with_suitors
from hbmo.bees import Bees, beats, order
from hbmo.colony import Hbmo
from hbmo.problem import Problem
from hbmo.ranges import BeeCount, Count

Topology = Literal["ring", "star", "complete", "random", "none"]
Arrival = Literal["mate", "challenge", "drone"]
USUAL_INTERVAL = 10


@dataclass(frozen=True)
class Islands:
    """The settings of the island model."""

    count: Annotated[int, Ge(1), Le(1000)] = 1
    topology: Topology = "ring"
    interval: Count | None = None
    """Generations between migrations. None is one where each holds an annealing, and else ten."""
    migrants: BeeCount = 1
    """How many of its best bees an island sends, the queen first."""
    arrival: Arrival = "mate"
    algorithms: tuple[Algorithm, ...] = ()
    """Taken in turn by the islands, in place of the job's one algorithm."""

    def fitted_to(self, problem: Problem, algorithms: Sequence[Algorithm]) -> "Islands":
        """With the interval filled in. Other generations are too short to pay for a trip to Ray."""
        anneals = all(isinstance(each, Hbmo) and each.anneals(problem) for each in algorithms)
        return replace(self, interval=self.interval or (1 if anneals else USUAL_INTERVAL))


def donors(topology: Topology, count: int, island: int, seed: tuple[int, ...]) -> list[int]:
    """The islands that send to this one. `seed` is the same for all islands at one migration."""
    if topology == "none" or count == 1:
        return []
    if topology == "ring":
        return [(island - 1) % count]
    if topology == "random":
        return [_random_ring(count, seed)[island]]
    if topology == "star" and island > 0:
        return [0]
    return [other for other in range(count) if other != island]


@lru_cache(maxsize=256)
def _random_ring(count: int, seed: tuple[int, ...]) -> dict[int, int]:
    """Each island's donor."""
    sequence = np.random.SeedSequence(seed[0], spawn_key=seed[1:])
    ring = np.random.default_rng(sequence).permutation(count).tolist()
    return {island: ring[place - 1] for place, island in enumerate(ring)}


def welcome(state: State, immigrants: Bees, arrival: Arrival) -> tuple[State, list[int]]:
    """The state, with a colony of the same size and its queen first, and the immigrants it took.

    A challenger who beats the queen makes her a drone, and one who does not is turned away. As
    drones, all stay. To mate, the best of them all is queen, and the rest are her suitors. The
    worst drones make room, and a bee already there adds nothing.
    """
    colony, taken = colony_of(state), list[int]()
    newcomers = immigrants[:0]
    for row in order(immigrants).tolist():
        bee = immigrants[row : row + 1]
        known = ((colony + newcomers).genes == bee.genes).all(axis=1).any()
        wanted = arrival != "challenge" or beats(bee, colony[:1])[0]
        if wanted and not known and len(taken) < len(colony) - 1:
            taken.append(row)
            newcomers += bee
    if not taken:
        return state, taken
    if arrival == "mate":
        queens = colony[:1] + newcomers
        queens = queens[order(queens)]
        return with_suitors(with_colony(state, queens[:1] + colony[1:]), queens[1:]), taken
    stayers = colony[: len(colony) - len(taken)]
    if arrival == "challenge":
        return with_colony(state, newcomers + stayers), taken
    drones = stayers[1:] + newcomers
    return with_colony(state, stayers[:1] + drones[order(drones)]), taken
