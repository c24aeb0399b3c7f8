"""From a MATPOWER `.m` file to a network."""

from pathlib import Path

from hbmo_problems.errors import InputError
from hbmo_problems.files import read_text
from hbmo_problems.grid.matpower.fields import tables_of_case
from hbmo_problems.grid.matpower.per_unit import network_of_tables
from hbmo_problems.grid.matpower.statements import follow_statements
from hbmo_problems.grid.matpower.table import Findings
from hbmo_problems.grid.matpower.tokens import StatementError
from hbmo_problems.grid.network import Network

_LONGEST_QUOTE = 100


def read_matpower(path: Path) -> tuple[Network, tuple[str, ...]]:
    """The network in a case file, and warnings about it. The file is read, never executed."""
    text = read_text(path)
    try:
        case = follow_statements(text)
    except StatementError as error:
        quote = _quote(text, error.line)
        raise InputError(f"{path}, line {error.line}: cannot follow `{quote}`: {error}") from None
    findings = Findings(str(path))
    if case.unreached_line:
        findings.warn("all from here on follows a `return`, and is not used.", case.unreached_line)
    network = network_of_tables(tables_of_case(case, findings), findings)
    return network, tuple(findings.warnings)


def _quote(text: str, line: int) -> str:
    words = " ".join(text.split("\n", line)[line - 1].split())
    shown = "".join(char if char.isprintable() else "?" for char in words[:_LONGEST_QUOTE])
    return shown + (" ..." if len(words) > _LONGEST_QUOTE else "")
