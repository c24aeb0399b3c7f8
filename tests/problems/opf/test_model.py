import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from support.opf_cases import REFERENCE, builtin_case, fixture_case

GOOD = REFERENCE["ieee30_smooth"]["solution"]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=8,
)


def faults(data):
    with pytest.raises(InputError) as error:
        builtin_case("ieee30_smooth").read_solution(data, "mine.json")
    return error.value.faults


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"p_mw": [1, 2, 3, 4, 5]}, "p_mw has 5 entries. Give a list of 6"),
        ({"p_mw": None}, "p_mw is null"),
        ({"p_mw": [1, True, 3, 4, 5, 6]}, "p_mw, entry 2, is true"),
        ({"p_mw": [1, "2", 3, 4, 5, 6]}, 'p_mw, entry 2, is "2"'),
        ({"p_mw": [1, float("nan"), 3, 4, 5, 6]}, "p_mw, entry 2, is NaN"),
        ({"p_mw": [1, 10**400, 3, 4, 5, 6]}, "p_mw, entry 2, is 1000"),
        ({"vm_pu": [1, 1, 0, 1, 1, 1]}, "vm_pu, entry 3, is 0. It must be above 0"),
        ({"tap": [1, 1, 1, 1]}, "tap is a list"),
        ({"tap": GOOD["tap"] | {"11": -1}}, "tap of branch 11 is -1. It must be above 0"),
        ({"tap": GOOD["tap"] | {"13": 1}}, 'tap has the unknown key "13"'),
        ({"shunt_mvar": {"10": 5}}, "shunt_mvar has no value for bus 24"),
        ({"taps": {}}, 'unknown key "taps". Did you mean tap?'),
    ],
)
def test_malformed_part_is_named(change, fault):
    (found,) = faults(GOOD | change)
    assert found.startswith(f"mine.json: {fault}")


def test_all_faults_come_together():
    assert [fault.split()[1] for fault in faults({})] == ["p_mw", "vm_pu", "tap", "shunt_mvar"]


def test_whole_result_file_is_told_apart():
    (found,) = faults({"format": 1, "runs": [{"solution": GOOD}]})
    assert 'under "solution"' in found


def test_absent_settings_and_idle_generators_need_no_values():
    case = fixture_case("out_of_service")
    in_service = case.model.network.generators.in_service
    assert not in_service.all()
    data = {"p_mw": [0] * len(in_service), "vm_pu": [int(running) for running in in_service]}
    assert case.read_solution(data, "mine.json") == data | {"tap": {}, "shunt_mvar": {}}


@given(st.sampled_from(list(GOOD)), JSON)
def test_any_json_in_any_place_is_refused_by_name(key, value):
    assert faults(value)
    assert all(fault.startswith(f"mine.json: {key}") for fault in faults(GOOD | {key: [value]}))
