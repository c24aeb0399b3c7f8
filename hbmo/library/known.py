"""Points whose values are known, so that none is evaluated twice."""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation


class KnownPoints:
    def __init__(self) -> None:
        self._values: dict[bytes, tuple[float, float]] = {}

    def __len__(self) -> int:
        return len(self._values)

    def missing(self, genes: FloatArray) -> FloatArray:
        """The rows that have no value, once each."""
        rows = {key: row for row, key in enumerate(_keys(genes)) if key not in self._values}
        return genes[list(rows.values())]

    def add(self, genes: FloatArray, found: Evaluation) -> None:
        pairs = zip(found.objective.tolist(), found.violation.tolist(), strict=True)
        self._values.update(zip(_keys(genes), pairs, strict=True))

    def recall(self, genes: FloatArray) -> Evaluation:
        pairs = np.array([self._values[key] for key in _keys(genes)]).reshape(-1, 2)
        return Evaluation(pairs[:, 0].copy(), pairs[:, 1].copy())


def _keys(genes: FloatArray) -> list[bytes]:
    # Adding 0 makes one point of 0.0 and -0.0.
    return [row.tobytes() for row in genes + 0.0]
