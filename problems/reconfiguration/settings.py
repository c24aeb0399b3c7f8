"""The keys of `problem=reconfiguration/...`, which load a case."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case, Parts
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash, joined_hash
from hbmo_problems.reconfiguration.inputs import model_of, read_feeder
from hbmo_problems.reconfiguration.inputs.choices import Choices
from hbmo_problems.reconfiguration.inputs.tables import (
    BranchTable,
    read_branch_table,
    read_tables,
    template_of,
)
from hbmo_problems.reconfiguration.model import Objective
from hbmo_problems.tables import CsvFolder, Template

PARTS = Parts("hbmo_problems.reconfiguration", "ReconfigurationProblem", "ReconfigurationVerifier")
_DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["baran33", "das70", "zhang118", "mantovani136", "su84", "ramirez415"]
    objectives: tuple[Objective, ...]

    def load(self) -> Case:
        folder = _DATA / self.system
        if len(self.objectives) > 1 and not self._has_bounds:
            bounded = sorted(path.parent.name for path in _DATA.glob("*/memberships.csv"))
            raise InputError(
                f"problem.objectives lists several, but {self.system} has no bounds for a "
                f"compromise. Give one objective, or take {' or '.join(bounded)}. For bounds to be "
                "derived, write the case out with `hbmo init` and run reconfiguration/custom."
            )
        model, warnings = model_of(read_tables(CsvFolder(folder), self._choices), self._choices)
        return Case(PARTS, model, content_hash(*sorted(folder.glob("*.csv"))), warnings)

    def template(self) -> Template:
        objectives = self._choices.checked_objectives()
        with_bounds = len(objectives) > 1 and self._has_bounds
        return template_of(CsvFolder(_DATA / self.system), objectives, with_bounds=with_bounds)

    @property
    def _choices(self) -> Choices:
        return Choices(objectives=self.objectives, plain_max_min=True)

    @property
    def _has_bounds(self) -> bool:
        return (_DATA / self.system / "memberships.csv").exists()


@dataclass(frozen=True)
class CustomCase(Choices):
    path: Path | None = None
    network: str | None = None
    branch_table: Path | None = None

    def load(self) -> Case:
        self.checked_objectives()  # Before a large network is read.
        side = read_branch_table(self.branch_table) if self.branch_table else BranchTable()
        source = read_feeder(self.path, self.network, self)
        model, warnings = model_of(source, self, side.rows)
        if model.is_fuzzy and not model.memberships.keys() >= set(model.objectives):
            # Numba is imported only now, so that a mistake is reported at once.
            from hbmo_problems.reconfiguration.search.bounds import (
                derivation_note,
                with_derived_bounds,
            )

            model = with_derived_bounds(replace(model, plain_max_min=False))
            warnings.append(derivation_note(model))
        input_hash = source.input_hash
        if side.content_hash:
            input_hash = joined_hash(input_hash, side.content_hash)
        return Case(PARTS, model, input_hash, [*side.warnings, *warnings], source)
