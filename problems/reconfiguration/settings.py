"""What the files in `conf/problem/reconfiguration` name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash
from hbmo_problems.reconfiguration.choices import Choices
from hbmo_problems.reconfiguration.from_network import model_of
from hbmo_problems.reconfiguration.from_tables import read_tables
from hbmo_problems.reconfiguration.model import Objective
from hbmo_problems.reconfiguration.schemas import BRANCHES, BUSES, MEMBERSHIPS, NOTES, SETTINGS
from hbmo_problems.tables import CsvFolder, Template, copied_tables, settings_table

_DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["baran33", "das70", "zhang118", "mantovani136"]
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
        tables = read_tables(CsvFolder(folder), self._choices)
        model, _ = model_of(tables.network, tables.choices, self.system)

        # Numba is imported only now, so that a mistake is reported at once.
        from hbmo_problems.reconfiguration.case import ReconfigurationCase

        return ReconfigurationCase(model, content_hash(*sorted(folder.glob("*.csv"))))

    def template(self) -> Template:
        values: dict[str, str | bool | None] = dict.fromkeys(column.name for column in SETTINGS)
        values["objectives"] = " ".join(self._choices.checked_objectives())
        titles = {BUSES: "Buses", BRANCHES: "Branches"}
        if len(self.objectives) > 1 and self._has_bounds:
            titles[MEMBERSHIPS], values["plain_max_min"] = "Bounds of the objectives", True
        tables = copied_tables(CsvFolder(_DATA / self.system), titles)
        return Template([*tables, settings_table(values)], NOTES)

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
        from hbmo_problems.reconfiguration.custom import load_custom

        return load_custom(self.path, self.network, self.branch_table, self)
