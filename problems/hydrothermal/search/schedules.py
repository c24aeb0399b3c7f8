"""Schedules that cost no evaluation: one that keeps the water limits, guesses, and neighbours."""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.problem.moves import Move
from hbmo_problems.hydrothermal.model import HydrothermalModel
from hbmo_problems.hydrothermal.search.kernels import Cascade

# The widest clearance ties all hours together, and finding it takes far more than linear time.
_MOST_DISCHARGES_FOR_WIDEST = 500
_CLEARANCES = (0.2, 0.02, 0.0)
# Even releases; early ones, for plants that lack water below; late ones, for those with too much.
_PACES = {1.0: _CLEARANCES, 2.0: _CLEARANCES[1:], 0.5: _CLEARANCES[1:]}
_ROUNDING = 1e-9


def find_anchor(cascade: Cascade) -> FloatArray | None:
    """Discharges, by plant and hour, that stay clear of the limits. None if none fit.

    It knows nothing of power, cost or the zones between the outermost bands.
    """
    if cascade.inflow.size > _MOST_DISCHARGES_FOR_WIDEST:
        for pace, shares in _PACES.items():
            if (anchor := _plant_by_plant(cascade, pace, shares)) is not None:
                return anchor
    return _all_plants_at_once(cascade)


def _plant_by_plant(cascade: Cascade, pace: float, shares: Sequence[float]) -> FloatArray | None:
    """In linear time. It fails where a plant needs the help of those above it."""
    inflow, anchor = cascade.inflow.copy(), np.empty_like(cascade.inflow)
    for plant in cascade.upstream_first:
        water = inflow[plant].tolist()
        tries = (_paced(cascade, plant, water, pace, share) for share in shares)
        if (discharges := next(filter(None, tries), None)) is None:
            return None
        anchor[plant] = discharges
        if (below := cascade.downstream[plant]) >= 0:
            delay = cascade.travel_time_h[plant]
            inflow[below, delay:] += discharges[: len(discharges) - delay]
    return anchor


def _paced(
    cascade: Cascade, plant: int, inflow: list[float], pace: float, share: float
) -> list[float] | None:
    """One plant's discharges, near `pace` times even ones, with that share of each range clear."""
    least, most = _narrowed(cascade.discharge_range[plant], share)
    lowest, highest = _narrowed(cascade.volume_limits[plant], share)
    volume, end = float(cascade.volume_start[plant]), float(cascade.volume_end[plant])
    # Backwards: the volumes after each hour from which the end can still be reached.
    reach = [(end, end)]
    for water in inflow[:0:-1]:
        low, high = reach[-1]
        reach.append((max(low - water + least, lowest), min(high - water + most, highest)))
    left, discharges = volume + sum(inflow) - end, []
    for hour, (water, (low, high)) in enumerate(zip(inflow, reversed(reach), strict=True)):
        volume += water
        smallest, largest = max(least, volume - high), min(most, volume - low)
        if smallest > largest + _ROUNDING:
            return None
        discharges.append(min(max(pace * left / (len(inflow) - hour), smallest), largest))
        volume -= discharges[-1]
        left -= discharges[-1]
    return discharges


def _narrowed(limits: FloatArray, share: float) -> tuple[float, float]:
    low, high = limits.tolist()
    return low + share * (high - low), high - share * (high - low)


def _all_plants_at_once(cascade: Cascade) -> FloatArray | None:
    """A linear program over the discharges, the volumes and the share of each range left clear.

    A large system takes the first of a few fixed shares that fits, and a small one the widest.
    """
    # Imported here, since workers get the anchor ready-made.
    from scipy import sparse
    from scipy.optimize import linprog

    plants, hours = cascade.inflow.shape
    size = plants * hours
    plant, hour = np.divmod(np.arange(size), hours)
    arrival = hour + cascade.travel_time_h[plant]
    sent = np.flatnonzero((cascade.downstream[plant] >= 0) & (arrival < hours))
    received = cascade.downstream[plant[sent]] * hours + arrival[sent]
    routing = sparse.coo_array((np.ones(len(sent)), (received, sent)), shape=(size, size))
    storing = sparse.kron(sparse.eye(plants), sparse.eye(hours) - sparse.eye(hours, k=-1))
    balance = sparse.hstack([sparse.eye(size) - routing, storing, sparse.coo_array((size, 1))])
    supply = cascade.inflow.copy()
    supply[:, 0] += cascade.volume_start

    limits = np.repeat(np.concatenate((cascade.discharge_range, cascade.volume_limits)), hours, 0)
    limits[size + hours - 1 :: hours] = cascade.volume_end[:, None]
    spans, each = np.diff(limits), sparse.eye(2 * size)
    if size > _MOST_DISCHARGES_FOR_WIDEST:
        for share in _CLEARANCES:
            bounds = np.vstack((limits + share * spans * (1, -1), (0.0, 0.0)))
            result = linprog(
                np.zeros(len(bounds)), A_eq=balance, b_eq=supply.ravel(), bounds=bounds
            )
            if result.success:
                return np.array(result.x[:size]).reshape(plants, hours)
        return None
    result = linprog(
        np.append(np.zeros(2 * size), -1.0),
        A_ub=sparse.bmat([[-each, spans], [each, spans]]),
        b_ub=np.concatenate((-limits[:, 0], limits[:, 1])),
        A_eq=balance,
        b_eq=supply.ravel(),
        bounds=np.vstack((limits, (0.0, 0.5))),
    )
    return np.array(result.x[:size]).reshape(plants, hours) if result.success else None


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
