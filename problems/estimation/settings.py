"""The keys of `problem=estimation/...`, which load a case."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Le

from hbmo_problems.case import Case, Parts
from hbmo_problems.estimation.inputs import model_from, read_input
from hbmo_problems.estimation.inputs.schemas import SCHEMAS, template_of
from hbmo_problems.files import content_hash
from hbmo_problems.tables import CsvFolder, Template

PARTS = Parts("hbmo_problems.estimation", "EstimationProblem", "EstimationVerifier")

_Sigma = Annotated[float, Ge(0), Le(1)]


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["ieee34", "rural85"]
    source_sigma_pu: _Sigma = 0.0

    def load(self) -> Case:
        folder = self._folder()
        files = (folder.path(schema.name) for schema in SCHEMAS)
        model, _, warnings = model_from(folder, self.source_sigma_pu)
        return Case(PARTS, model, content_hash(*files), warnings)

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
        return Case(PARTS, *read_input(self.path, side_paths, self.source_sigma_pu, self.snapshot))
