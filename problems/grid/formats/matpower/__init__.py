"""MATPOWER's case format, as a script (.m) or a MAT-file."""

from dataclasses import dataclass

from hbmo_problems.files import text_of
from hbmo_problems.grid.formats.matpower.mat_file import MatCase, is_mat
from hbmo_problems.grid.formats.matpower.reader import case_of_text, network_of_case
from hbmo_problems.grid.formats.matpower.writer import rewritten, solved_tables
from hbmo_problems.grid.network import Changes, Network

__all__ = ["MatpowerSource", "is_mat", "read_case"]


@dataclass(frozen=True, repr=False)
class MatpowerSource:
    network: Network
    warnings: tuple[str, ...]
    input_hash: str
    label: str
    _content: bytes
    _is_mat: bool

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        if self._is_mat:
            mat = MatCase(self._content, self.label)
            return {"solved.mat": mat.rewritten(solved_tables(mat.case, self.network, changes))}
        case = case_of_text(text_of(self._content, self.label), self.label)
        tables = solved_tables(case, self.network, changes)
        return {"solved.m": rewritten(self._content, case, tables)}


def read_case(
    content: bytes, label: str, input_hash: str, *, is_binary: bool, costs: bool
) -> MatpowerSource:
    case = (
        MatCase(content, label).case if is_binary else case_of_text(text_of(content, label), label)
    )
    network, warnings = network_of_case(case, label, costs=costs)
    return MatpowerSource(network, warnings, input_hash, label, content, is_binary)
