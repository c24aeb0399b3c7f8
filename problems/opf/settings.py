"""What the files in `conf/problem/opf` name.

Numba is imported only once the input has been read, so that a mistake is reported at once.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge

from hbmo.ranges import Positive, Whole
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash
from hbmo_problems.grid.matpower import read_matpower
from hbmo_problems.opf.builtin import builtin_files, builtin_model, builtin_outages
from hbmo_problems.opf.from_network import model_of_network
from hbmo_problems.opf.model import EmergencyLimits, OpfModel, Outage
from hbmo_problems.opf.outages import chosen_outages, with_outages

_OTHER_FORMATS = {
    ".mat": "MATLAB's binary format",
    ".json": "JSON",
    ".raw": "PSS/E's format",
    ".dss": "OpenDSS's format",
    ".csv": "CSV",
    **dict.fromkeys((".xls", ".xlsx", ".ods"), "a workbook"),
    **dict.fromkeys((".p", ".pkl", ".pickle"), "a pickle"),
    **dict.fromkeys((".zip", ".gz"), "an archive"),
    ".py": "Python code",
}


_Branches = tuple[Whole, ...] | Whole | Literal["all"] | None


@dataclass(frozen=True, kw_only=True)
class _Security:
    emergency_rating_factor: Annotated[float, Ge(1)] = EmergencyLimits.rating_factor
    emergency_vmin_pu: Positive = EmergencyLimits.vmin_pu
    emergency_vmax_pu: Positive = EmergencyLimits.vmax_pu

    def __post_init__(self) -> None:
        if self.emergency_vmin_pu > self.emergency_vmax_pu:
            raise ValueError(
                f"emergency_vmin_pu {self.emergency_vmin_pu:g} must not be above "
                f"emergency_vmax_pu {self.emergency_vmax_pu:g}"
            )

    @property
    def _limits(self) -> EmergencyLimits:
        return EmergencyLimits(
            self.emergency_rating_factor, self.emergency_vmin_pu, self.emergency_vmax_pu
        )

    def _outages_of(self, model: OpfModel, branches: _Branches) -> list[Outage]:
        numbers = (branches,) if isinstance(branches, int) else branches or ()
        return chosen_outages(model.network, numbers, self._limits)


@dataclass(frozen=True)
class BuiltinCase(_Security):
    system: Literal["ieee30", "case30"]
    valve_points: bool
    zones: bool
    ratings: bool
    outages: _Branches | Literal["table"] = ()

    def load(self) -> Case:
        model = builtin_model(self.system, self.valve_points, self.zones, self.ratings)
        if self.outages == "table":
            outages = builtin_outages(self.system, self._limits)
        else:
            outages = self._outages_of(model, self.outages)
        model, warnings = with_outages(model, outages)
        files = builtin_files(self.system, outages=self.outages == "table")

        from hbmo_problems.opf.case import OpfCase

        return OpfCase(model, content_hash(*files), warnings)


@dataclass(frozen=True)
class CustomCase(_Security):
    path: Path
    outages: _Branches = ()

    def load(self) -> Case:
        if (kind := _OTHER_FORMATS.get(self.path.suffix.lower())) and self.path.is_file():
            raise InputError(
                f"{self.path}: opf/custom reads MATPOWER .m files, not {kind}. "
                "Save the network as one, for example with MATPOWER's savecase."
            )
        network, reader_warnings = read_matpower(self.path)
        model, model_warnings = model_of_network(network, str(self.path))
        model, outage_warnings = with_outages(model, self._outages_of(model, self.outages))
        warnings = [*reader_warnings, *model_warnings, *outage_warnings]

        from hbmo_problems.opf.case import OpfCase

        return OpfCase(model, content_hash(self.path), warnings)
