"""The keys of `problem=expansion/...`, which load a case."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Literal

from hbmo.ranges import Count, NonNegative, Probability
from hbmo_problems.case import Case, Parts
from hbmo_problems.expansion.inputs import BUILTIN_TABLES, model_from
from hbmo_problems.expansion.inputs.schemas import SCHEMAS, template_of
from hbmo_problems.expansion.model import (
    LeastReserve,
    Objective,
    StageYears,
    Switches,
    UnservedCost,
    UpTo100,
)
from hbmo_problems.files import content_hash
from hbmo_problems.tables import Template, open_tables

PARTS = Parts("hbmo_problems.expansion", "ExpansionProblem", "ExpansionVerifier")


@dataclass(frozen=True)
class BuiltinCase(Switches):
    def load(self) -> Case:
        model, warnings = model_from(BUILTIN_TABLES, asdict(self))
        input_hash = content_hash(*(BUILTIN_TABLES.path(schema.name) for schema in SCHEMAS))
        return Case(PARTS, model, input_hash, warnings)

    def template(self) -> Template:
        model_from(BUILTIN_TABLES, asdict(self))  # Refuses switches that would not read back.
        return template_of(BUILTIN_TABLES, asdict(self))


@dataclass(frozen=True)
class CustomCase:
    """A switch that is left at its default here comes from the table `settings`."""

    path: Path
    stages: Count | None = None
    objective: Objective | None = None
    years_per_stage: StageYears | None = None
    years_before_first_stage: UpTo100 | None = None
    discount_rate_pct: UpTo100 | None = None
    reserve_min_pct: LeastReserve | None = None
    reserve_max_pct: NonNegative | None = None
    lolp_max: Probability | Literal["auto"] | None = "auto"
    """None is no limit."""
    fuel_mix: bool | None = None
    unserved_energy_cost_usd_per_kwh: UnservedCost | None = None

    def load(self) -> Case:
        source, values = open_tables(self.path), asdict(self)
        given = {f.name: values[f.name] for f in fields(self) if values[f.name] != f.default}
        model, warnings = model_from(source, given)
        return Case(PARTS, model, source.content_hash(), warnings, source)
