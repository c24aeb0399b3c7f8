"""The independent replay of a schedule, hour by hour in plain Python, and its verdict."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hbmo_problems.case import Solution, Verdict, broken_limit, inside_zone
from hbmo_problems.generators.model import Range, ThermalUnit
from hbmo_problems.generators.verify import cost_usd_per_h
from hbmo_problems.hydrothermal.model import TOLERANCE, HydrothermalModel, Plant
from hbmo_problems.tables import Tables


@dataclass(frozen=True)
class PlantSchedule:
    """Each series is by hour. Volumes are those at the hour's end."""

    plant: Plant
    discharge: Sequence[float]
    volume: Sequence[float]
    p_mw: Sequence[float]


@dataclass(frozen=True)
class UnitSchedule:
    unit: ThermalUnit
    p_mw: Sequence[float]
    cost_usd: Sequence[float]


@dataclass(frozen=True)
class Schedule:
    plants: Sequence[PlantSchedule]
    units: Sequence[UnitSchedule]
    verdict: Verdict


@dataclass(frozen=True)
class HydrothermalVerifier:
    model: HydrothermalModel
    source: Tables | None = None

    agreement = 1e-9

    def verify(self, solution: Solution) -> Verdict:
        return self.replay(solution).verdict

    def replay(self, solution: Solution) -> Schedule:
        model = self.model
        plants = [
            _replay_plant(model, at, solution["discharge"]) for at in range(len(model.plants))
        ]
        hydro_mw = [sum(plant.p_mw[hour] for plant in plants) for hour in range(model.hours)]
        left_mw = [load - hydro for load, hydro in zip(model.load_mw, hydro_mw, strict=True)]
        outputs_mw = solution["thermal_mw"] if len(model.units) > 1 else [left_mw]
        units = [
            UnitSchedule(unit, hourly, [cost_usd_per_h(unit, p_mw) for p_mw in hourly])
            for unit, hourly in zip(model.units, outputs_mw, strict=True)
        ]
        violations = [sentence for plant in plants for sentence in _broken_limits(plant)]
        for own in units:
            what = f"{own.unit.name} output (MW)"
            violations += _broken_hours(what, own.p_mw, own.unit.limits_mw)
        for hour, wanted_mw in enumerate(left_mw):
            what = f"balance, hour {hour + 1}: the thermal total (MW)"
            given_mw = math.fsum(own.p_mw[hour] for own in units)
            violations += broken_limit(what, given_mw, wanted_mw, wanted_mw, TOLERANCE)
        cost_usd = math.fsum(usd for own in units for usd in own.cost_usd)
        return Schedule(plants, units, Verdict(cost_usd, tuple(violations)))


def _replay_plant(
    model: HydrothermalModel, position: int, discharge: Sequence[Sequence[float]]
) -> PlantSchedule:
    plant = model.plants[position]
    feeders = [
        (feeder, releases)
        for feeder, releases in zip(model.plants, discharge, strict=True)
        if feeder.downstream == position
    ]
    c1, c2, c3, c4, c5, c6 = plant.coefficients
    v, volume, p_mw = plant.volume_start, [], []
    for hour, q in enumerate(discharge[position]):
        v = v + plant.inflow[hour] - q
        for feeder, releases in feeders:
            left_at = hour - feeder.travel_time_h
            v += releases[left_at] if left_at >= 0 else feeder.release_before_start
        output_mw = c1 * v**2 + c2 * q**2 + c3 * v * q + c4 * v + c5 * q + c6
        volume.append(v)
        p_mw.append(max(output_mw, 0.0) if model.clips_output else output_mw)
    return PlantSchedule(plant, discharge[position], volume, p_mw)


def _broken_limits(replayed: PlantSchedule) -> Iterator[str]:
    plant = replayed.plant
    yield from _broken_hours(f"{plant.name} discharge", replayed.discharge, plant.discharge_limits)
    yield from _broken_hours(f"{plant.name} volume", replayed.volume, plant.volume_limits)
    yield from _broken_hours(f"{plant.name} output (MW)", replayed.p_mw, plant.power_limits_mw)
    for hour, q in enumerate(replayed.discharge, start=1):
        for start, end in plant.zones:
            yield from inside_zone(
                f"{plant.name} discharge, hour {hour}:", q, start, end, TOLERANCE
            )
    target = plant.volume_end
    what = f"{plant.name} end volume:"
    yield from broken_limit(what, replayed.volume[-1], target, target, TOLERANCE)


def _broken_hours(what: str, series: Sequence[float], limits: Range) -> Iterator[str]:
    low, high = limits
    for hour, value in enumerate(series, start=1):
        if not low <= value <= high:
            yield from broken_limit(f"{what}, hour {hour}:", value, low, high, TOLERANCE)
