"""Starting schedules and their neighbours. Repair then makes them meet the end volumes."""

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.problem import Move
from hbmo_problems.hydrothermal.cascade import Cascade
from hbmo_problems.hydrothermal.model import HydrothermalModel

_SMALLEST_SHIFT = 1e-4
_LARGEST_SHIFT = 0.3


class Proposals:
    def __init__(self, model: HydrothermalModel, cascade: Cascade, anchor: FloatArray) -> None:
        self._cascade = cascade
        self._low, self._high = cascade.discharge_range.T[:, :, None]
        self._mean = anchor.mean(axis=1, keepdims=True)
        load_mw = np.array(model.load_mw)
        self._load_shape = (load_mw - load_mw.mean()) / (np.ptp(load_mw) or 1.0)
        self.flushing: IntArray = np.flatnonzero(_can_flush(cascade) & model.clips_output)
        """The plants whose output is clipped at full discharge, so that more costs no more."""

    @property
    def moves(self) -> dict[str, Move]:
        moves: dict[str, Move] = {"shift": self._shift, "shift_downstream": self._shift_downstream}
        return moves | ({"flush": self._flush} if len(self.flushing) else {})

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Follow the load, and lean to late hours, which keeps the head high, or to early ones."""
        plants, hours = self._cascade.inflow.shape
        shape = (
            rng.uniform(0.0, 0.5, (count, plants, 1)) * self._load_shape
            + rng.uniform(-0.5, 0.7, (count, plants, 1)) * np.linspace(-0.5, 0.5, hours)
            + rng.normal(0.0, 0.02, (count, plants, hours))
        )
        discharge = self._mean + shape * (self._high - self._low)
        # Water flushed early raises the head downstream for longest.
        for plant in self.flushing:
            early = np.arange(hours) < rng.integers(0, hours // 4 + 1, (count, 1))
            discharge[:, plant][early] = self._high[plant, 0]
        return self._as_genes(discharge)

    def _shift(
        self, genes: FloatArray, count: int, rng: np.random.Generator, follow: bool = False
    ) -> FloatArray:
        """Move water from one hour of a plant to another."""
        cascade, discharge = self._cascade, self._copies(genes, count)
        rows, plant = np.arange(count), rng.integers(discharge.shape[1], size=count)
        hours = discharge.shape[2]
        source, target = rng.integers(hours, size=(2, count))
        low, high = cascade.discharge_range[plant].T
        share = np.exp(rng.uniform(np.log(_SMALLEST_SHIFT), np.log(_LARGEST_SHIFT), count))
        room = np.minimum(
            discharge[rows, plant, source] - low, high - discharge[rows, plant, target]
        )
        amount = np.minimum(share * (high - low), room)
        while len(rows):
            discharge[rows, plant, source] -= amount
            discharge[rows, plant, target] += amount
            delay, plant = cascade.travel_time_h[plant], cascade.downstream[plant]
            source, target = source + delay, target + delay
            going = follow & (plant >= 0) & (np.maximum(source, target) < hours)
            rows, plant, source, target = np.stack((rows, plant, source, target))[:, going]
            amount = amount[going]
        return self._as_genes(discharge)

    def _shift_downstream(
        self, genes: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """A shift that the plants below pass on, so that their volumes stay as they are."""
        return self._shift(genes, count, rng, follow=True)

    def _flush(self, genes: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """Send one hour to full discharge, or back to the plant's usual one."""
        discharge = self._copies(genes, count)
        rows, plant = np.arange(count), rng.choice(self.flushing, count)
        hour = rng.integers(discharge.shape[2], size=count)
        usual, full = np.median(discharge[rows, plant], axis=1), self._high[plant, 0]
        flushed = discharge[rows, plant, hour] > (usual + full) / 2
        discharge[rows, plant, hour] = np.where(flushed, usual, full)
        return self._as_genes(discharge)

    def _copies(self, genes: FloatArray, count: int) -> FloatArray:
        return np.repeat(genes.reshape(1, *self._cascade.inflow.shape), count, axis=0)

    def _as_genes(self, discharge: FloatArray) -> FloatArray:
        return np.clip(discharge, self._low, self._high).reshape(-1, self._cascade.inflow.size)


def _can_flush(cascade: Cascade) -> BoolArray:
    c1, c2, c3, c4, c5, c6 = cascade.coefficients.T[:, :, None]
    v, q = cascade.volume_limits, cascade.discharge_range[:, 1:]
    return ((c1 * v + c3 * q + c4) * v + (c2 * q + c5) * q + c6 < 0).any(axis=1)
