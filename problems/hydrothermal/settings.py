"""What the files in `conf/problem/hydrothermal` name.

Numba is imported only once the input has been read, so that a mistake is reported at once.
"""

from dataclasses import asdict, dataclass
from pathlib import Path

from hbmo_problems.case import Case
from hbmo_problems.files import content_hash
from hbmo_problems.hydrothermal.from_tables import BUILTIN_TABLES, model_from
from hbmo_problems.hydrothermal.schemas import SCHEMAS, NegativeOutput, ReleaseBeforeStart
from hbmo_problems.hydrothermal.template import template_of
from hbmo_problems.tables import Template, open_tables


@dataclass(frozen=True)
class BuiltinCase:
    release_before_start: ReleaseBeforeStart
    negative_output: NegativeOutput
    zones: bool
    valve_points: bool

    def load(self) -> Case:
        model, warnings = model_from(BUILTIN_TABLES, asdict(self))

        from hbmo_problems.hydrothermal.case import HydrothermalCase

        files = (BUILTIN_TABLES.path(schema.name) for schema in SCHEMAS)
        return HydrothermalCase(model, content_hash(*files), warnings)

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

        from hbmo_problems.hydrothermal.case import UsersCase

        return UsersCase(model, source, warnings)
