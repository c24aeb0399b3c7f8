"""What the files in `conf/problem/opf` name.

Numba is imported only once the input has been read, so that a mistake is reported at once.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash
from hbmo_problems.grid.matpower import read_matpower
from hbmo_problems.opf.builtin import builtin_files, builtin_model
from hbmo_problems.opf.from_network import model_of_network

_OTHER_FORMATS = {
    ".mat": "MATLAB's binary format",
    ".json": "JSON",
    ".raw": "PSS/E's format",
    ".dss": "OpenDSS's format",
    ".csv": "CSV",
    **dict.fromkeys((".xls", ".xlsx", ".ods"), "a workbook"),
    **dict.fromkeys((".p", ".pkl", ".pickle"), "a pickle"),
    **dict.fromkeys((".zip", ".gz"), "an archive"),
    ".py": "Python code",
}


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["ieee30", "case30"]
    valve_points: bool
    zones: bool
    ratings: bool

    def load(self) -> Case:
        from hbmo_problems.opf.case import OpfCase

        model = builtin_model(self.system, self.valve_points, self.zones, self.ratings)
        return OpfCase(model, content_hash(*builtin_files(self.system)))


@dataclass(frozen=True)
class CustomCase:
    path: Path

    def load(self) -> Case:
        if (kind := _OTHER_FORMATS.get(self.path.suffix.lower())) and self.path.is_file():
            raise InputError(
                f"{self.path}: opf/custom reads MATPOWER .m files, not {kind}. "
                "Save the network as one, for example with MATPOWER's savecase."
            )
        network, reader_warnings = read_matpower(self.path)
        model, model_warnings = model_of_network(network, str(self.path))

        from hbmo_problems.opf.case import OpfCase

        return OpfCase(model, content_hash(self.path), [*reader_warnings, *model_warnings])
