"""Economic dispatch: the fleet with its loads, and the form of a dispatch.

Choose each unit's output in each hour, so that the outputs sum to the load plus the loss at the
least fuel cost. Every unit runs in every hour: within its limits, outside its prohibited zones, and
within its ramps of the hour before. One hour makes a static dispatch. In place of the least cost,
one may ask for the front of the cost, the emissions and the loss, or of two of them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf

from hbmo.problem.tradeoffs import Tradeoffs
from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import ThermalUnit
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

TOLERANCE_MW = 1e-6
"""Of every limit, and of the balance."""

_KEYS = ("p_mw",)


@dataclass(frozen=True)
class Ramp:
    """The most that a unit's output may change from one hour to the next."""

    up_mw: float = inf
    down_mw: float = inf


@dataclass(frozen=True)
class LossFormula:
    """Kron's formula for the network's loss in MW: P'BP + B0'P + B00, with the outputs P in MW."""

    quadratic: tuple[tuple[float, ...], ...] = ()
    """B, which need not be symmetric. Like `linear`, it is empty if there is no such term."""
    linear: tuple[float, ...] = ()
    constant_mw: float = 0.0


@dataclass(frozen=True)
class EmissionCurve:
    """A unit's t/h: alpha + beta P + gamma P^2 + zeta exp(lambda P)."""

    alpha_t_per_h: float = 0.0
    beta_t_per_mwh: float = 0.0
    gamma_t_per_mw2h: float = 0.0
    zeta_t_per_h: float = 0.0
    lambda_per_mw: float = 0.0


@dataclass(frozen=True)
class DispatchModel:
    units: tuple[ThermalUnit, ...]
    """Each cost is a quadratic, with at most one sine term."""
    ramps: tuple[Ramp, ...]
    initial_mw: tuple[float | None, ...]
    """Each unit's output before hour 1. With None, no ramp holds into that hour."""
    load_mw: tuple[float, ...]
    loss: LossFormula
    fuel_names: tuple[tuple[str, ...], ...]
    """For each unit, those of its `fuels`."""
    emissions: tuple[EmissionCurve | None, ...] = ()
    """For each unit, or empty if none has any."""
    tradeoffs: Tradeoffs | None = None

    @property
    def hours(self) -> int:
        return len(self.load_mw)

    @property
    def objective_label(self) -> str:
        return self.labels["cost"]

    @property
    def labels(self) -> dict[str, str]:
        """Of each objective that a front may have. Over several hours they add up."""
        units = ("$/h", "t/h", "MW") if self.hours == 1 else ("$", "t", "MWh")
        return {n: f"{n} ({u})" for n, u in zip(("cost", "emissions", "loss"), units, strict=True)}

    def read_solution(self, data: object, source: str) -> Solution:
        """`{"p_mw": [[each unit] for each hour]}`. Limits are for the verifier to check."""
        given = solution_object(data, _KEYS, source)
        if faults := [*unknown_key_faults(given, _KEYS), *_output_faults(self, given)]:
            raise InputError(*(f"{source}: {fault}" for fault in faults))
        return {"p_mw": [[float(p_mw) for p_mw in outputs] for outputs in given["p_mw"]]}


def _output_faults(model: DispatchModel, given: Mapping[str, object]) -> Iterator[str]:
    cure = (
        f"Give a list for each hour ({model.hours}), "
        f"with an output for each unit in order ({len(model.units)})."
    )
    lists = given.get("p_mw")
    if not isinstance(lists, list):
        yield f"p_mw is {quote(lists) if 'p_mw' in given else 'missing'}. {cure}"
        return
    if len(lists) != model.hours:
        yield f"p_mw has {len(lists)} entries. {cure}"
        return
    for hour, outputs in enumerate(lists, start=1):
        if not isinstance(outputs, list):
            yield f"p_mw of hour {hour} is {quote(outputs)}. {cure}"
        elif len(outputs) != len(model.units):
            yield f"p_mw of hour {hour} has {len(outputs)} entries. {cure}"
        else:
            for unit, p_mw in zip(model.units, outputs, strict=True):
                yield from number_faults(f"p_mw of unit {unit.name}, hour {hour},", p_mw)
