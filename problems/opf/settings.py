"""The keys of `problem=opf/...`, which load a case."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge

from hbmo.ranges import Positive, Whole
from hbmo.user_code import UserCode
from hbmo_problems.case import Case, Parts
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import NetworkSource, read_network
from hbmo_problems.opf.inputs import OpfOptions, builtin_source, options_of, read_model
from hbmo_problems.opf.inputs.objective import (
    check_function,
    checked_weights,
    objective_of_front,
    weights_of_text,
)
from hbmo_problems.opf.inputs.schemas import SETTINGS
from hbmo_problems.opf.inputs.tables import TableSource, read_system
from hbmo_problems.opf.inputs.template import template_of
from hbmo_problems.opf.model import OBJECTIVE_PARTS, EmergencyLimits, Objective
from hbmo_problems.tables import Template, is_tables, open_tables
from hbmo_problems.tradeoffs import checked_tradeoffs, refuse_in_template

_Choice = str | tuple[str, ...] | Mapping[str, float] | UserCode | None
_Outages = tuple[Whole | str, ...] | Whole | str | None
_Participation = Literal["capacity"] | Mapping[str | int, Annotated[float, Ge(0)]] | None
_Factor = Annotated[float, Ge(1)]
PARTS = Parts("hbmo_problems.opf", "OpfProblem", "OpfVerifier")


@dataclass(frozen=True, kw_only=True)
class ObjectiveKeys:
    """The keys that choose an objective, which built-in and custom cases share."""

    objective: _Choice = None
    """None is what the user's tables say, or else the cost."""
    objectives: _Choice = None
    """The same key as reconfiguration spells it. Its value moves to `objective`."""
    term: UserCode | None = None
    constraints: tuple[UserCode, ...] | UserCode | None = None
    tradeoffs: tuple[str | UserCode, ...] | None = None
    """The objectives whose front is searched for, in place of one objective."""
    reference_point: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        """Gives each objective one form, so that equal jobs have equal settings."""
        if self.objective is not None and self.objectives is not None:
            raise ValueError("objective and objectives are one key, and both are given. Keep one")
        chosen = self.objectives if self.objective is None else self.objective
        if self.tradeoffs is not None and (chosen is not None or self.term is not None):
            raise ValueError(
                "tradeoffs stands in place of objective and term, so leave those out. A function "
                "of your own may be one of the trade-offs"
            )
        if isinstance(chosen, UserCode):
            name, _, after = chosen.name.partition(":")
            if name in OBJECTIVE_PARTS and not after[:1].isidentifier():
                raise ValueError(f"objective needs braces around weights: {{{chosen.name}}}")
        elif chosen is not None:
            try:
                weights = checked_weights(chosen)
            except ValueError as error:
                raise ValueError(f"objective {error}") from None
            chosen = next(iter(weights)) if list(weights.values()) == [1] else weights
        object.__setattr__(self, "objectives", None)
        object.__setattr__(self, "objective", chosen)

    def _objective(self, in_tables: str = "cost", place: str = "") -> Objective:
        """Loads the user's functions. Raises `InputError` or `CodeError`."""
        given = self.constraints
        constraints = (given,) if isinstance(given, UserCode) else tuple(given or ())
        for code in constraints:
            check_function(code)
        if self.tradeoffs is not None:
            front = objective_of_front(self.tradeoffs, self.reference_point)
            return replace(front, constraints=constraints)
        checked_tradeoffs(None, (), self.reference_point)
        chosen, terms = self.objective, [self.term] if self.term else []
        if isinstance(chosen, UserCode):
            weights, terms = {}, [chosen, *terms]
        elif chosen is not None:
            weights = checked_weights(chosen)
        else:
            try:
                weights = weights_of_text(in_tables)
            except ValueError as error:
                raise InputError(f"{place}: objective {error}.") from None
        for code in terms:
            check_function(code)
        return Objective(weights, tuple(terms), constraints)


@dataclass(frozen=True)
class BuiltinCase(ObjectiveKeys):
    system: Literal["ieee30", "case30", "biswas30", "biswas57", "biswas118"]
    valve_points: bool
    zones: bool
    ratings: bool
    outages: _Outages = ()
    _: KW_ONLY
    participation: _Participation = None
    extras: Path | None = None
    emergency_rating_factor: _Factor = EmergencyLimits.rating_factor
    emergency_vmin_pu: Positive = EmergencyLimits.vmin_pu
    emergency_vmax_pu: Positive = EmergencyLimits.vmax_pu

    def __post_init__(self) -> None:
        _check_order(self.emergency_vmin_pu, self.emergency_vmax_pu)
        super().__post_init__()
        object.__setattr__(self, "participation", _by_text(self.participation))
        if self.objective == "cost":
            # It is the case that has a reference value, however its objective is spelt.
            object.__setattr__(self, "objective", None)

    def load(self) -> Case:
        options = self._options()
        source = builtin_source(self.system, with_outage_table="table" in options.outages)
        return Case(PARTS, *read_model(source, options))

    def template(self) -> Template:
        refuse_in_template(self.tradeoffs)
        return template_of(builtin_source(self.system), self._options())

    def _options(self) -> OpfOptions:
        return options_of(vars(self), self.outages, self.extras, self._objective())


@dataclass(frozen=True)
class CustomCase(ObjectiveKeys):
    """A key left at None has the value that the user's tables give it, or else its default."""

    path: Path | None = None
    outages: _Outages = None
    _: KW_ONLY
    participation: _Participation = None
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
        super().__post_init__()
        object.__setattr__(self, "participation", _by_text(self.participation))
        if self.emergency_vmin_pu is not None and self.emergency_vmax_pu is not None:
            _check_order(self.emergency_vmin_pu, self.emergency_vmax_pu)

    def load(self) -> Case:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.path is None or self.network is not None or not is_tables(self.path):
            options = options_of(given, self.outages, self.extras, self._objective())
            return case_of_source(read_network(self.path, self.network, costs=True), options)
        tables = open_tables(self.path)
        system = read_system(tables, {s.name: given[s.name] for s in SETTINGS if s.name in given})
        outages = "table" if self.outages is None and system.outages else self.outages
        source = TableSource(tables, system, str(self.path), tables.content_hash())
        objective = self._objective(system.settings["objective"], f"{self.path}, table settings")
        settings = {**system.settings, "participation": self.participation}
        return case_of_source(source, options_of(settings, outages, self.extras, objective))


def case_of_source(source: NetworkSource, options: OpfOptions) -> Case:
    """A user's network, which is verified on its own net if it has one, and takes the answer."""
    return Case(PARTS, *read_model(source, options), source)


def _by_text(given: _Participation) -> _Participation:
    """A stored config's keys are all text."""
    return {str(name): w for name, w in given.items()} if isinstance(given, Mapping) else given


def _check_order(vmin_pu: float, vmax_pu: float) -> None:
    if vmin_pu > vmax_pu:
        raise ValueError(
            f"emergency_vmin_pu {vmin_pu:g} must not be above emergency_vmax_pu {vmax_pu:g}"
        )
