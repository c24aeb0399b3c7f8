"""Each random net is refused by name, or plain pandapower confirms what we wrote into it."""

import pytest

from support.random_nets import check_dispatch, check_reconfiguration


@pytest.mark.parametrize("seed", range(100, 140))
@pytest.mark.parametrize("check", [check_dispatch, check_reconfiguration])
def test_written_file_gives_our_objective_and_verdict(tmp_path, check, seed):
    check(seed, tmp_path)
