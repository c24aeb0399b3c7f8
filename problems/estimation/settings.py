"""What the files in `conf/problem/estimation` name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case
from hbmo_problems.estimation.from_tables import model_from
from hbmo_problems.estimation.schemas import SCHEMAS
from hbmo_problems.files import content_hash
from hbmo_problems.tables.cells import CsvFolder


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["ieee34", "rural85"]

    def load(self) -> Case:
        from hbmo_problems.estimation.case import EstimationCase

        folder = CsvFolder(Path(__file__).parent / "data" / self.system)
        files = (folder.path(schema.name) for schema in SCHEMAS)
        return EstimationCase(model_from(folder), content_hash(*files))
