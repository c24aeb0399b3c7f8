"""Finds where a gene might do better beyond a hill or a zone, by scanning along it."""

import numpy as np
from scipy.optimize import nnls

from hbmo.arrays import FloatArray
from hbmo.evaluator import Evaluator
from hbmo.workers.frame import Frame, Point, whole_gradient
from hbmo.workers.region import PieceMap, Region

_POINTS_IN_A_PIECE = 5
_BINDING = 1e-5
_BATCH = 256


def gene_jumps(evaluator: Evaluator, pieces: PieceMap, held: Region, point: Point) -> FloatArray:
    """Rows of a gene's number and a new value, the most promising first.

    They are the Lagrangian's other hollows along each gene. The objective alone would favour
    whatever breaks the limits most.
    """
    lines = [
        (column, np.linspace(low, high, _POINTS_IN_A_PIECE))
        for column, intervals in pieces.of_genes.items()
        for low, high in intervals
    ]
    if not lines:
        return np.empty((0, 2))
    prices = _prices(Frame(evaluator, held, point), point)
    columns, values = (np.array(part) for part in zip(*lines, strict=True))
    places = np.column_stack((np.repeat(columns, _POINTS_IN_A_PIECE), values.ravel()))
    batches = np.split(places, range(_BATCH, len(places), _BATCH))
    rise = np.concatenate([_rise(evaluator, point, prices, batch) for batch in batches])
    rise = rise.reshape(values.shape)

    beside = np.pad(rise, ((0, 0), (1, 1)), constant_values=np.inf)
    hollow = (rise <= beside[:, :-2]) & (rise <= beside[:, 2:])
    own = point.genes[columns, None]
    in_own_piece = (values[:, :1] <= own) & (own <= values[:, -1:])
    hollow &= ~(in_own_piece & (np.abs(values - own) <= values[:, 1:2] - values[:, :1]))
    jumps = places[hollow.ravel()][np.argsort(rise[hollow], kind="stable")]
    # A kink ends two pieces.
    return jumps[np.sort(np.unique(jumps, axis=0, return_index=True)[1])]


def _rise(evaluator: Evaluator, point: Point, prices: FloatArray, places: FloatArray) -> FloatArray:
    """Of the Lagrangian, with one gene at a time given a new value."""
    genes = np.repeat(point.genes[None], len(places), axis=0)
    genes[np.arange(len(genes)), places[:, 0].astype(int)] = places[:, 1]
    result = evaluator.probe(genes)
    assert result.constraints is not None
    prices, values = prices[point.hinge_count :], point.values[point.hinge_count :]
    priced = np.flatnonzero(prices[: result.constraints.shape[1]])
    rise = (result.constraints[:, priced] - values[priced]) @ prices[priced]
    rise += result.objective - point.objective
    return np.where(np.isfinite(rise), rise, np.inf)


def _prices(frame: Frame, point: Point) -> FloatArray:
    """The multipliers of the limits, fitted to the gradient."""
    prices = np.zeros(len(point.values))
    binding = np.flatnonzero(frame.limits(point) > -_BINDING)
    if len(binding) and len(frame.free):
        gradient, jacobian = frame.slopes(point)
        gradient = whole_gradient(point, gradient, jacobian)
        below, above = frame.room(point, 1.0)
        axes = np.eye(len(gradient))
        normals = (jacobian[:, binding], -axes[:, below > -_BINDING], axes[:, above < _BINDING])
        try:
            prices[binding] = nnls(np.hstack(normals), -gradient)[0][: len(binding)]
        except RuntimeError:
            return prices
    return prices
