"""Rows of `BatchPowerFlow` that switch branches, beside rows that do not. Run with `-s`."""

import time
from timeit import timeit

import numpy as np
import pytest

from hbmo_problems import BatchPowerFlow

CALLS = 20


def radial_rows(flow, count, rng):
    """Each closes one tie, opens one line, and supplies every bus."""
    closed = np.tile(flow.closed, (count, 1))
    for row in closed:
        row[rng.choice(np.flatnonzero(~flow.closed))] = True
        tries = row & ~np.eye(len(row), dtype=bool)[rng.permutation(np.flatnonzero(flow.closed))]
        row[:] = tries[flow.solve(closed=tries).supplied.all(axis=1).argmax()]
    return closed


@pytest.mark.parametrize("rows", [1, 24, 1000])
def test_a_switched_row_costs_at_most_ten_unswitched_ones(rows):
    flow, rng = BatchPowerFlow("case33bw"), np.random.default_rng(0)
    added_mw = rng.uniform(-0.2, 0.2, (rows, 33)) * flow.load_mw
    closed = radial_rows(flow, rows, rng)
    assert flow.solve(added_p_mw=added_mw, closed=closed).supplied.all()

    def seconds(**keys):
        def solve():
            return flow.solve(added_p_mw=added_mw, **keys).loss_mw

        return timeit(solve, timer=time.process_time, number=CALLS) / CALLS / rows

    plain, switched = np.min([(seconds(), seconds(closed=closed)) for _ in range(5)], axis=0)
    print(f"\n{rows} rows: {1e6 * switched:.1f} us a switched row, {switched / plain:.1f} times")
    assert switched <= 10 * plain
