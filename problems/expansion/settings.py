"""What the files in `conf/problem/expansion` name.

Numba is imported only once the input has been read, so that a mistake is reported at once.
"""

from dataclasses import dataclass
from pathlib import Path

from hbmo_problems.case import Case
from hbmo_problems.expansion.loading import model_from, warnings_of
from hbmo_problems.expansion.model import Switches
from hbmo_problems.expansion.schemas import SCHEMAS
from hbmo_problems.files import content_hash
from hbmo_problems.tables.cells import CsvFolder

_TABLES = CsvFolder(Path(__file__).parent / "data")


@dataclass(frozen=True)
class BuiltinCase(Switches):
    def load(self) -> Case:
        model = model_from(_TABLES, self)

        from hbmo_problems.expansion.case import ExpansionCase

        input_hash = content_hash(*(_TABLES.path(schema.name) for schema in SCHEMAS))
        return ExpansionCase(model, input_hash, warnings_of(model))
