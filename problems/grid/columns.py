"""The columns of a solved batch: which element each stands for, and how one is found by name."""

from functools import cached_property

import numpy as np

from hbmo.arrays import IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.names import Directory
from hbmo_problems.grid.network import Network


class Columns:
    """Every bus that the source lists has a column, and star points and open ends have none."""

    def __init__(self, network: Network) -> None:
        self.network = network
        branches, generators = network.branches, network.generators
        position = network.buses.positions()
        self.buses = tuple(sorted(position) if network.buses.joined else position)
        self.bus_positions: IntArray = np.array([position[n] for n in self.buses], dtype=np.int64)
        self.branches = tuple(map(branches.label, range(len(branches.ids))))
        self.generators = tuple(map(generators.label, range(len(generators.ids))))

    def find(self, kind: str, name: int | str) -> int:
        """`kind` is `buses`, `branches` or `generators`."""
        if isinstance(name, float | np.floating) and float(name).is_integer():
            name = int(name)
        if kind == "buses" and (column := self._bus_columns.get(str(name))) is not None:
            return column
        try:
            at = self._directories[kind].find(name)
        except ValueError as error:
            raise InputError(str(error)) from None
        return self.bus_positions.tolist().index(at) if kind == "buses" else at

    def __reduce__(self) -> tuple[type["Columns"], tuple[Network]]:
        return Columns, (self.network,)

    @cached_property
    def _bus_columns(self) -> dict[str, int]:
        return {f"{word}{n}": at for at, n in enumerate(self.buses) for word in ("", "bus ")}

    @cached_property
    def _directories(self) -> dict[str, Directory]:
        kinds = ("buses", "branches", "generators")
        return {kind: Directory(getattr(self.network, kind)) for kind in kinds}
