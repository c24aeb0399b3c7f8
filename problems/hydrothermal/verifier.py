"""The model in plain Python, hour by hour. It shares no arithmetic with the fast path."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hbmo_problems.case import Solution, Verdict, broken_limit
from hbmo_problems.hydrothermal.model import TOLERANCE, HydrothermalModel, Plant, Range, ThermalUnit


@dataclass(frozen=True)
class PlantReplay:
    """Each series is by hour. Volumes are those at the hour's end."""

    plant: Plant
    discharge: Sequence[float]
    volume: Sequence[float]
    p_mw: Sequence[float]


@dataclass(frozen=True)
class Replay:
    plants: Sequence[PlantReplay]
    thermal_mw: Sequence[float]
    cost_usd: Sequence[float]
    verdict: Verdict


def replay(model: HydrothermalModel, solution: Solution) -> Replay:
    discharge = solution["discharge"]
    plants = [_replay_plant(model, position, discharge) for position in range(len(model.plants))]
    thermal_mw = [
        load_mw - sum(plant.p_mw[hour] for plant in plants)
        for hour, load_mw in enumerate(model.load_mw)
    ]
    cost_usd = [_fuel_cost_usd(model.thermal, p_mw) for p_mw in thermal_mw]
    violations = [sentence for plant in plants for sentence in _broken_limits(plant)]
    unit = model.thermal
    violations += _broken_hours(f"{unit.name} output (MW)", thermal_mw, unit.power_limits_mw)
    return Replay(plants, thermal_mw, cost_usd, Verdict(math.fsum(cost_usd), tuple(violations)))


def _replay_plant(
    model: HydrothermalModel, position: int, discharge: Sequence[Sequence[float]]
) -> PlantReplay:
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
    return PlantReplay(plant, discharge[position], volume, p_mw)


def _fuel_cost_usd(unit: ThermalUnit, p_mw: float) -> float:
    ripple = math.sin(unit.valve_f_rad_per_mw * (unit.power_limits_mw[0] - p_mw))
    smooth_usd = unit.a_usd_per_h + unit.b_usd_per_mwh * p_mw + unit.c_usd_per_mw2h * p_mw**2
    return smooth_usd + abs(unit.valve_e_usd_per_h * ripple)


def _broken_limits(replayed: PlantReplay) -> Iterator[str]:
    plant = replayed.plant
    yield from _broken_hours(f"{plant.name} discharge", replayed.discharge, plant.discharge_limits)
    yield from _broken_hours(f"{plant.name} volume", replayed.volume, plant.volume_limits)
    yield from _broken_hours(f"{plant.name} output (MW)", replayed.p_mw, plant.power_limits_mw)
    for hour, q in enumerate(replayed.discharge, start=1):
        for start, end in plant.zones:
            if start + TOLERANCE < q < end - TOLERANCE:
                yield (
                    f"{plant.name} discharge, hour {hour}: {q:.6g} is inside the prohibited zone "
                    f"{start:g} to {end:g} by {min(q - start, end - q):.3g}"
                )
    target = plant.volume_end
    what = f"{plant.name} end volume:"
    yield from broken_limit(what, replayed.volume[-1], target, target, TOLERANCE)


def _broken_hours(what: str, series: Sequence[float], limits: Range) -> Iterator[str]:
    low, high = limits
    for hour, value in enumerate(series, start=1):
        if not low <= value <= high:
            yield from broken_limit(f"{what}, hour {hour}:", value, low, high, TOLERANCE)
