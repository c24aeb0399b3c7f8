import csv
import hashlib
import pickle
import subprocess
import sys

import numpy as np
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.opf.inputs import BUILTIN_DATA
from hbmo_problems.opf.settings import CustomCase
from support.matpower_files import FIXTURES
from support.opf_cases import builtin_case, fixture_case
from support.reference_data import reference_path

NAME = "ieee30_valve_zones"
CLEAN = FIXTURES / "clean.m"


def test_case_pickles_the_same_before_and_after_verifying():
    case = CustomCase(CLEAN).load()
    solution = case.decode(case.problem.space.upper)
    before = pickle.dumps(case)
    verdict = case.verify(solution)
    assert pickle.dumps(case) == before
    assert pickle.loads(before).verify(solution) == verdict


def test_loading_needs_no_kernel_and_searching_no_solver_and_no_plotting():
    script = """
import sys
from hbmo_problems.opf.settings import BuiltinCase

assert "numba" not in sys.modules
case = BuiltinCase("ieee30", True, True, True).load()

from hbmo_problems.grid.fast.newton import factorise
from hbmo_problems.opf.search.kernels import score_rows

assert not factorise.signatures and not score_rows.signatures
case.load_kernels()
assert score_rows.signatures
assert not sys.modules.keys() & {"pandapower", "pandas", "matplotlib"}
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", ["Übersicht (1), neu.m", "network.txt", "network", "NET.M"])
def test_name_of_a_file_changes_nothing(tmp_path, name):
    (tmp_path / name).write_bytes(CLEAN.read_bytes())
    case = CustomCase(tmp_path / name).load()
    assert case.input_hash == hashlib.sha256(CLEAN.read_bytes()).hexdigest()
    assert case.problem.space.names == fixture_case("clean").problem.space.names


@pytest.mark.parametrize("name", ["net.mat", "net.JSON", "net.xlsx", "net.p"])
def test_file_that_is_not_what_its_name_says_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(b"\0\1")
    with pytest.raises(InputError, match=name):
        CustomCase(tmp_path / name).load()


@pytest.mark.parametrize(("name", "system"), [(NAME, "ieee30"), ("case30", "case30")])
def test_search_space_is_the_table_of_controls(name, system):
    controls = csv.DictReader((BUILTIN_DATA / system / "controls.csv").read_text().splitlines())
    listed = [[float(row[column] or 0) for column in ("min", "max", "step")] for row in controls]
    space = builtin_case(name).problem.space
    np.testing.assert_allclose(np.column_stack([space.lower, space.upper, space.step]), listed)


def test_small_cases_get_the_least_budget():
    assert builtin_case(NAME).default_evaluations == 20_000
    assert fixture_case("clean").default_evaluations == 20_000


def test_budget_grows_with_the_network():
    case = CustomCase(reference_path("public/pglib/pglib_opf_case1354_pegase.m")).load()
    assert case.default_evaluations == pytest.approx(695_000, rel=0.05)
