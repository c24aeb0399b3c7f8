"""The plants as the fast path's arrays."""

from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.hydrothermal.model import HydrothermalModel, Plant, Range


class Cascade(NamedTuple):
    """Each array has an entry or a row for each plant. Limits are (low, high) rows."""

    upstream_first: IntArray
    downstream: IntArray
    """-1 where the water leaves the system."""
    travel_time_h: IntArray
    inflow: FloatArray
    """By hour, with what was released upstream before the start."""
    volume_limits: FloatArray
    volume_start: FloatArray
    volume_end: FloatArray
    discharge_range: FloatArray
    """From the lowest band to the highest, since a zone may cover a limit."""
    first_band: IntArray
    """Where each plant's rows of `bands` start, and at last their count."""
    bands: FloatArray
    """The permitted ranges of discharge, between the zones."""
    power_limits_mw: FloatArray
    coefficients: FloatArray


def cascade_of(model: HydrothermalModel) -> Cascade:
    plants = model.plants
    inflow = np.array([plant.inflow for plant in plants], dtype=np.float64)
    for plant in plants:
        if plant.downstream is not None:
            inflow[plant.downstream, : plant.travel_time_h] += plant.release_before_start
    bands = [_bands(plant) for plant in plants]

    def floats(field: str) -> FloatArray:
        return np.array([getattr(plant, field) for plant in plants], dtype=np.float64)

    return Cascade(
        upstream_first=_upstream_first(model),
        downstream=np.array([-1 if p.downstream is None else p.downstream for p in plants]),
        travel_time_h=np.array([min(plant.travel_time_h, model.hours) for plant in plants]),
        inflow=inflow,
        volume_limits=floats("volume_limits"),
        volume_start=floats("volume_start"),
        volume_end=floats("volume_end"),
        discharge_range=np.array([(own[0][0], own[-1][1]) for own in bands], dtype=np.float64),
        first_band=np.cumsum([0, *map(len, bands)]),
        bands=np.concatenate(bands, dtype=np.float64),
        power_limits_mw=floats("power_limits_mw"),
        coefficients=floats("coefficients"),
    )


def _bands(plant: Plant) -> list[Range]:
    low, high = plant.discharge_limits
    starts = [low, *(end for _, end in plant.zones)]
    ends = [*(start for start, _ in plant.zones), high]
    return [(start, end) for start, end in zip(starts, ends, strict=True) if start <= end]


def _upstream_first(model: HydrothermalModel) -> IntArray:
    feeders = np.zeros(len(model.plants), dtype=np.int64)
    for plant in model.plants:
        if plant.downstream is not None:
            feeders[plant.downstream] += 1
    order = np.flatnonzero(feeders == 0).tolist()
    for position in order:
        if (below := model.plants[position].downstream) is not None:
            feeders[below] -= 1
            if not feeders[below]:
                order.append(below)
    return np.array(order)
