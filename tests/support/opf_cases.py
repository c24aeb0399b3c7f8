"""The built-in optimal power flow cases, and the figures that they are checked against."""

import json
import shutil
from functools import cache

import numpy as np

from hbmo_problems.errors import InputError
from hbmo_problems.opf.inputs import BUILTIN_DATA
from hbmo_problems.opf.settings import BuiltinCase, CustomCase
from support.builtin_settings import builtin_settings
from support.matpower_files import FIXTURES

REFERENCE = json.loads((FIXTURES.parent / "opf_reference.json").read_text())
TWO_FUELS = """generator,fuel,low_mw,high_mw,a_usd_per_mw2h,b_usd_per_mwh,c_usd_per_h
1,gas,50,140,0.005,0.7,55
1,oil,140,200,0.0075,1.05,82.5
2,,55,80,0.02,0.6,80
2,,20,55,0.01,0.3,40
"""


@cache
def builtin_case(name):
    return builtin_settings(BuiltinCase, f"opf/{name}").load()


@cache
def fixture_case(name):
    return CustomCase(FIXTURES / f"{name}.m").load()


def fuelled_tables(folder, fuels=TWO_FUELS):
    """`biswas30` with fuels. By default they are its authors', whose best lies on both jumps."""
    shutil.copytree(BUILTIN_DATA / "biswas30", folder, dirs_exist_ok=True)
    (folder / "fuels.csv").write_text(fuels)
    return folder


def assert_searchable_or_refused(load, places):
    """Each fault names one of the places, or else the case prices a guess within its bounds."""
    try:
        problem, faults = load().problem, ()
    except InputError as error:
        problem, faults = None, error.faults
    assert [fault for fault in faults if not any(place in fault for place in places)] == []
    if problem is None:
        assert faults
        return
    lower, upper = problem.space.lower, problem.space.upper
    assert np.isfinite([lower, upper]).all()
    genes = problem.guess(1, np.random.default_rng(0))
    assert ((lower <= genes) & (genes <= upper)).all()
    result = problem.evaluate(genes)
    assert result.violation[0] >= 0
    assert np.isfinite(result.objective[0]) or result.violation[0] > 0
