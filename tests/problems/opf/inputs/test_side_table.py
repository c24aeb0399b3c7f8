import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash
from hbmo_problems.generators.model import ValvePoints
from hbmo_problems.opf.model import Control, Zone
from hbmo_problems.opf.settings import CustomCase
from support.matpower_files import FIXTURES
from support.opf_cases import assert_searchable_or_refused

NETWORK = FIXTURES / "clean.m"
HEADER = "kind,element,min,max,step,d_usd_per_h,e_rad_per_mw\n"
ROWS = (
    "valve,generator 2,,,,16,0.038\n"
    "zone,2,30,45,,,\n"
    "tap,Branch 3,0.95,1.05,0.025,,\n"
    "capacitor,bus_4,0,10,2,,\n"
)


def case_with(folder, rows, network=NETWORK):
    (folder / "more.csv").write_text(HEADER + rows)
    return CustomCase(network, extras=folder / "more.csv").load()


def test_each_kind_reaches_its_element_and_both_solvers(tmp_path):
    case = case_with(tmp_path, ROWS)
    model = case.model
    assert (model.valve_points, model.zones) == ({1: ValvePoints(16, 0.038)}, (Zone(1, 30, 45),))
    assert model.taps + model.capacitors == (Control(2, 0.95, 1.05, 0.025), Control(3, 0, 10, 2))
    genes = case.problem.guess(1, np.random.default_rng(0))
    verdict = case.verify(case.decode(genes[0]))
    assert verdict.objective == pytest.approx(case.problem.evaluate(genes).objective[0], rel=1e-9)


def test_written_case_holds_the_taps_and_capacitors(tmp_path):
    case = case_with(tmp_path, "tap,3,0.95,1.05,,,\ncapacitor,4,0,10,,,\n")
    solution = case.decode(case.problem.guess(1, np.random.default_rng(0))[0])
    (tmp_path / "solved.m").write_bytes(case.solved_files(solution)["solved.m"])
    again = CustomCase(tmp_path / "solved.m").load()
    generators = again.model.network.generators
    own = {"p_mw": (100 * generators.output_pu.real).tolist(), "vm_pu": generators.vm_pu.tolist()}
    assert again.verify(own).objective == pytest.approx(case.verify(solution).objective, rel=1e-9)


def test_whole_numbers_may_end_in_a_point_and_zero(tmp_path):
    case = case_with(tmp_path, "zone,2.0,30,45,,,\ncapacitor,4.0,0,10,2,,\n")
    assert case.model.zones == (Zone(1, 30, 45),)
    assert list(case.decode(case.problem.space.lower)["shunt_mvar"]) == ["4"]


def test_side_table_enters_the_hash_of_the_input(tmp_path):
    hashes = [case_with(tmp_path, f"zone,2,30,{high},,,\n").input_hash for high in (40, 41)]
    assert len({*hashes, content_hash(NETWORK)}) == 3
    assert CustomCase(NETWORK).load().input_hash == content_hash(NETWORK)


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (
            "zone,generator 9,1,2,,,",
            "no generator 'generator 9'. It has generator 1 to generator 3",
        ),
        ("zone,bus 2,30,40,,,", "no generator 'bus 2'"),
        ("zone,2,30,,,,", "a zone needs max"),
        ("zone,2,30,40,5,,", "a zone has no step"),
        ("zone,2,0,999,,,", "covers all of generator 2"),
        ("valve,2,,,,5,1e9", "valve points, and the limit"),
        ("tap,3,,,,,", "a tap needs min and max"),
        ("tap,3,-9,9,1,,", "not positions"),
        ("tap,3,0.9,1.1,1.25,,", "leaves no choice"),
        ("capacitor,4,0,5,1e-300,,", "too fine"),
        ("capacitor,4,0,5,,,\ncapacitor,bus 4,0,9,,,", "bus 4 has a capacitor already"),
    ],
)
def test_bad_row_is_refused_by_its_place(tmp_path, rows, reason):
    with pytest.raises(InputError, match=rf"more.csv, row \d.*{reason}"):
        case_with(tmp_path, rows)


def test_zone_outside_the_range_gets_a_warning(tmp_path):
    (warning,) = case_with(tmp_path, "zone,2,300,400,,,").warnings
    assert "has no effect" in warning


@settings(max_examples=60, deadline=None)
@given(
    st.integers(0, len(ROWS)),
    st.sampled_from([0, 1, 4, len(ROWS)]),
    st.sampled_from(["", "-", "0", "e300", "e-300", ",", "\n", " ", "tap"]),
)
def test_mangled_side_table_gives_a_case_or_a_refusal(tmp_path_factory, start, length, junk):
    rows = ROWS[:start] + junk + ROWS[start + length :]
    folder = tmp_path_factory.getbasetemp()
    assert_searchable_or_refused(lambda: case_with(folder, rows), ["more.csv"])
