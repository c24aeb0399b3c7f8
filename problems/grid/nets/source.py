"""A pandapower net with its JSON text, in which an answer is written and verified."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hbmo_problems.grid.findings import Findings, printable
from hbmo_problems.grid.flow import Flow
from hbmo_problems.grid.nets import checks
from hbmo_problems.grid.nets.buses import bus_positions, buses_of, with_sources
from hbmo_problems.grid.nets.conversion import network_of
from hbmo_problems.grid.nets.document import Document
from hbmo_problems.grid.nets.elements import Tables, read_elements
from hbmo_problems.grid.nets.generators import Units, costs_of, generators_of
from hbmo_problems.grid.nets.options import Options, apply_options, read_options
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.source import Changes

if TYPE_CHECKING:
    from hbmo_problems.grid.nets.replay import Replayer


def read_net(text: str, label: str, input_hash: str, *, costs: bool, switching: bool) -> NetSource:
    """Mistakes in the tables are reported before pandapower is imported."""
    document, findings = Document(text, label), Findings(label)
    checks.check_tables(document, findings)
    options = read_options(document, findings)
    if "bus" not in document.frames:
        findings.raise_faults()
    tables = _checked_tables(document, options, findings, costs=costs)
    with np.errstate(all="ignore"):
        position = bus_positions(tables)
        units = Units.of(tables, costs=costs)
        generators = generators_of(units, position, options.sn_mva)
        if costs:
            generators = replace(generators, costs=costs_of(document, tables, generators, findings))
        buses = buses_of(units, position, options.sn_mva)
        buses = with_sources(buses, units, generators, findings, costs=costs)
        findings.raise_faults()
        network = network_of(
            tables, options, position, (buses, generators), findings, switching=switching
        )
    checks.check_options(network, options, findings, costs=costs, switching=switching)
    findings.raise_faults()
    warnings = tuple(findings.warnings)
    source = NetSource(network, warnings, input_hash, label, text, options, costs, switching)
    source.check_in_pandapower(findings)
    findings.raise_faults()
    return source


def _checked_tables(
    document: Document, options: Options, findings: Findings, *, costs: bool
) -> Tables:
    tables = read_elements(document, findings)
    checks.check_elements(tables, options, costs=costs)
    apply_options(tables, options)
    findings.raise_faults()
    checks.link_switches(tables)
    findings.raise_faults()
    return tables


@dataclass(frozen=True, repr=False)
class NetSource:
    network: Network
    warnings: tuple[str, ...]
    input_hash: str
    label: str
    _text: str
    _options: Options
    _costs: bool
    _switching: bool

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        document = Document(self._text, self.label)
        self._replayer.write(changes, document)
        return {"solved.json": document.text().encode()}

    def pandapower_net(self, changes: Changes) -> Any:
        from hbmo_problems.grid.nets.engine import decoded

        return decoded(self.solved_files(changes)["solved.json"].decode())

    def pandapower_flow(self, changes: Changes) -> Flow | None:
        return self._replayer.flow(changes)

    def check_in_pandapower(self, findings: Findings) -> None:
        """Refuses, before any search, a net in which no answer could be verified."""
        try:
            self._replayer.check(findings)
        # pandapower checks little, so a net that it cannot use may raise anything.
        except Exception as error:
            first_line = str(error).partition("\n")[0]
            findings.refuse(
                f"pandapower cannot solve this net ({type(error).__name__}: "
                f"{printable(first_line, 200)}). Mend it until pandapower.runpp takes it."
            )

    @cached_property
    def _replayer(self) -> Replayer:
        from hbmo_problems.grid.nets.replay import Replayer

        document, options, costs = Document(self._text, self.label), self._options, self._costs
        tables = _checked_tables(document, options, Findings(self.label), costs=costs)
        units = Units.of(tables, costs=costs)
        return Replayer(document, units, options, self.network, switching=self._switching)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "_replayer"}
