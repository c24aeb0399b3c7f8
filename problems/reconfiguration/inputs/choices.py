"""The user's choices about a feeder: its objectives, what may switch, and the limits that hold."""

from dataclasses import dataclass
from typing import Annotated, Literal, get_args

from annotated_types import Gt, Le

from hbmo.ranges import Positive, Whole
from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.model import OBJECTIVES, Name, Objective

_Voltage = Annotated[float, Gt(0), Le(2)]
_Range = tuple[float, ...] | None


@dataclass(frozen=True)
class Bounds:
    """Each objective's `f_min` and `f_max` in a compromise."""

    loss_kw: _Range = None
    voltage_deviation_pu: _Range = None
    switch_operations: _Range = None
    load_balance_a: _Range = None
    energy_loss_kwh: _Range = None

    def __post_init__(self) -> None:
        for name, pair in vars(self).items():
            if pair is not None and not (len(pair) == 2 and pair[0] < pair[1]):
                raise ValueError(f"{name} must be [f_min,f_max], with the second the larger")

    def given(self) -> dict[Objective, tuple[float, float]]:
        return {name: pair for name in get_args(Objective) if (pair := getattr(self, name))}


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The keys that apply to any feeder. None leaves the matter to the input."""

    objectives: tuple[Objective, ...] | None = None
    bounds: Bounds = Bounds()
    plain_max_min: bool | None = None
    switchable: tuple[Name, ...] | Literal["lines", "switches", "all"] | None = None
    fixed: tuple[Name, ...] = ()
    couplers: bool = True
    """Whether bus couplers count among a net's switches."""
    max_switch_operations: Whole | None = None
    voltage_limits: bool | None = None
    """Whether the input's own hold. By default they do, but for a network's that are no range."""
    vmin_pu: _Voltage | None = None
    vmax_pu: _Voltage | None = None
    ratings: bool = True
    """Whether the input's own hold."""
    max_loading_percent: Positive | None = None
    max_current_a: Positive | None = None

    def checked_objectives(self) -> tuple[Objective, ...]:
        objectives = ("loss_kw",) if self.objectives is None else self.objectives
        if not objectives or len(set(objectives)) < len(objectives):
            raise InputError(
                f"problem.objectives: name one or more of {', '.join(OBJECTIVES)}, once each."
            )
        return objectives

    def objectives_for(self, *, has_profile: bool) -> tuple[Objective, ...]:
        """Over a profile, the loss is an energy."""
        objectives = self.checked_objectives()
        if has_profile:
            named = ("energy_loss_kwh" if name == "loss_kw" else name for name in objectives)
            return tuple(dict.fromkeys(named))
        if "energy_loss_kwh" in objectives:
            raise InputError(
                "The objective energy_loss_kwh needs hours. Give problem.profile, or take loss_kw."
            )
        return objectives
