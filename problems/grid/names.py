"""Listing elements by name in messages, and finding the one that a user names."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from hbmo.arrays import IntArray
from hbmo_problems.grid.network import Branches, Buses, Generators
from hbmo_problems.listing import listed

Elements = Buses | Branches | Generators


def named(elements: Elements, positions: IntArray | Iterable[int]) -> str:
    """Such as `bus 4, bus 7 and 3 more`."""
    return listed([elements.label(at) for at in positions])


class Directory:
    """Finds an element by its label however that is spaced, or by a number that only it has."""

    def __init__(self, elements: Elements) -> None:
        self._elements = elements
        labelled: Mapping[str, int]
        if isinstance(elements, Buses):
            labelled = {f"bus {number}": at for number, at in elements.positions().items()}
        else:
            labelled = {elements.label(at): at for at in range(len(elements.ids))}
        self._labels = list(labelled)
        self._positions: dict[str, list[int]] = {}
        for label, at in labelled.items():
            for name in {label, label.split()[1], label.replace("generator", "gen")}:
                self._positions.setdefault(_bare(name), []).append(at)

    def find(self, name: str | int) -> int:
        """The position. Raises `ValueError`, with the cure."""
        found = self._positions.get(_bare(str(name)), [])
        if len(found) > 1:
            raise ValueError(f"{name} could be {named(self._elements, found)}. Write which.")
        if not found:
            raise ValueError(f"the network has no {self._noun} {name!r}. {self._choices()}")
        return found[0]

    @property
    def _noun(self) -> str:
        return {Buses: "bus", Branches: "branch", Generators: "generator"}[type(self._elements)]

    def _choices(self) -> str:
        if not self._labels:
            return "It has none."
        kinds = np.array([label.partition(" ")[0] for label in self._labels])
        runs = (np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds))
        spans = (dict.fromkeys(self._labels[at] for at in run[[0, -1]]) for run in runs)
        return f"It has {', '.join(' to '.join(span) for span in spans)}."


def _bare(name: str) -> str:
    """A spreadsheet may write 2 as 2.0."""
    return re.sub(r"[\s_:]+|(?<=\d)\.0$", "", name.casefold())
