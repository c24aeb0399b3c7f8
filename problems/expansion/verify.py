"""The independent replay of a plan, and its verdict.

It uses no grid: its outage table lists the capacities that can occur, in whole milliwatts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.case import Solution, Verdict, Violation, broken_limit
from hbmo_problems.expansion.model import HOURS_PER_YEAR, TOLERANCE, ExpansionModel, Unit
from hbmo_problems.tables import Tables

_MILLIWATTS_PER_MW = 10**9


@dataclass(frozen=True)
class Output:
    """The units of one plant or candidate type in one stage."""

    unit: Unit
    count: int
    mwh_per_year: float


@dataclass(frozen=True)
class Stage:
    number: int
    added: Sequence[int]
    peak_mw: float
    installed_mw: float
    fuel_mw: dict[str, float]
    outputs: Sequence[Output]
    lolp: float
    unserved_mwh_per_year: float
    investment_usd: float
    """A present value, like the next two."""
    operation_usd: float
    salvage_usd: float

    @property
    def reserve(self) -> float:
        return self.installed_mw / self.peak_mw - 1

    def share(self, fuel: str) -> float:
        return self.fuel_mw[fuel] / self.installed_mw if self.installed_mw else 0.0


@dataclass(frozen=True)
class ExpansionVerifier:
    model: ExpansionModel
    source: Tables | None = None

    agreement = 1e-6

    def verify(self, solution: Solution) -> Verdict:
        return verdict_of(self.model, self.replay(solution))

    def replay(self, solution: Solution) -> list[Stage]:
        plan = solution["units"]
        return [_stage(self.model, plan[: at + 1]) for at in range(len(self.model.peaks_mw))]


def verdict_of(model: ExpansionModel, stages: Sequence[Stage]) -> Verdict:
    investment = sum(stage.investment_usd for stage in stages)
    operation = sum(stage.operation_usd for stage in stages)
    salvage = sum(stage.salvage_usd for stage in stages)
    return Verdict(
        investment + operation - salvage if model.switches.objective == "total" else investment,
        tuple(sentence for stage in stages for sentence in broken_limits(model, stage)),
        {
            "investment_usd": investment,
            "operation_usd": operation,
            "salvage_usd": salvage,
            "highest_lolp": max(stage.lolp for stage in stages),
        },
    )


def broken_limits(model: ExpansionModel, stage: Stage) -> list[Violation]:
    switches, in_pct = model.switches, 100 * TOLERANCE
    broken, when = [], f"stage {stage.number}:"
    for unit, count in zip(model.candidates, stage.added, strict=True):
        broken += broken_limit(f"{when} new {unit.name} units", count, 0, unit.most_per_stage, 0)
    bounds = switches.reserve_min_pct, switches.reserve_max_pct
    broken += broken_limit(f"{when} reserve (%)", 100 * stage.reserve, *bounds, in_pct)
    for fuel, (low, high) in model.share_limits.items():
        share_pct = 100 * stage.share(fuel)
        broken += broken_limit(f"{when} {fuel} share (%)", share_pct, 100 * low, 100 * high, in_pct)
    if switches.lolp_max is not None:
        broken += broken_limit(f"{when} LOLP", stage.lolp, 0, switches.lolp_max, TOLERANCE)
    return broken


def _stage(model: ExpansionModel, so_far: Sequence[Sequence[int]]) -> Stage:
    switches, number = model.switches, len(so_far)
    peak_mw = model.peaks_mw[number - 1]
    fleet: list[tuple[Unit, int]] = [(plant, plant.units) for plant in model.existing]
    fleet += zip(model.candidates, map(sum, zip(*so_far, strict=True)), strict=True)
    curve = [(load * peak_mw, time) for load, time in model.load_duration]
    outputs, unserved_mwh, lolp = _simulate(fleet, curve)

    def present(usd: float, year: float) -> float:
        return usd * (1 + switches.discount_rate_pct / 100) ** -year

    start = switches.years_before_first_stage + switches.years_per_stage * (number - 1)
    end = switches.years_before_first_stage + switches.years_per_stage * len(model.peaks_mw)
    investment_usd = salvage_usd = 0.0
    for candidate, count in zip(model.candidates, so_far[-1], strict=True):
        price_usd = count * candidate.capacity_mw * 1000 * candidate.capital_usd_per_kw
        investment_usd += present(price_usd, start)
        salvage_usd += present(price_usd * candidate.salvage_factor ** (end - start), end)
    yearly_usd = 1000 * unserved_mwh * switches.unserved_energy_cost_usd_per_kwh
    for output in outputs:
        unit = output.unit
        yearly_usd += 12 * output.count * 1000 * unit.capacity_mw * unit.fixed_usd_per_kw_month
        yearly_usd += 1000 * output.mwh_per_year * unit.operating_usd_per_kwh
    fuel_mw = dict.fromkeys(model.fuels, 0.0)
    for unit, count in fleet:
        fuel_mw[unit.fuel] += count * unit.capacity_mw
    return Stage(
        number,
        so_far[-1],
        peak_mw,
        sum(fuel_mw.values()),
        fuel_mw,
        outputs,
        lolp,
        unserved_mwh,
        investment_usd,
        sum(present(yearly_usd, start + year + 0.5) for year in range(switches.years_per_stage)),
        salvage_usd,
    )


def _simulate(
    fleet: Sequence[tuple[Unit, int]], curve: Sequence[tuple[float, float]]
) -> tuple[list[Output], float, float]:
    """Each plant's output, the unserved MWh a year, and the LOLP."""
    # Any capacity beyond the peak does the same, so the table gathers it in one row.
    ample = round(2 * curve[-1][0] * _MILLIWATTS_PER_MW)
    available, chance = np.zeros(1, dtype=np.int64), np.ones(1)

    def unserved_mwh() -> float:
        return HOURS_PER_YEAR * float(chance @ _load_above(available / _MILLIWATTS_PER_MW, curve))

    outputs, left_mwh = [], unserved_mwh()
    for unit, count in sorted(fleet, key=lambda entry: entry[0].operating_usd_per_kwh):
        size = round(unit.capacity_mw * _MILLIWATTS_PER_MW)
        for _ in range(count):
            either = np.concatenate([available, np.minimum(available + size, ample)])
            weights = np.concatenate([chance * unit.outage_rate, chance * (1 - unit.outage_rate)])
            available, row = np.unique(either, return_inverse=True)
            chance = np.asarray(np.bincount(row, weights), dtype=np.float64)
        before_mwh, left_mwh = left_mwh, unserved_mwh()
        outputs.append(Output(unit, count, before_mwh - left_mwh))
    loads_mw, times = zip(*curve, strict=True)
    lolp = chance @ np.interp(available / _MILLIWATTS_PER_MW, loads_mw, times)
    return outputs, left_mwh, float(lolp)


def _load_above(capacity_mw: FloatArray, curve: Sequence[tuple[float, float]]) -> FloatArray:
    """The area under the load-duration curve beyond each capacity, trapezium by trapezium."""
    area_mw = np.zeros_like(capacity_mw)
    for (low_mw, low_time), (high_mw, high_time) in pairwise(curve):
        width_mw = high_mw - np.clip(capacity_mw, low_mw, high_mw)
        time = high_time + (low_time - high_time) * width_mw / (high_mw - low_mw)
        area_mw += width_mw * (time + high_time) / 2
    return area_mw
