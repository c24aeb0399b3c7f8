"""What the files in `conf/problem/hydrothermal` name."""

from dataclasses import dataclass
from pathlib import Path

from hbmo_problems.case import Case
from hbmo_problems.files import content_hash
from hbmo_problems.hydrothermal.from_tables import NegativeOutput, ReleaseBeforeStart, model_from
from hbmo_problems.hydrothermal.schemas import SCHEMAS
from hbmo_problems.tables.cells import CsvFolder

_TABLES = CsvFolder(Path(__file__).parent / "data" / "cascade4")


@dataclass(frozen=True)
class BuiltinCase:
    release_before_start: ReleaseBeforeStart
    negative_output: NegativeOutput
    zones: bool
    valve_points: bool

    def load(self) -> Case:
        from hbmo_problems.hydrothermal.case import HydrothermalCase

        model = model_from(
            _TABLES, self.release_before_start, self.negative_output, self.zones, self.valve_points
        )
        files = (_TABLES.path(schema.name) for schema in SCHEMAS)
        return HydrothermalCase(model, content_hash(*files))
