"""The source's voltage as one more unknown, against readings that OpenDSS made."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.settings import BuiltinCase, CustomCase
from support.estimation_cases import REFERENCE, builtin, changed, random_case, save
from support.metered_feeders import FORK, METERED, TRUE_KW, estimated, fork
from support.opendss_models import load, solve

REGULATED = FORK.replace("bus1=b1 bus2=b2", "bus1=r bus2=b2").replace(
    "Set Volt",
    "New Transformer.r buses=[b1 r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1\n"
    "New RegControl.r transformer=r winding=2 vreg=123 band=2 ptratio=60\nSet Volt",
)
STEPPED_DOWN = FORK.replace("basekv=12.47 bus1=sub", "basekv=69 bus1=grid").replace(
    "Set VoltageBases=[",
    "New Transformer.t buses=[grid sub] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] xhl=6\n"
    "Set VoltageBases=[69 ",
)
FEEDERS = {
    "above the model": (FORK, METERED, 1.01, 1.01),
    "below the model": (FORK.replace("pu=1.0", "pu=1.05"), METERED, 0.99, 0.99),
    "not metered itself": (FORK, ("b1 v_pu", *METERED[1:]), 1.03, 1.03),
    "before a regulator": (REGULATED, (*METERED, "b2 p_kw"), 1.025, 1.025),
    "before a transformer": (STEPPED_DOWN, METERED, 1.04, 1.04),
    "rated off its bus's base": (
        FORK.replace("basekv=12.47", "basekv=13.2"),
        METERED,
        0.97,
        1.0268,
    ),
}


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    return fork(tmp_path_factory.mktemp("fork"), ["vsource.source.pu=1.01"])


@pytest.fixture(scope="module")
def case(master):
    return load(master)


@pytest.mark.parametrize("name", FEEDERS)
def test_loads_and_source_are_recovered_and_written_back(name, tmp_path):
    script, metered, setting_pu, source_pu = FEEDERS[name]
    truth = [f"vsource.source.pu={setting_pu}"]
    master = fork(tmp_path, truth, metered, script)
    case = load(master)
    result = estimated(case)
    assert result.solution["p_kw"] == pytest.approx(TRUE_KW, rel=0.01)
    assert result.solution["source_pu"] == pytest.approx(source_pu, abs=2e-4)
    assert result.details["cautions"] == []
    solved = solve(save(tmp_path, case.solved_files(result.solution)) / "solved.dss")[0]
    voltages = {key: value for key, value in solve(master, truth)[0].items() if key[2] == "v_pu"}
    assert {key: solved[key] for key in voltages} == pytest.approx(voltages, abs=1e-4)


@pytest.mark.parametrize("given", [{}, {"source_pu": 1.02}])
def test_the_objective_is_that_of_opendss_with_the_source_as_one_more_prior(given, master, case):
    source_pu = given.get("source_pu", 1.0)
    readings, _ = solve(master, [f"vsource.source.pu={source_pu}"])
    buses = case.model.feeder.buses
    expected = ((source_pu - 1) / 0.05) ** 2 + 3 * (2 / 3) ** 2
    for m in case.model.meters:
        expected += (
            (m.value - readings[buses[m.bus].name, "abc"[m.phase], m.quantity]) / m.sigma
        ) ** 2
    solution = case.read_solution({"p_kw": TRUE_KW, **given}, "mine.json")
    residuals = case.problem.evaluate(np.array([[*TRUE_KW.values(), source_pu]])).residuals
    assert [case.verify(solution).objective, (residuals**2).sum()] == pytest.approx(
        [expected] * 2, 1e-5
    )


@pytest.mark.parametrize("seed", range(8))
def test_solvers_agree_at_any_source_voltage(seed):
    case = changed(random_case(12, seed), source_sigma_pu=0.01)
    genes = case.problem.space.sample(1, np.random.default_rng(seed))
    fast, verdict = case.problem.evaluate(genes), case.verify(case.decode(genes[0]))
    assert fast.objective[0] == pytest.approx(verdict.objective, rel=1e-5)
    assert verdict.feasible == (fast.violation[0] == 0)


def test_the_source_is_held_if_told_so_or_if_no_voltage_is_read(master, case):
    blind = tuple(replace(m, weight=float(m.quantity != "v_pu")) for m in case.model.meters)
    for held in (load(master, source_sigma_pu=0), changed(case, meters=blind)):
        assert held.decode(held.problem.space.upper).keys() == {"p_kw"}
        assert held.verify({"p_kw": TRUE_KW, "source_pu": 1.0}).feasible
        (broken,) = held.verify({"p_kw": TRUE_KW, "source_pu": 1.01}).violations
        assert broken.startswith("held source voltage (pu) 1.01 is above 1")


def test_tables_and_plot_show_the_source(case):
    solution = {"p_kw": TRUE_KW, "source_pu": 1.01}
    (row,) = next(table for table in case.tabulate(solution) if table.name == "source").rows
    assert row[:4] == ["sub", 1.01, 1.0, 0.05]
    # Better than one meter of 0.0002 pu, and no better than the mean of all nine.
    assert 0.0002 / 3 < row[4] < 0.0002
    figure = Figure(layout="constrained")
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_xticklabels()[-1].get_text() == "source voltage\n1.01 pu"


def with_source_row(folder, cells):
    """The template of `ieee34`, whose readings were made at 1.05 pu."""
    files = BuiltinCase("ieee34").template().files("Case")
    assert files["buses.csv"].count(b",1.05,0") == 1
    return save(folder, files | {"buses.csv": files["buses.csv"].replace(b",1.05,0", cells)})


def test_tables_that_are_off_at_the_source_are_mended(tmp_path):
    case = CustomCase(with_source_row(tmp_path / "in", b",1.0,")).load()
    result = estimated(case, case.default_evaluations)
    assert result.solution["source_pu"] == pytest.approx(1.05, abs=1e-3)
    assert result.solution["p_kw"] == pytest.approx(REFERENCE["ieee34"]["solution"]["p_kw"], 0.01)
    solved = CustomCase(save(tmp_path, case.solved_files(result.solution)) / "solved").load()
    assert solved.model.feeder.source.voltage_pu == pytest.approx(result.solution["source_pu"])


def test_a_template_holds_the_source_unless_the_key_says_otherwise(tmp_path):
    folder, unknowns = with_source_row(tmp_path, b",1.05,0"), len(builtin("ieee34").problem.space)
    assert len(CustomCase(folder).load().problem.space) == unknowns
    freed = CustomCase(folder, source_sigma_pu=0.05).load().problem.space
    # The bus's own limits.
    assert (len(freed), freed.lower[-1], freed.upper[-1]) == (unknowns + 1, 0.9, 1.1)


def test_a_reading_in_volts_is_refused(tmp_path):
    folder = with_source_row(tmp_path, b",1.05,")
    with (folder / "meters.csv").open("a") as file:
        file.write("802,b,v_pu,15040,20,1\n")
    with pytest.raises(InputError, match=r"meters\.csv: v_pu at bus 802 phase b is 15040.*14376 V"):
        CustomCase(folder).load()


@pytest.mark.parametrize("value", ["1.01", None, 0])
def test_a_malformed_source_voltage_is_refused(value, case):
    with pytest.raises(InputError, match=r"mine\.json: source_pu is"):
        case.read_solution({"p_kw": TRUE_KW, "source_pu": value}, "mine.json")
