"""What the files in `conf/problem/reconfiguration` name."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash
from hbmo_problems.reconfiguration.from_tables import model_from
from hbmo_problems.reconfiguration.model import Objective
from hbmo_problems.tables.cells import CsvFolder

_DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["baran33", "das70", "zhang118", "mantovani136"]
    objectives: tuple[Objective, ...]

    def load(self) -> Case:
        folder = _DATA / self.system
        if len(self.objectives) > 1 and not (folder / "memberships.csv").exists():
            bounded = sorted(path.parent.name for path in _DATA.glob("*/memberships.csv"))
            raise InputError(
                f"problem.objectives lists several, but {self.system} has no bounds for a "
                f"compromise. Give one objective, or take {' or '.join(bounded)}."
            )
        model = model_from(CsvFolder(folder), self.objectives)

        # Numba is imported only now, so that a mistake is reported at once.
        from hbmo_problems.reconfiguration.case import ReconfigurationCase

        return ReconfigurationCase(model, content_hash(*sorted(folder.glob("*.csv"))))
