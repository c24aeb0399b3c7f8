import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.settings import CustomCase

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
        ([("8,10,1600", "8,20,1600"), ("4,3", "0,0")], ["but 20 at bus 8", "is 20 at bus 8", "are both 0"]),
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
