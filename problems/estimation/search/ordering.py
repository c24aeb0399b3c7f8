"""The order in which a sparse symmetric pattern is eliminated, and the entries that this fills."""

from collections.abc import Iterable, Sequence
from heapq import heapify, heappop, heappush
from itertools import count
from typing import NamedTuple

IDLE, READ, ITERATED, SWITCHED, GIVEN = range(5)
"""What a variable is needed for, in the order of elimination: nothing; the readings; every
iteration; a part of the matrix that controls change; and last, those whose value is given."""


class Elimination(NamedTuple):
    order: list[int]
    uses: list[int]
    """For each of `order`. A variable is needed for all that those before it depend on it for."""
    later: list[set[int]]
    """By variable, the neighbours that it still has when it is eliminated."""


def eliminated(pairs: Iterable[tuple[int, int]], uses: Sequence[int]) -> Elimination:
    """By least degree, after a Kron reduction of what iterations can do without.

    The variables of each use then stand together, so that a solver can skip those before them.
    """
    later: list[set[int]] = [set() for _ in uses]
    for one, two in pairs:
        if one != two:
            later[one].add(two)
            later[two].add(one)
    position: dict[int, int] = {}

    def eliminate(variable: int) -> None:
        position[variable] = len(position)
        for neighbour in later[variable]:
            later[neighbour] |= later[variable]
            later[neighbour] -= {neighbour, variable}

    def adds_no_work(variable: int) -> bool:
        around = later[variable]
        return sum(len(around - later[each]) - 1 for each in around) <= 2 * len(around) + 2

    passive = [variable for variable, use in enumerate(uses) if use < ITERATED]
    while found := len(passive):
        passive.sort(key=lambda variable: len(later[variable]))
        for variable in filter(adds_no_work, passive):
            eliminate(variable)
        passive = [variable for variable in passive if variable not in position]
        if len(passive) == found:
            break

    # Ties go by age, which puts rows that do not wait for each other side by side.
    ages = count()

    def rank(variable: int) -> tuple[int, int, int, int]:
        return max(uses[variable], ITERATED), len(later[variable]), next(ages), variable

    waiting = [rank(x) for x, use in enumerate(uses) if x not in position and use < GIVEN]
    heapify(waiting)
    while waiting:
        _, degree, _, variable = heappop(waiting)
        if variable not in position and degree == len(later[variable]):
            eliminate(variable)
            for neighbour in sorted(later[variable]):
                if uses[neighbour] < GIVEN:
                    heappush(waiting, rank(neighbour))
    for variable, use in enumerate(uses):
        if use == GIVEN:
            eliminate(variable)

    needed = list(uses)
    for variable in position:
        for neighbour in later[variable]:
            needed[neighbour] = max(needed[neighbour], needed[variable])
    order = sorted(position, key=needed.__getitem__)
    return Elimination(order, [needed[variable] for variable in order], later)
