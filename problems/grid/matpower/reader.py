"""From a MATPOWER case to a network."""

from dataclasses import replace

from hbmo_problems.errors import InputError
from hbmo_problems.grid.findings import Findings, printable
from hbmo_problems.grid.matpower.fields import tables_of_case
from hbmo_problems.grid.matpower.per_unit import network_of_tables
from hbmo_problems.grid.matpower.statements import CaseStruct, follow_statements
from hbmo_problems.grid.matpower.tokens import StatementError
from hbmo_problems.grid.network import Network

_LONGEST_QUOTE = 100


def case_of_text(text: str, source: str) -> CaseStruct:
    try:
        return follow_statements(text)
    except StatementError as error:
        line = text.split("\n", error.line)[error.line - 1]
        quote = printable(" ".join(line.split()), _LONGEST_QUOTE)
        raise InputError(f"{source}, line {error.line}: cannot follow `{quote}`: {error}") from None


def network_of_case(
    case: CaseStruct, source: str, *, costs: bool
) -> tuple[Network, tuple[str, ...]]:
    findings = Findings(source)
    if case.unreached_line:
        findings.warn("all from here on follows a `return`, and is not used.", case.unreached_line)
    if not costs:
        case = replace(case, fields={k: v for k, v in case.fields.items() if k != "gencost"})
    tables = tables_of_case(case, findings)
    network = network_of_tables(tables, findings)
    if not costs:
        # In a power flow, unlike a dispatch, a generator on a load bus gives its set P and Q.
        is_static = tables.bus["BUS_TYPE"][network.generators.bus] == 1
        network = replace(network, generators=replace(network.generators, is_static=is_static))
    return network, tuple(findings.warnings)
