"""Several fuels in optimal power flow, and several thermal units in hydrothermal scheduling."""

import pytest

from hbmo_problems.opf.settings import CustomCase
from support.hydrothermal_cases import HALVES, REFERENCE, case_with_units
from support.opf_cases import fuelled_tables
from support.opf_searches import searched
from support.searches import FRESH_SEEDS


def test_two_fuels_end_on_both_jumps_in_18_of_20_seeds(tmp_path):
    case = CustomCase(fuelled_tables(tmp_path)).load()
    results = [searched(case, seed=seed) for seed in FRESH_SEEDS]
    print(sorted(result.objective for result in results))
    assert all(result.verified and result.feasible for result in results)
    assert sum(result.objective <= 646.41 for result in results) >= 18


@pytest.mark.parametrize("seed", FRESH_SEEDS[:5])
def test_thermal_unit_split_in_two_halves_gives_the_optimum_of_the_whole(tmp_path, seed):
    result = searched(case_with_units(tmp_path, HALVES), seed=seed)
    assert (result.verified, result.feasible) == (True, True)
    assert result.objective == pytest.approx(REFERENCE["cascade4"]["objective"], rel=1e-6)
