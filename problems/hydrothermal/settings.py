"""The keys of `problem=hydrothermal/...`, which load a case."""

from dataclasses import asdict, dataclass
from pathlib import Path

from hbmo_problems.case import Case, Parts
from hbmo_problems.files import content_hash
from hbmo_problems.hydrothermal.inputs import (
    BUILTIN_TABLES,
    SCHEMAS,
    NegativeOutput,
    ReleaseBeforeStart,
    model_from,
    template_of,
)
from hbmo_problems.tables import Template, open_tables

PARTS = Parts("hbmo_problems.hydrothermal", "HydrothermalProblem", "HydrothermalVerifier")


@dataclass(frozen=True)
class BuiltinCase:
    release_before_start: ReleaseBeforeStart
    negative_output: NegativeOutput
    zones: bool
    valve_points: bool

    def load(self) -> Case:
        model, warnings = model_from(BUILTIN_TABLES, asdict(self))
        files = (BUILTIN_TABLES.path(schema.name) for schema in SCHEMAS)
        return Case(PARTS, model, content_hash(*files), warnings)

    def template(self) -> Template:
        return template_of(BUILTIN_TABLES, asdict(self))


@dataclass(frozen=True)
class CustomCase:
    """A switch that is None comes from the table `settings`."""

    path: Path
    release_before_start: ReleaseBeforeStart | None = None
    negative_output: NegativeOutput | None = None
    zones: bool | None = None
    valve_points: bool | None = None

    def load(self) -> Case:
        source = open_tables(self.path)
        given = {name: value for name, value in asdict(self).items() if value is not None}
        model, warnings = model_from(source, given)
        return Case(PARTS, model, source.content_hash(), warnings, source)
