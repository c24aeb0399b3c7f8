import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo_experiments.jobs.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from support.toys import Bowl

BUDGET, ISLANDS = Budget(300), Islands(3, interval=2)


def checkpoint_of(state):
    return Checkpoint("job", 0, BUDGET, state, [])


class Edged(Bowl):
    may_jump = True


def test_run_that_is_reloaded_after_every_epoch_equals_one_that_is_not(tmp_path):
    def finished(between):
        state, rng = new_run(0, 0, 3, 300), np.random.default_rng(0)
        while not (run := Archipelago(state, ISLANDS, BUDGET, 0, 0)).stop_reason:
            epochs = list(run.epochs())
            epoch = epochs[rng.integers(len(epochs))]
            run.take_back(epoch.place, epoch.run(Edged(), Hbmo(size=8), pause_after_seconds=0))
            state = between(run.state)
        return (
            state.curve,
            state.migrations,
            run.ledger.genes.tolist(),
            run.ledger.runners_up.tolist(),
        )

    def reloaded(state):
        save_checkpoint(tmp_path, checkpoint_of(state))
        return load_checkpoint(tmp_path, "job", 0, print).state

    assert finished(reloaded) == finished(lambda state: state)


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_anywhere_is_harmless_or_falls_back_and_says_so(tmp_path_factory, where, cut):
    folder, warnings = tmp_path_factory.mktemp("job"), []
    old, new = new_run(0, 0, 3, 300), new_run(1, 0, 3, 300)
    for state in (old, new):
        save_checkpoint(folder, checkpoint_of(state))
    latest = folder / "checkpoints/0000.npz"
    content = bytearray(latest.read_bytes())
    place = int(where * len(content))
    content[place] ^= 0x10
    latest.write_bytes(content[:place] if cut else content)
    loaded = load_checkpoint(folder, "job", 0, warnings.append).state
    assert loaded == (old if warnings else new)
    assert all("0000.npz is damaged" in warning for warning in warnings)


def test_another_jobs_checkpoint_is_not_taken(tmp_path):
    save_checkpoint(tmp_path, checkpoint_of(new_run(0, 0, 3, 300)))
    warnings = []
    assert load_checkpoint(tmp_path, "another", 0, warnings.append) is None
    assert "its seed" in warnings[0]
