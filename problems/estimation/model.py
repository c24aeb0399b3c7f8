"""What is to be estimated on a feeder, and from which readings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from hbmo_problems.estimation.feeder import Feeder

if TYPE_CHECKING:
    from hbmo_problems.estimation.dss.original import Original

POWER_TOLERANCE_KW = 1e-6
VOLTAGE_TOLERANCE_PU = 1e-6
MOST_CONTROL_ACTIONS = 50
QUANTITIES = ("v_pu", "p_kw", "q_kvar")


@dataclass(frozen=True)
class Unknown:
    """A value x scales the loads, or the generators, of this name by x / `mean_kw`."""

    name: str
    kind: Literal["load", "dg"]
    mean_kw: float
    sigma_kw: float
    weight: float
    min_kw: float
    max_kw: float


@dataclass(frozen=True)
class Meter:
    """Reads a phase's voltage, or the power that its supply delivers into the bus."""

    bus: int
    phase: int
    quantity: str
    value: float
    sigma: float
    weight: float


@dataclass(frozen=True)
class EstimationModel:
    feeder: Feeder
    unknowns: tuple[Unknown, ...]
    meters: tuple[Meter, ...]
    true_kw: Mapping[str, float] = field(default_factory=dict)
    """By name, where known. It serves to report errors, and the search is not given it."""
    original: Original | None = None
    """The OpenDSS model that the feeder came from, on which answers are then verified."""
