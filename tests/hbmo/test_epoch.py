import numpy as np

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from support.toys import Bowl

BUDGET = Budget(evaluations=12_000)


def test_pauses_change_nothing():
    whole, paused = Bowl(), Bowl()
    _, curve = run_epoch(whole, Hbmo(), BUDGET, new_island(3, 0, 0, 12_000))
    island, pieces = new_island(3, 0, 0, 12_000), []
    while not island.ledger.stop_reason(BUDGET):
        island, piece = run_epoch(paused, Hbmo(), BUDGET, island, pause_after_seconds=0)
        pieces.append(piece)
    assert len(pieces) > 3
    assert np.array_equal(whole.seen, paused.seen)
    assert np.array_equal(curve, np.concatenate(pieces))


def test_each_seed_run_and_island_has_its_own_stream():
    keys = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    assert len({str(new_island(*key, 1).rng_state) for key in keys}) == len(keys)
