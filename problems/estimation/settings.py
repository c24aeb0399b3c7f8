"""What the files in `conf/problem/estimation` name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case
from hbmo_problems.estimation.custom import read_input
from hbmo_problems.estimation.from_tables import model_from
from hbmo_problems.estimation.schemas import SCHEMAS
from hbmo_problems.estimation.template import template_of
from hbmo_problems.files import content_hash
from hbmo_problems.tables import CsvFolder, Template


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["ieee34", "rural85"]

    def load(self) -> Case:
        from hbmo_problems.estimation.case import EstimationCase

        folder = self._folder()
        files = (folder.path(schema.name) for schema in SCHEMAS)
        return EstimationCase(model_from(folder), content_hash(*files))

    def template(self) -> Template:
        return template_of(self._folder())

    def _folder(self) -> CsvFolder:
        return CsvFolder(Path(__file__).parent / "data" / self.system)


@dataclass(frozen=True)
class CustomCase:
    """Without `meters` or `unknowns`, that table is among the others, or beside the master file."""

    path: Path
    meters: Path | None = None
    unknowns: Path | None = None

    def load(self) -> Case:
        given = read_input(self.path, {"meters": self.meters, "unknowns": self.unknowns})

        from hbmo_problems.estimation.case import UsersCase

        return UsersCase(given)
