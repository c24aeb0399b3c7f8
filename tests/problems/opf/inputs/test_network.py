import numpy as np
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.opf.inputs.network import model_of_network
from support.matpower_files import FIXTURES, read_changed, read_matpower


def model_after(folder, statements):
    return model_of_network(read_changed(folder, statements)[0], "case.m")


@pytest.mark.parametrize(
    ("statements", "slack", "warns"),
    [
        ("", 0, False),
        ("mpc.gen(:, GEN_BUS) = [2 1 1];", 1, False),
        ("mpc.gen(:, GEN_BUS) = 1; mpc.gen(1, GEN_STATUS) = 0; mpc.gen(2, PMAX) = 500;", 1, False),
        ("mpc.gen(1, GEN_STATUS) = 0; mpc.gen(3, PMAX) = 111;", 2, True),
        ("mpc.bus(1, BUS_TYPE) = PV; mpc.gen(2:3, PMAX) = Inf;", 1, True),
    ],
)
def test_slack_is_first_on_the_reference_bus_or_else_largest(tmp_path, statements, slack, warns):
    model, warnings = model_after(tmp_path, statements)
    assert (model.slack, bool(warnings)) == (slack, warns)


def test_unloaded_bus_without_a_path_is_dropped_with_a_warning(tmp_path):
    model, warnings = model_after(tmp_path, "mpc.bus(7, :) = [9 1 0 0 0 5 1 1 0 33 1 1.1 0.9];")
    assert model.network.buses.in_service.tolist() == [True] * 6 + [False]
    assert "bus 9" in warnings[0]


def test_loads_left_in_kw_get_a_warning_with_both_totals(tmp_path):
    _, warnings = model_after(
        tmp_path, "mpc.bus(:, PD) = 2500; mpc.gen(:, PMAX) = 100; mpc.gen(3, GEN_STATUS) = 0;"
    )
    assert "load of 15,000 MW is above the total Pmax of 200 MW" in warnings[0]


def test_absent_output_limits_stay_infinite(tmp_path):
    model, _ = model_after(tmp_path, "mpc.gen(2, [PMAX PMIN]) = [Inf -Inf];")
    generators = model.network.generators
    assert (generators.pmin_pu[1], generators.pmax_pu[1]) == (-np.inf, np.inf)


@pytest.mark.parametrize(("q_mvar", "warning_count"), [("0 0", 0), ("5 -5", 1)])
def test_dispatchable_load_without_a_power_factor_is_a_generator(tmp_path, q_mvar, warning_count):
    statement = f"mpc.gen(3, [PMAX PMIN QMAX QMIN]) = [0 -10 {q_mvar}];"
    model, warnings = model_after(tmp_path, statement)
    assert (model.network.generators.pmin_pu[2], len(warnings)) == (-0.1, warning_count)


@pytest.mark.parametrize(
    ("statements", "reason"),
    [
        ("mpc.gencost = [];", "no costs"),
        ("mpc.gen(:, GEN_STATUS) = 0;", "no generator is in service"),
        ("mpc.gen = []; mpc.gencost = [];", "no generator is in service"),
        ("mpc.gen(3, QMIN) = 50;", "generator 3 has Qmin 50 MVAr above Qmax 45"),
        ("mpc.bus(4, VMIN) = 1.2;", "bus 4 has Vmin 1.2 pu above Vmax 1.06"),
        ("mpc.branch(2, [ANGMIN ANGMAX]) = [30 -30];", "branch 2 has angmin 30"),
        ("mpc.bus(2, VMAX) = Inf;", "bus 2 has a generator"),
        ("mpc.bus(2, VMIN) = 0;", "bus 2 has a generator"),
        ("mpc.bus(3, [VMIN VMAX]) = 0;", "Vmax of 0 or less at bus 3"),
        ("mpc.branch([6 7], BR_STATUS) = 0;", "islands: the generation at bus 5"),
        ("mpc.bus(2, BUS_TYPE) = REF;", "bus 1, bus 2 are all reference buses"),
        (
            "mpc.gencost = [mpc.gencost; mpc.gencost]; mpc.gen(3, [GEN_BUS QMAX]) = [2 Inf];",
            "generator 2 has a cost of reactive power, but its part",
        ),
    ],
)
def test_network_without_a_dispatch_problem_is_refused(tmp_path, statements, reason):
    network, _ = read_changed(tmp_path, statements)
    with pytest.raises(InputError, match=f"case.m: .*{reason}"):
        model_of_network(network, "case.m")


def test_all_faults_are_reported_together(tmp_path):
    with pytest.raises(InputError) as refusal:
        model_after(tmp_path, "mpc.gencost = []; mpc.gen(:, PMIN) = 500; mpc.branch(7:8, :) = [];")
    assert len(refusal.value.faults) == 5


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("swapped_limits.m", "generator 2 has Pmin 110 MW above Pmax 10 MW"),
        ("stranded_load.m", "load at bus 6 has no path"),
    ],
)
def test_faulty_sample_is_read_but_has_no_model(name, reason):
    network, _ = read_matpower(FIXTURES / name)
    with pytest.raises(InputError, match=reason):
        model_of_network(network, name)
