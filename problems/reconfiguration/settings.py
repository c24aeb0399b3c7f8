"""The keys of `problem=reconfiguration/...`, which load a case."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, cast

from hbmo.problem.tradeoffs import Tradeoffs
from hbmo.ranges import Whole
from hbmo_problems.case import Case, Parts
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash, joined_hash
from hbmo_problems.reconfiguration.inputs import model_of, read_feeder, with_couplers
from hbmo_problems.reconfiguration.inputs.choices import Bounds, Choices
from hbmo_problems.reconfiguration.inputs.profile import read_profile
from hbmo_problems.reconfiguration.inputs.tables import (
    BranchTable,
    read_branch_table,
    read_tables,
    template_of,
)
from hbmo_problems.reconfiguration.model import LABELS, Objective, ReconfigurationModel
from hbmo_problems.tables import CsvFolder, Template
from hbmo_problems.tradeoffs import (
    TradeoffKeys,
    checked_tradeoffs,
    known_objective,
    refuse_in_template,
)

PARTS = Parts("hbmo_problems.reconfiguration", "ReconfigurationProblem", "ReconfigurationVerifier")
_DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class BuiltinCase(TradeoffKeys):
    system: Literal["baran33", "das70", "zhang118", "mantovani136", "su84", "ramirez415"]
    objectives: tuple[Objective, ...]
    profile: Path | None = None
    max_switch_operations: Whole | None = None

    def load(self) -> Case:
        folder, tradeoffs = _DATA / self.system, _tradeoffs(self, self.profile)
        if len(self.objectives) > 1 and not (self._has_bounds or self.profile or tradeoffs):
            bounded = sorted(path.parent.name for path in _DATA.glob("*/memberships.csv"))
            raise InputError(
                f"problem.objectives lists several, but {self.system} has no bounds for a "
                f"compromise. Give one objective, or take {' or '.join(bounded)}. For bounds to be "
                "derived, write the case out with `hbmo init` and run reconfiguration/custom."
            )
        profile = read_profile(self.profile) if self.profile else None
        source = read_tables(CsvFolder(folder), self._choices)
        model, warnings = model_of(source, self._choices, profile=profile)
        model = replace(model, tradeoffs=tradeoffs)
        input_hash = content_hash(*sorted(folder.glob("*.csv")))
        if profile:
            # The case's own bounds are those of its own loads.
            model = _with_bounds(replace(model, memberships={}), warnings)
            input_hash = joined_hash(input_hash, profile.content_hash)
        return Case(PARTS, model, input_hash, warnings)

    def template(self) -> Template:
        refuse_in_template(self.tradeoffs)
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
        objectives = cast(tuple[Objective, ...], self.tradeoffs or self.objectives)
        return Choices(objectives=objectives, plain_max_min=True, max_switch_operations=limit)

    @property
    def _has_bounds(self) -> bool:
        return (_DATA / self.system / "memberships.csv").exists()


@dataclass(frozen=True)
class CustomCase(Choices, TradeoffKeys):
    path: Path | None = None
    network: str | None = None
    branch_table: Path | None = None
    profile: Path | None = None

    def load(self) -> Case:
        # These come before a large network is read.
        tradeoffs, choices = _tradeoffs(self, self.profile), self._choices()
        choices.objectives_for(has_profile=self.profile is not None)
        side = read_branch_table(self.branch_table) if self.branch_table else BranchTable()
        profile = read_profile(self.profile) if self.profile else None
        source = read_feeder(self.path, self.network, choices, self.profile)
        source = with_couplers(source, choices, side.rows)
        model, remarks = model_of(source, choices, side.rows, profile)
        warnings = [*side.warnings, *remarks]
        model = _with_bounds(replace(model, tradeoffs=tradeoffs), warnings)
        input_hash = source.input_hash
        for side_hash in filter(None, (side.content_hash, profile.content_hash if profile else "")):
            input_hash = joined_hash(input_hash, side_hash)
        return Case(PARTS, model, input_hash, warnings, source)

    def _choices(self) -> Choices:
        if self.tradeoffs is None:
            return self
        if self.objectives is not None or self.bounds != Bounds():
            raise InputError(
                "problem.objectives and problem.bounds are for one compromise. With "
                "problem.tradeoffs the front gives the bounds, so leave them out."
            )
        return replace(self, objectives=cast(tuple[Objective, ...], self.tradeoffs))


def _tradeoffs(keys: TradeoffKeys, profile: Path | None) -> Tradeoffs | None:
    names = [known_objective(name, LABELS) for name in keys.tradeoffs or ()]
    labels = [LABELS["energy_loss_kwh" if profile and n == "loss_kw" else n] for n in names]
    return checked_tradeoffs(keys.tradeoffs, labels, keys.reference_point)


def _with_bounds(model: ReconfigurationModel, warnings: list[str]) -> ReconfigurationModel:
    """A compromise gets the bounds that it lacks. Adds to `warnings`."""
    if not model.is_fuzzy or model.memberships.keys() >= set(model.objectives):
        return model
    # Numba is imported only now, so that a mistake is reported at once.
    from hbmo_problems.reconfiguration.search.bounds import derivation_note, with_derived_bounds

    model = with_derived_bounds(replace(model, plain_max_min=False))
    warnings.append(derivation_note(model))
    return model
