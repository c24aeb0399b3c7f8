"""A pandapower net with its JSON text, in which an answer is written and verified."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hbmo_problems.grid.findings import Findings
from hbmo_problems.grid.flow import Flow
from hbmo_problems.grid.nets import checks, edits
from hbmo_problems.grid.nets.branches import lay_out
from hbmo_problems.grid.nets.buses import bus_positions, buses_of, with_sources
from hbmo_problems.grid.nets.conversion import network_of
from hbmo_problems.grid.nets.document import Document
from hbmo_problems.grid.nets.elements import Tables, read_elements
from hbmo_problems.grid.nets.generators import Units, costs_of, generators_of
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.source import Changes


def read_net(text: str, label: str, input_hash: str, *, costs: bool, switching: bool) -> NetSource:
    """Mistakes in the tables are reported before pandapower is imported."""
    document, findings = Document(text, label), Findings(label)
    checks.check_tables(document, findings)
    options = checks.read_options(document, findings)
    if "bus" not in document.frames:
        findings.raise_faults()
    tables = read_elements(document, findings)
    checks.check_elements(tables, costs=costs)
    findings.raise_faults()
    checks.link_switches(tables)
    findings.raise_faults()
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
    findings.raise_faults()
    warnings = tuple(findings.warnings)
    return NetSource(network, warnings, input_hash, label, text, options, costs, switching)


@dataclass(frozen=True, repr=False)
class NetSource:
    network: Network
    warnings: tuple[str, ...]
    input_hash: str
    label: str
    _text: str
    _options: checks.Options
    _costs: bool
    _switching: bool

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        return {"solved.json": self._solved_text(changes).encode()}

    def pandapower_net(self, changes: Changes) -> Any:
        from hbmo_problems.grid.nets.engine import decoded

        return decoded(self._solved_text(changes))

    def pandapower_flow(self, changes: Changes) -> Flow | None:
        from hbmo_problems.grid.nets.flow import solved_flow

        document, before = self._changed(changes)
        after = self._tables(document)
        units, grids_mw = Units.of(after, costs=self._costs), self._further_grids_mw(changes)
        return solved_flow(self.network, lay_out(before), units, self._options, grids_mw)

    def _tables(self, document: Document) -> Tables:
        tables = read_elements(document, Findings(self.label))
        checks.link_switches(tables)
        return tables

    def _changed(self, changes: Changes) -> tuple[Document, Tables]:
        """The document with the changes, and its tables as they were before."""
        document = Document(self._text, self.label)
        tables, network = self._tables(document), self.network
        layout = lay_out(tables)
        edits.write_set_points(Units.of(tables, costs=self._costs), network, changes)
        edits.write_ratios(tables, layout, network, changes)
        edits.write_capacitors(tables, network, changes)
        edits.write_switching(tables, layout, network, changes, switching=self._switching)
        return document, tables

    def _further_grids_mw(self, changes: Changes) -> dict[int, float]:
        """By row, the output of each external grid after the first, where it is dispatched."""
        generators = self.network.generators
        running = np.flatnonzero(generators.in_service).tolist()
        grids = [at for at in running if generators.labels[at].startswith("ext_grid")]
        p_mw = changes.p_mw
        return {} if p_mw is None else {at: p_mw[at] for at in grids[1:] if np.isfinite(p_mw[at])}

    def _solved_text(self, changes: Changes) -> str:
        document, tables = self._changed(changes)
        # An external grid has no MW to set, so it gets the angle at which it gives that output.
        if (rows := self._further_grids_mw(changes)) and (flow := self.pandapower_flow(changes)):
            grid, generators = tables["ext_grid"], self.network.generators
            slack_degree = grid["va_degree"][np.argmax(generators.in_service)]
            for row in rows:
                degree = np.angle(flow.voltage_pu[generators.bus[row]], deg=True)
                grid.frame.set(row, "va_degree", float(slack_degree + degree))
        return document.text()
