"""What the files in `conf/problem/opf` name."""

from dataclasses import KW_ONLY, asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Ge

from hbmo.ranges import Positive, Whole
from hbmo_problems.case import Case
from hbmo_problems.files import content_hash
from hbmo_problems.grid.formats import read_network
from hbmo_problems.opf.builtin import (
    builtin_files,
    builtin_model,
    builtin_side_table,
    builtin_system,
)
from hbmo_problems.opf.from_tables import read_system
from hbmo_problems.opf.model import EmergencyLimits
from hbmo_problems.opf.objective_keys import ObjectiveKeys
from hbmo_problems.opf.schemas import SETTINGS
from hbmo_problems.opf.study import Study, case_of_source, emission_warnings, study_of
from hbmo_problems.opf.table_source import TableSource
from hbmo_problems.opf.template import template_of
from hbmo_problems.tables import Template, is_tables, open_tables

_Factor = Annotated[float, Ge(1)]


@dataclass(frozen=True)
class BuiltinCase(ObjectiveKeys):
    system: Literal["ieee30", "case30"]
    valve_points: bool
    zones: bool
    ratings: bool
    outages: tuple[Whole, ...] | Whole | Literal["all", "table"] | None = ()
    _: KW_ONLY
    extras: Path | None = None
    emergency_rating_factor: _Factor = EmergencyLimits.rating_factor
    emergency_vmin_pu: Positive = EmergencyLimits.vmin_pu
    emergency_vmax_pu: Positive = EmergencyLimits.vmax_pu

    def __post_init__(self) -> None:
        _check_order(self.emergency_vmin_pu, self.emergency_vmax_pu)
        self._settle_objective(cost_is_default=True)

    def load(self) -> Case:
        study = self._study
        side = builtin_side_table(self.system, study)
        model, warnings = builtin_model(self.system, study, side)
        warnings += emission_warnings(model, self.system)
        input_hash = content_hash(*builtin_files(self.system, outages=self.outages == "table"))
        if side:
            input_hash, warnings = side.hash_with(input_hash), [*side.warnings, *warnings]

        # Numba is imported only once the input has been read, so that a mistake shows at once.
        from hbmo_problems.opf.case import OpfCase

        return OpfCase(model, input_hash, warnings)

    def template(self) -> Template:
        study = self._study
        side = builtin_side_table(self.system, study)
        # Refuses the outages that a run would.
        builtin_model(self.system, study, side)
        return template_of(builtin_system(self.system), study, side.extras if side else None)

    @property
    def _study(self) -> Study:
        return study_of(vars(self), self.outages, self.extras, self._objective())


@dataclass(frozen=True)
class CustomCase(ObjectiveKeys):
    """A key left at None has the value that the user's tables give it, or else its default."""

    path: Path | None = None
    outages: tuple[Whole | str, ...] | Whole | str | None = None
    _: KW_ONLY
    network: str | None = None
    extras: Path | None = None
    valve_points: bool | None = None
    zones: bool | None = None
    ratings: bool | None = None
    common_mode: bool = False
    winding_outages: bool = False
    emergency_rating_factor: _Factor | None = None
    emergency_vmin_pu: Positive | None = None
    emergency_vmax_pu: Positive | None = None

    def __post_init__(self) -> None:
        is_network = self.path is not None and self.path.is_file() and not is_tables(self.path)
        self._settle_objective(cost_is_default=is_network or self.path is None)
        if is_network:
            # Stored jobs on networks' files have these written out, and must stay the same jobs.
            defaults = {f"emergency_{k}": value for k, value in asdict(EmergencyLimits()).items()}
            for name, value in {"outages": (), **defaults}.items():
                if getattr(self, name) is None:
                    object.__setattr__(self, name, value)
        if self.emergency_vmin_pu is not None and self.emergency_vmax_pu is not None:
            _check_order(self.emergency_vmin_pu, self.emergency_vmax_pu)

    def load(self) -> Case:
        if self.path is None or self.network is not None or not is_tables(self.path):
            kinds = {"common_mode": self.common_mode, "winding_outages": self.winding_outages}
            study = study_of(self._given | kinds, self.outages, self.extras, self._objective())
            return case_of_source(read_network(self.path, self.network, costs=True), study)
        tables = open_tables(self.path)
        system = read_system(tables, self._given)
        outages = "table" if self.outages is None and system.outages else self.outages
        source = TableSource(tables, system, str(self.path))
        objective = self._objective(system.settings["objective"], f"{self.path}, table settings")
        study = study_of(system.settings, outages, self.extras, objective)
        return case_of_source(source, study, system)

    @property
    def _given(self) -> dict[str, Any]:
        values = {setting.name: getattr(self, setting.name, None) for setting in SETTINGS}
        return {name: value for name, value in values.items() if value is not None}


def _check_order(vmin_pu: float, vmax_pu: float) -> None:
    if vmin_pu > vmax_pu:
        raise ValueError(
            f"emergency_vmin_pu {vmin_pu:g} must not be above emergency_vmax_pu {vmax_pu:g}"
        )
