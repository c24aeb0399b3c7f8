import numpy as np
import pandapower as pp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.settings import BuiltinCase, CustomCase
from support.made_feeders import REFERENCE, builtin_case, loss_by_pandapower, searched

TABLES = {
    "buses": "bus,base_kv,p_kw,q_kvar,source_voltage_pu\n5,10,0,0,1.0\n8,10,1600,0,\n",
    "branches": (
        "branch,from_bus,to_bus,r_ohm,x_ohm,rating_a,initial_state\n"
        "1,5,8,10,0,300,closed\n2,8,5,4,3,,open\n"
    ),
    "memberships": "objective,f_min,f_max\nloss_kw,0,500\nload_balance_a,-250,0\n",
}


def case_with(folder, edits=(), objectives=("loss_kw", "load_balance_a"), **choices):
    for name, text in TABLES.items():
        for old, new in edits:
            text = text.replace(old, new)
        (folder / f"{name}.csv").write_text(text)
    return CustomCase(folder, objectives=objectives, **choices).load()


def test_one_resistor_gives_the_textbook_values(tmp_path):
    """V (1 - V) = r p = 0.16 at V = 0.8, where 2 pu flow and 400 kW are lost."""
    case = case_with(tmp_path)
    values = [400, 0.2, 0, 200 / 3**0.5 - 300]
    assert case.problem.measure(case.problem.initial[None])[0][0] == pytest.approx(values)
    assert list(case.verify({"open": [2]}).details["after"].values()) == pytest.approx(
        [*values, 0.2]
    )


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ([("0,0,1.0", "0,0,")], ["buses.csv: no bus is a source"]),
        ([("0,0,1.0", "0,0,10")], ["row 2 (bus 5): source_voltage_pu is 10"]),
        (
            [("8,10,1600", "8,20,1600"), ("4,3", "0,0")],
            ["but 20 at bus 8", "is 20 at bus 8", "are both 0"],
        ),
        (
            [("2,8,5", "2,8,8"), ("1,5,8", "1,5,9")],
            ["to_bus 9 is not in", "both ends are at bus 8"],
        ),
        ([("1600,0,\n", "1600,0,\n9,10,1,1,\n")], ["from a source to bus 9"]),
        ([("300,", ",")], ["needs a rating_a"]),
        ([("0,500", "500,500"), ("-250,0", "0,-250")], ["swapped", "f_min equals f_max"]),
    ],
)
def test_faults_in_the_tables_are_reported_together(tmp_path, edits, words):
    with pytest.raises(InputError) as error:
        case_with(tmp_path, edits)
    assert all(word in fault for word, fault in zip(words, error.value.faults, strict=True))


@pytest.mark.parametrize("objectives", [(), ("loss_kw", "loss_kw")])
def test_objectives_are_named_once_each(tmp_path, objectives):
    with pytest.raises(InputError, match="once each"):
        case_with(tmp_path, objectives=objectives)


def test_keys_win_over_the_settings_table(tmp_path):
    settings = "name,value\nobjectives,Voltage_Deviation_pu\nvmin_pu,0.9\n"
    (tmp_path / "settings.csv").write_text(settings)
    verdict = case_with(tmp_path, objectives=None).verify({"open": [2]})
    assert (verdict.objective, verdict.feasible) == (pytest.approx(0.2), False)
    verdict = case_with(tmp_path, objectives=("loss_kw",), vmin_pu=0.7).verify({"open": [2]})
    assert (verdict.objective, verdict.feasible) == (pytest.approx(400), True)


def test_answer_goes_back_into_the_column_of_initial_states(tmp_path):
    solved = case_with(tmp_path).solved_files({"open": [1]})
    swapped = TABLES["branches"].replace("300,closed", "300,open").replace(",,open", ",,closed")
    assert solved["solved/branches.csv"].decode() == swapped
    assert solved["solved/buses.csv"].decode() == TABLES["buses"]


def test_wider_columns_mean_what_they_do_in_pandapower(tmp_path):
    (tmp_path / "buses.csv").write_text(
        "bus,base_kv,p_kw,q_kvar,source_voltage_pu,generation_kw,generation_kvar,capacitor_kvar\n"
        "0,20,0,0,1.02,,,\n1,10,0,0,,,,\n2,10,2000,900,,500,100,300\n"
    )
    (tmp_path / "branches.csv").write_text(
        "branch,from_bus,to_bus,r_ohm,x_ohm,rating_a,initial_state,tap,g_us,b_us\n"
        "1,0,1,0.3,0.4,,closed,1.03,120,-160\n2,1,2,0.8,0.5,,closed,,,314.159265\n"
    )
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 10, 10])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 0, 1, 10, 20.6, 10, 3, 5, 12, 0.2)
    pp.create_line_from_parameters(net, 1, 2, 1, 0.8, 0.5, 1000, 1)
    pp.create_load(net, 2, 2, 0.9)
    pp.create_sgen(net, 2, 0.5, 0.1)
    pp.create_shunt(net, 2, q_mvar=-0.3)
    net.user_pf_options = {"trafo_model": "pi"}
    case = CustomCase(tmp_path).load()
    assert searched(case, 1).objective == pytest.approx(loss_by_pandapower(net))
    assert case.model.switchable.tolist() == [False, True]


@pytest.mark.parametrize("name", REFERENCE)
def test_template_reads_back_as_the_same_case(name, tmp_path):
    builtin = builtin_case(name)
    template = BuiltinCase(name.partition("_")[0], builtin.model.objectives).template()
    for file, content in template.files("").items():
        (tmp_path / file).write_bytes(content)
    custom = CustomCase(tmp_path).load()
    assert (custom.default_evaluations, custom.warnings) == (builtin.default_evaluations, ())
    genes = builtin.problem.guess(200, np.random.default_rng(0))
    np.testing.assert_equal(custom.problem.guess(200, np.random.default_rng(0)), genes)
    np.testing.assert_equal(*(vars(case.problem.evaluate(genes)) for case in (custom, builtin)))


@given(
    st.sampled_from(["5,10", "1600", "1.0", "10,0,300", "4,3", "closed", "2,8,5", "0,500", "-250"]),
    st.sampled_from(["", "0", "-1", "1e308", "1e-320", "1e-320,0", "0,1e308", "open", '"', "\n"]),
    st.booleans(),
)
def test_mangled_tables_give_a_result_or_a_message(tmp_path_factory, old, new, derived):
    objectives = ("loss_kw", "voltage_deviation_pu" if derived else "load_balance_a")
    try:
        case = case_with(tmp_path_factory.mktemp("feeder"), [(old, new)], objectives)
    except InputError as error:
        assert error.faults  # noqa: PT017
    else:
        assert len(case.decode(searched(case, 4).genes)["open"]) == 1
