"""A user's tables as the source of a network, which takes the answer back."""

from collections.abc import Iterator
from math import isnan

from hbmo_problems.grid.network import Changes
from hbmo_problems.opf.from_tables import System
from hbmo_problems.tables import Edit, Tables


class TableSource:
    def __init__(self, tables: Tables, system: System, label: str) -> None:
        self._tables, self._system = tables, system
        self.network = system.network()
        self.warnings = tuple(system.warnings)
        self.input_hash = tables.content_hash()
        self.label = label

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        return self._tables.changed([*self._outputs(changes), *self._settings(changes)])

    def _outputs(self, changes: Changes) -> Iterator[Edit]:
        columns = {"p_mw": changes.p_mw, "q_mvar": changes.q_mvar, "vm_pu": changes.vm_pu}
        for column, values in columns.items():
            if values is not None:
                cells = zip(self._system.generators, values.tolist(), strict=True)
                yield from (Edit(row, column, value) for row, value in cells if not isnan(value))

    def _settings(self, changes: Changes) -> Iterator[Edit]:
        """A setting that a side table added has no row among the controls."""
        system = self._system
        taps, capacitors = system.control_rows("tap"), system.control_rows("shunt_mvar")
        for at, ratio in changes.ratios.items():
            yield Edit(system.branches[at], "ratio", ratio)
            if at in taps:
                yield Edit(taps[at], "value", ratio)
        for at, mvar in changes.capacitors_mvar.items():
            if at in capacitors:
                yield Edit(capacitors[at], "value", mvar)
            else:
                yield Edit(system.buses[at], "shunt_mvar", system.buses[at]["shunt_mvar"] + mvar)
