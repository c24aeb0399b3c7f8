"""The verifier's own statement of each part of the objective, on pandapower's solution."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hbmo_problems.case import Solution
from hbmo_problems.grid.network import Flow
from hbmo_problems.grid.solved import BatchSettings, BatchState, Columns, SolvedBatch
from hbmo_problems.opf.model import (
    CONSTRAINT_TOLERANCE,
    OBJECTIVE_PARTS,
    Emission,
    OpfModel,
    constraint_values,
    settings_of,
    term_values,
    title_of,
)
from hbmo_problems.opf.verify.limits import LimitCheck
from hbmo_problems.opf.verify.replay import solved_changes

# How far the two solvers may differ in a part whose value is near 0, in its own unit.
_RESOLUTION = {"loss": 1e-6, "voltage_deviation": 1e-7}
_TERM_RESOLUTION = 1e-7
_LARGEST_EXPONENT = 700.0
_ROUNDING = 1e-14


@dataclass(frozen=True)
class ObjectiveValues:
    """The objective of one solution, and what it is made of."""

    parts: Mapping[str, float]
    """Each that the network has the data for, whether it counts or not."""
    terms: list[tuple[str, float]]
    """What the user's functions add, by their titles."""
    limits: list[LimitCheck]
    """The user's constraints."""
    objective: float
    resolution: float
    criteria: tuple[float, ...]
    """The value of each trade-off, if there are any."""

    @property
    def undefined(self) -> Iterator[str]:
        """A sentence for each value that cannot be judged."""
        values = [
            *self.terms,
            *((OBJECTIVE_PARTS[name].title, v) for name, v in self.parts.items()),
        ]
        if not math.isfinite(self.objective):
            yield from (f"{title} is {v}" for title, v in values if not math.isfinite(v))
        yield from (f"{limit.what} is nan" for limit in self.limits if math.isnan(limit.value))

    @property
    def details(self) -> dict[str, float | None]:
        values = {OBJECTIVE_PARTS[name].key: value for name, value in self.parts.items()}
        if self.terms:
            values["term"] = sum(value for _, value in self.terms)
        if self.limits:
            values["largest_constraint"] = float(np.max([limit.value for limit in self.limits]))
        return {key: value if math.isfinite(value) else None for key, value in values.items()}


def evaluate_objective(
    model: OpfModel,
    solution: Solution,
    flow: Flow,
    p_mw: Mapping[int, float],
    usd_per_h: Mapping[int, float],
) -> ObjectiveValues:
    goal, parts = model.objective, {}
    if model.network.generators.costs is not None:
        parts["cost"] = math.fsum(usd_per_h.values())
    parts["loss"] = float((flow.from_mva + flow.to_mva).real.sum())
    parts["voltage_deviation"] = _voltage_deviation_pu(model, flow)
    if model.emissions:
        parts["emissions"] = sum(emissions_t_per_h(model, p_mw).values())
    terms, limits = list[tuple[str, float]](), list[LimitCheck]()
    if goal.has_code:
        columns = Columns(model.network)
        state = _state(model, solution, flow, p_mw, parts.get("cost", math.nan))
        for code in goal.terms:
            terms.append((title_of(code), term_values(code, SolvedBatch(columns, state)).item()))
        for code in goal.constraints:
            for name, values in constraint_values(code, SolvedBatch(columns, state)).items():
                limits += _constraint_limits(name, values[0].tolist())
    weighted = [weight * parts[name] for name, weight in goal.weights.items()]
    resolution = sum(weight * _RESOLUTION.get(name, 0.0) for name, weight in goal.weights.items())
    objective = sum([*weighted, *(value for _, value in terms)])
    resolution += _TERM_RESOLUTION * len(terms)
    criteria = (parts[at] if isinstance(at, str) else terms[at][1] for at in goal.columns)
    return ObjectiveValues(parts, terms, limits, objective, resolution, tuple(map(float, criteria)))


def emissions_t_per_h(model: OpfModel, p_mw: Mapping[int, float]) -> dict[int, float]:
    """By position, for those of these generators that have coefficients."""
    curves = (each for each in model.emissions if each.generator in p_mw)
    return {each.generator: _emitted(each, p_mw[each.generator]) for each in curves}


def _emitted(curve: Emission, mw: float) -> float:
    exponential = curve.zeta_t_per_h * math.exp(min(curve.lambda_per_mw * mw, _LARGEST_EXPONENT))
    quadratic = curve.gamma_t_per_mw2h * mw * mw
    return curve.alpha_t_per_h + curve.beta_t_per_mwh * mw + quadratic + exponential


def _voltage_deviation_pu(model: OpfModel, flow: Flow) -> float:
    buses = model.network.buses
    counted = buses.is_shown.nonzero()[0].tolist()
    load_buses = (bus for bus in counted if bus not in model.holders_by_bus)
    return math.fsum(abs(abs(flow.voltage_pu[bus]) - 1) for bus in load_buses)


def _constraint_limits(name: str, values: list[float]) -> Iterator[LimitCheck]:
    for column, value in enumerate(values):
        what = f"constraint {name}" + (f"[{column}]" if len(values) > 1 else "")
        if value != -math.inf:
            yield LimitCheck(what, value, -math.inf, 0.0, CONSTRAINT_TOLERANCE)


def _state(
    model: OpfModel, solution: Solution, flow: Flow, p_mw: Mapping[int, float], usd_per_h: float
) -> BatchState:
    """As a batch of one."""
    every_mw = [p_mw.get(at, 0.0) for at in range(len(model.network.generators.ids))]
    q_mvar = np.array([solved_changes(model, solution, flow, p_mw).q_mvar])
    vm_pu = np.abs(flow.voltage_pu)
    for bus, holders in model.holders_by_bus.items():
        # A set point comes back from a complex voltage with its last digit changed.
        if math.isclose(held := solution["vm_pu"][holders[0]], vm_pu[bus], rel_tol=_ROUNDING):
            vm_pu[bus] = held
    (tapped, ratio), (compensated, shunt_mvar) = (
        (
            np.array([control.element for control in controls.values()], np.int64),
            np.array([[solution[quantity][key] for key in controls]], np.float64),
        )
        for quantity, controls in settings_of(model).items()
    )
    return BatchState(
        converged=np.ones(1, np.bool_),
        vm_pu=vm_pu[np.newaxis],
        va_rad=np.array([np.angle(flow.voltage_pu)]),
        from_mva=np.array([flow.from_mva]),
        to_mva=np.array([flow.to_mva]),
        p_mw=np.array([every_mw]),
        q_mvar=lambda: np.nan_to_num(q_mvar),
        usd_per_h=lambda: np.array([usd_per_h]),
        settings=BatchSettings(tapped, ratio, compensated, shunt_mvar),
    )
