"""What the files in `conf/problem/estimation` name."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Le

from hbmo_problems.case import Case
from hbmo_problems.estimation.custom import read_input
from hbmo_problems.estimation.from_tables import model_from
from hbmo_problems.estimation.schemas import SCHEMAS
from hbmo_problems.estimation.template import template_of
from hbmo_problems.files import content_hash
from hbmo_problems.tables import CsvFolder, Template

_Sigma = Annotated[float, Ge(0), Le(1)]


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["ieee34", "rural85"]
    source_sigma_pu: _Sigma = 0.0

    def load(self) -> Case:
        from hbmo_problems.estimation.case import EstimationCase

        folder = self._folder()
        files = (folder.path(schema.name) for schema in SCHEMAS)
        model = replace(model_from(folder), source_sigma_pu=self.source_sigma_pu)
        return EstimationCase(model, content_hash(*files))

    def template(self) -> Template:
        return template_of(self._folder(), self.source_sigma_pu)

    def _folder(self) -> CsvFolder:
        return CsvFolder(Path(__file__).parent / "data" / self.system)


@dataclass(frozen=True)
class CustomCase:
    """Without `meters` or `unknowns`, that table is among the others, or beside the master file."""

    path: Path
    meters: Path | None = None
    unknowns: Path | None = None
    source_sigma_pu: _Sigma | None = None
    """By default that of the table `buses`, or else 0.05."""
    snapshot: bool = False
    """Leaves out the solution modes of an OpenDSS script."""

    def load(self) -> Case:
        side_paths = {"meters": self.meters, "unknowns": self.unknowns}
        given = read_input(self.path, side_paths, self.source_sigma_pu, self.snapshot)

        from hbmo_problems.estimation.case import UsersCase

        return UsersCase(given)
