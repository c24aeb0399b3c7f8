import pytest

import hbmo
from support.design_problems import DESIGNS

SEEDS = range(1000, 1020)


@pytest.mark.parametrize("name", DESIGNS)
def test_defaults_reach_the_best_known_value_on_nearly_every_seed(name):
    design = DESIGNS[name]
    results = [hbmo.minimize(**design.call, rng=seed) for seed in SEEDS]
    assert all(result.success for result in results)
    assert sum(map(design.is_solved_by, results)) >= len(SEEDS) - 1
