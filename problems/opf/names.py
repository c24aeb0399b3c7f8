"""Elements under the names that their source gives them: `branch 8`, or `line 8` and `trafo 0`."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from hbmo.arrays import BoolArray, IntArray
from hbmo_problems.grid.network import Branches, Buses, Generators, Network
from hbmo_problems.opf.model import Control

Elements = Buses | Branches | Generators

_MOST_NAMES_SHOWN = 10


def key_of(elements: Elements, at: int) -> int | str:
    """The number alone where that tells the element, and else its label."""
    if isinstance(elements, Buses):
        has_label = at >= len(elements.ids) - len(elements.inner_labels)
    else:
        has_label = bool(elements.labels)
    return elements.label(at) if has_label else int(elements.ids[at])


def shown_buses(network: Network) -> BoolArray:
    """Those in service that the source lists, and no star point or open end."""
    return network.buses.in_service & ~network.buses.is_auxiliary


def named(elements: Elements, positions: IntArray | Iterable[int]) -> str:
    """Such as `bus 4, bus 7 and 3 more`."""
    return listed([elements.label(at) for at in positions])


def listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def generator_name(network: Network, generator: int) -> str:
    generators = network.generators
    return f"{generators.label(generator)} ({network.buses.label(generators.bus[generator])})"


def capacitor_bus(network: Network, bank: Control) -> int:
    return int(network.buses.ids[bank.element]) if bank.bus_id is None else bank.bus_id


def branch_name(network: Network, branch: int) -> str:
    branches = network.branches
    start, end = (key_of(network.buses, at[branch]) for at in (branches.from_bus, branches.to_bus))
    return f"{branches.label(branch)} ({start}-{end})"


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
    return re.sub(r"[\s_:]+", "", name.casefold())
