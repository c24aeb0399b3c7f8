"""The keys of `problem=reconfiguration/...`, which load a case."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from hbmo.ranges import Whole
from hbmo_problems.case import Case, Parts
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash, joined_hash
from hbmo_problems.reconfiguration.inputs import model_of, read_feeder, with_couplers
from hbmo_problems.reconfiguration.inputs.choices import Choices
from hbmo_problems.reconfiguration.inputs.profile import read_profile
from hbmo_problems.reconfiguration.inputs.tables import (
    BranchTable,
    read_branch_table,
    read_tables,
    template_of,
)
from hbmo_problems.reconfiguration.model import Objective, ReconfigurationModel
from hbmo_problems.tables import CsvFolder, Template

PARTS = Parts("hbmo_problems.reconfiguration", "ReconfigurationProblem", "ReconfigurationVerifier")
_DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["baran33", "das70", "zhang118", "mantovani136", "su84", "ramirez415"]
    objectives: tuple[Objective, ...]
    profile: Path | None = None
    max_switch_operations: Whole | None = None

    def load(self) -> Case:
        folder = _DATA / self.system
        if len(self.objectives) > 1 and not (self._has_bounds or self.profile):
            bounded = sorted(path.parent.name for path in _DATA.glob("*/memberships.csv"))
            raise InputError(
                f"problem.objectives lists several, but {self.system} has no bounds for a "
                f"compromise. Give one objective, or take {' or '.join(bounded)}. For bounds to be "
                "derived, write the case out with `hbmo init` and run reconfiguration/custom."
            )
        profile = read_profile(self.profile) if self.profile else None
        source = read_tables(CsvFolder(folder), self._choices)
        model, warnings = model_of(source, self._choices, profile=profile)
        input_hash = content_hash(*sorted(folder.glob("*.csv")))
        if profile:
            # The case's own bounds are those of its own loads.
            model = _with_bounds(replace(model, memberships={}), warnings)
            input_hash = joined_hash(input_hash, profile.content_hash)
        return Case(PARTS, model, input_hash, warnings)

    def template(self) -> Template:
        if self.profile:
            raise InputError(
                "problem.profile is a file of its own, and no part of a template. Leave it out "
                "here, and give it to `hbmo run`."
            )
        with_bounds = len(self.objectives) > 1 and self._has_bounds
        return template_of(CsvFolder(_DATA / self.system), self._choices, with_bounds=with_bounds)

    @property
    def _choices(self) -> Choices:
        limit = self.max_switch_operations
        return Choices(objectives=self.objectives, plain_max_min=True, max_switch_operations=limit)

    @property
    def _has_bounds(self) -> bool:
        return (_DATA / self.system / "memberships.csv").exists()


@dataclass(frozen=True)
class CustomCase(Choices):
    path: Path | None = None
    network: str | None = None
    branch_table: Path | None = None
    profile: Path | None = None

    def load(self) -> Case:
        # These come before a large network is read.
        self.objectives_for(has_profile=self.profile is not None)
        side = read_branch_table(self.branch_table) if self.branch_table else BranchTable()
        profile = read_profile(self.profile) if self.profile else None
        source = read_feeder(self.path, self.network, self, self.profile)
        source = with_couplers(source, self, side.rows)
        model, remarks = model_of(source, self, side.rows, profile)
        warnings = [*side.warnings, *remarks]
        model = _with_bounds(model, warnings)
        input_hash = source.input_hash
        for side_hash in filter(None, (side.content_hash, profile.content_hash if profile else "")):
            input_hash = joined_hash(input_hash, side_hash)
        return Case(PARTS, model, input_hash, warnings, source)


def _with_bounds(model: ReconfigurationModel, warnings: list[str]) -> ReconfigurationModel:
    """A compromise gets the bounds that it lacks. Adds to `warnings`."""
    if not model.is_fuzzy or model.memberships.keys() >= set(model.objectives):
        return model
    # Numba is imported only now, so that a mistake is reported at once.
    from hbmo_problems.reconfiguration.search.bounds import derivation_note, with_derived_bounds

    model = with_derived_bounds(replace(model, plain_max_min=False))
    warnings.append(derivation_note(model))
    return model
