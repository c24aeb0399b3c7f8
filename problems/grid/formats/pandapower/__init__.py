"""pandapower's nets: as JSON, by their names in `pandapower.networks`, or in memory.

`engine` and `replay` import pandapower, so they are imported only where they are needed.
"""

from __future__ import annotations

import hashlib
import inspect
import json
import random
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.grid.formats.findings import Findings, printable
from hbmo_problems.grid.formats.pandapower import checks
from hbmo_problems.grid.formats.pandapower.branches import mark_branch_switches, network_of
from hbmo_problems.grid.formats.pandapower.buses import (
    bus_positions,
    bus_powers,
    buses_of,
    with_sources,
)
from hbmo_problems.grid.formats.pandapower.costs import with_costs
from hbmo_problems.grid.formats.pandapower.document import Document
from hbmo_problems.grid.formats.pandapower.elements import (
    Options,
    Tables,
    apply_options,
    read_elements,
    read_options,
)
from hbmo_problems.grid.formats.pandapower.units import Units, generators_of
from hbmo_problems.grid.network import Changes, Flow, Network

if TYPE_CHECKING:
    from hbmo_problems.grid.formats.pandapower.replay import Replayer


@dataclass(frozen=True, repr=False)
class NetSource:
    """A net with its JSON text, in which an answer is written and verified."""

    network: Network
    warnings: tuple[str, ...]
    input_hash: str
    label: str
    _text: str
    _options: Options
    _costs: bool
    _switching: bool
    _couplers: tuple[int, ...]

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        document = Document(self._text, self.label)
        self._replayer.write(changes, document)
        return {"solved.json": document.text().encode()}

    def pandapower_net(self, changes: Changes) -> Any:
        from hbmo_problems.grid.formats.pandapower.engine import decoded

        return decoded(self.solved_files(changes)["solved.json"].decode())

    def pandapower_flow(self, changes: Changes) -> Flow | None:
        return self._replayer.flow(changes)

    def with_couplers(self, ids: Collection[int]) -> NetSource:
        keys = {"costs": self._costs, "switching": self._switching}
        couplers = (*self._couplers, *map(int, ids))
        return read_net(self._text, self.label, self.input_hash, couplers, **keys)

    def check_in_pandapower(self, findings: Findings) -> None:
        """Refuses, before any search, a net in which no answer could be verified."""
        with _blaming_the_net(findings):
            self._replayer.check(findings)

    @cached_property
    def _replayer(self) -> Replayer:
        from hbmo_problems.grid.formats.pandapower.replay import Replayer

        document, options, costs = Document(self._text, self.label), self._options, self._costs
        tables = _checked_tables(document, options, Findings(self.label), costs=costs)
        mark_branch_switches(tables, self._couplers)
        units = Units.of(tables, costs=costs)
        return Replayer(document, units, options, self.network, switching=self._switching)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "_replayer"}


def read_net(
    text: str,
    label: str,
    input_hash: str,
    couplers: tuple[int, ...] = (),
    *,
    costs: bool,
    switching: bool,
) -> NetSource:
    """The net in a JSON text. Its mistakes are reported before pandapower is imported."""
    document, findings = Document(text, label), Findings(label)
    checks.check_tables(document, findings)
    options = read_options(document, findings)
    if "bus" not in document.frames:
        findings.raise_faults()
    tables = _checked_tables(document, options, findings, costs=costs)
    mark_branch_switches(tables, couplers)
    with np.errstate(all="ignore"):
        network = _network(document, tables, options, findings, costs=costs, switching=switching)
    checks.check_options(network, options, findings, costs=costs, switching=switching)
    findings.raise_faults()
    warnings = tuple(findings.warnings)
    as_read = text, options, costs, switching, couplers
    source = NetSource(network, warnings, input_hash, label, *as_read)
    source.check_in_pandapower(findings)
    findings.raise_faults()
    return source


def _network(
    document: Document,
    tables: Tables,
    options: Options,
    findings: Findings,
    *,
    costs: bool,
    switching: bool,
) -> Network:
    if switching:
        # No radial state feels a phase shift, but a tie across one does, whatever the net's option.
        options = replace(options, calculate_voltage_angles=True)
    position, units = bus_positions(tables), Units.of(tables, costs=costs)
    generators = generators_of(units, position, options, findings, costs=costs)
    if costs:
        generators = with_costs(generators, document, units, findings)
    findings.raise_faults()
    from hbmo_problems.grid.formats.pandapower.engine import per_unit_net

    with _blaming_the_net(findings):
        converted = per_unit_net(tables, options, units.rows)
    powers = bus_powers(units, converted)
    parts = buses_of(tables, options, position, converted, powers), generators, converted
    network = network_of(tables, options, position, parts, findings, switching=switching)
    return with_sources(replace(network, powers=powers), units, findings, costs=costs)


@contextmanager
def _blaming_the_net(findings: Findings) -> Iterator[None]:
    try:
        yield
    except FloatingPointError:
        findings.refuse(
            "pandapower cannot form a transformer's T model. Check the transformers' vk_percent, "
            "tap and leakage ratios."
        )
    # pandapower checks little, so a net that it cannot use may raise anything.
    except Exception as error:
        first_line = str(error).partition("\n")[0]
        findings.refuse(
            f"pandapower cannot solve this net ({type(error).__name__}: "
            f"{printable(first_line, 200)}). Mend it until pandapower.runpp takes it."
        )
    findings.raise_faults()


def read_named(name: str, *, costs: bool, switching: bool) -> NetSource:
    from hbmo_problems.grid.reference import silence_pandapower

    known = makers()
    if name not in known:
        raise InputError(
            f"pandapower.networks has no network {printable(name)}. {suggest(name[:100], known)}"
        )
    silence_pandapower()
    # Some makers draw their cables at random, and a name must always mean the same network.
    state = random.getstate()
    random.seed(0)
    try:
        net = known[name]()
    finally:
        random.setstate(state)
    return read_in_memory(net, name, costs=costs, switching=switching)


def read_in_memory(net: Any, label: str, *, costs: bool, switching: bool) -> NetSource:
    from hbmo_problems.grid.formats.pandapower.engine import encoded

    text = encoded(net)
    return read_net(text, label, _hash(Document(text, label)), costs=costs, switching=switching)


def makers() -> dict[str, Callable[[], Any]]:
    """The public functions of `pandapower.networks` that need no argument."""
    import pandapower.networks

    return {
        name: maker
        for name, maker in vars(pandapower.networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(maker).parameters.values()
        )
    }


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


def _hash(document: Document) -> str:
    """A net's input hash, without stored results, whose last digits differ between machines."""
    content = [document.value("sn_mva"), document.value("f_hz")] + [
        [name, frame.columns, frame.index, frame.rows]
        for name, frame in sorted(document.frames.items())
        if frame.rows and not name.startswith("res_")
    ]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
