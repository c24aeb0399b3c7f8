"""What the verdict says of an estimate and of its fit, on readings that OpenDSS made."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from hbmo_experiments.cli import execute
from hbmo_problems.estimation.verify.statistics import errors_by_kind
from support.estimation_cases import REFERENCE, builtin, changed, edited_case, genes_of
from support.formulas import search
from support.metered_feeders import METERED, TRUE_KW, estimated, fork, noisy_verdicts
from support.opendss_models import load, solve, village, write_tables

each_system = pytest.mark.parametrize("system", REFERENCE)
BEST = REFERENCE["ieee34"]["solution"]


THREADS = """
import os, sys, threading
from hbmo_problems.estimation.settings import BuiltinCase
case = BuiltinCase("ieee34").load()
assert not {"opendssdirect", "dss", "matplotlib"} & sys.modules.keys()
def verify():
    for scale in (1, 1e9):
        print(case.verify(case.decode(scale * case.problem.space.lower)).objective)
def in_background():
    thread = threading.Thread(target=verify)
    thread.start()
    thread.join()
here = os.getcwd()
os.environ["BEFORE"] = "1"
in_background()
os.environ.update({f"AFTER_{n}": "1" for n in range(500)})  # moves the list that OpenDSS reads
import opendssdirect
opendssdirect.Command("new circuit.mine")
verify()
in_background()
assert opendssdirect.Circuit.Name() == "mine" and os.getcwd() == here
"""

CONTRADICTION = "The model and the meters contradict each other"


@each_system
def test_both_solvers_give_the_reference_objectives(system):
    case, reference = builtin(system), REFERENCE[system]
    means = {x.name: x.mean_kw for x in case.model.unknowns}
    for solution, objective in (
        (reference["solution"], reference["objective"]),
        ({"p_kw": case.model.true_kw}, reference["objective_at_truth"]),
        ({"p_kw": means}, reference["objective_at_means"]),
        (reference["paper"]["solution"], reference["paper"]["replayed"]),
    ):
        if solution is not None:
            verdict = case.verify(case.read_solution(solution, "reference"))
            fast = case.problem.evaluate(genes_of(case, solution))
            assert [verdict.objective, fast.objective[0]] == pytest.approx([objective] * 2, 1e-6)
            assert verdict.violations == ()
            assert fast.violation[0] == 0


@each_system
def test_errors_and_controls_are_those_of_the_reference(system):
    reference = REFERENCE[system]
    details = json.loads(json.dumps(builtin(system).verify(reference["solution"]).details))
    for kind, errors in reference["errors"].items():
        assert details["errors"][kind] == pytest.approx(errors)
    assert details["taps"] == reference.get("taps", {})
    assert details["capacitors_on"] == reference.get("capacitors_on", {})


def test_unknowns_that_no_meter_separates_are_named():
    details = builtin("ieee34").verify(BEST).details
    assert details["directions_seen"] == 5
    for pair in ({"G2", "G3"}, {"L10", "L12"}):
        assert any(pair <= set(group) for group in details["indistinguishable"])
    assert (
        builtin("rural85").verify(REFERENCE["rural85"]["solution"]).details["directions_seen"] == 3
    )


def test_errors_cover_only_known_truths_and_no_share_of_zero():
    model = replace(builtin("ieee34").model, true_kw={"G1": 0.0})
    (kind, errors), *others = errors_by_kind(model, BEST["p_kw"]).items()
    assert (kind, errors.mire_percent, errors.miae_kw, others) == ("dg", None, 55.740932, [])


def test_opendss_serves_a_background_thread_and_then_the_main_one(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", THREADS], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, "")
    lines = done.stdout.split()
    assert float(lines[0]) > 0
    assert lines == [lines[0], "None"] * 3
    assert not list(tmp_path.iterdir())


def test_a_whole_run_outlives_the_thread_that_verified_it(tmp_path):
    keys = ("problem=estimation/rural85", "runs=2", "ray.cpus=1", "tracking.enabled=false")
    command = [Path(sys.executable).with_name("hbmo"), "run", *keys, "output=out"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "not told apart" in done.stdout
    runs = json.loads((tmp_path / "out/result.json").read_text())["runs"]
    assert [(run["feasible"], run["verified"]) for run in runs] == [(True, True)] * 2


@pytest.fixture(scope="module")
def exact(tmp_path_factory):
    return load(fork(tmp_path_factory.mktemp("fork")))


def with_unknown(model, name, **fields):
    return tuple(replace(x, **fields) if x.name == name else x for x in model.unknowns)


@pytest.mark.parametrize(("weights", "freedom"), [((1, 1), 12), ((10, 0.1), 12), ((1, 0), 9)])
def test_honest_noise_gives_a_chi_square_distribution(weights, freedom, exact):
    """So the test raises false alarms at its stated rate, whatever that is."""
    found = list(noisy_verdicts(exact, 40, weights))
    assert [details["cautions"] for details in found] == [[]] * 40
    fits = [details["fit"] for details in found]
    assert {fit["degrees_of_freedom"] for fit in fits} == {freedom}
    values = [fit["chi_square"] for fit in fits]
    assert stats.kstest(values, stats.chi2(freedom).cdf).pvalue > 0.01
    assert [fit["p_value"] for fit in fits] == pytest.approx(stats.chi2.sf(values, freedom))


def test_with_weights_of_one_chi_square_is_the_least_objective(exact):
    result = estimated(exact)
    assert result.details["fit"]["chi_square"] == pytest.approx(result.objective, rel=1e-3)


@pytest.mark.parametrize(
    "truth",
    ["line.l1.length=4", "new capacitor.c bus1=b2 kv=12.47 kvar=600", "load.z.phases=1 kv=7.2"],
)
def test_a_model_that_is_not_the_metered_feeder_is_contradicted(truth, tmp_path):
    master = fork(tmp_path, [truth], (*METERED, "b1 v_pu", "b2 p_kw"))
    details = estimated(load(master)).details
    assert details["fit"]["contradiction"]
    assert details["cautions"][0].startswith(CONTRADICTION)


def test_an_answer_that_misses_good_meters_is_not_blamed_on_the_model(exact):
    details = exact.verify({"p_kw": TRUE_KW | {"y": 300}}).details
    assert not details["fit"]["contradiction"]
    (caution,) = details["cautions"]
    assert caution.startswith("This answer and the meters contradict each other")


def test_a_reversed_meter_is_named_with_its_effect(exact):
    at = next(at for at, meter in enumerate(exact.model.meters) if meter.quantity == "p_kw")
    meters = list(exact.model.meters)
    meters[at] = replace(meters[at], value=-meters[at].value)
    cautions = estimated(changed(exact, meters=tuple(meters))).details["cautions"]
    assert "The worst misfit is p_kw at bus b1 phase a." in cautions[0]
    assert "still count in the estimates: p_kw at bus b1 phase a. Without them" in cautions[1]


def test_an_estimate_on_its_bound_is_named_and_a_fixed_one_is_not(exact):
    capped = changed(exact, unknowns=with_unknown(exact.model, "y", max_kw=890))
    (caution,) = estimated(capped).details["cautions"]
    assert "sits on its bound: y at its upper bound of 890 kW." in caution
    fixed = changed(exact, unknowns=with_unknown(exact.model, "y", min_kw=900, max_kw=900))
    assert estimated(fixed).details["cautions"] == []


def test_a_state_that_a_voltage_limit_holds_back_is_named(exact):
    lowest_pu = min(meter.value for meter in exact.model.meters)
    buses = tuple(replace(bus, min_pu=lowest_pu + 1e-4) for bus in exact.model.feeder.buses)
    cautions = estimated(changed(exact, feeder=replace(exact.model.feeder, buses=buses))).details[
        "cautions"
    ]
    assert any("sits on a limit: bus b2 phase a" in caution for caution in cautions)


def test_unknowns_that_neither_meters_nor_means_fix_are_named():
    weightless = tuple(replace(x, weight=0) for x in builtin("rural85").model.unknowns)
    case = changed(builtin("rural85"), unknowns=weightless)
    (caution,) = case.verify(REFERENCE["rural85"]["solution"]).details["cautions"]
    assert caution.startswith("Nothing fixes")
    blind = edited_case(meters="bus,phase,quantity,value,sigma,weight\n802,a,v_pu,1,0.01,0")
    details = blind.verify(REFERENCE["ieee34"]["solution"]).details
    assert details["cautions"] == [
        "The meters see none of the unknowns, so the estimates only repeat the means."
    ]


@pytest.mark.parametrize("system", REFERENCE)
def test_the_built_in_cases_need_no_caution(system):
    assert builtin(system).verify(REFERENCE[system]["solution"]).details["cautions"] == []


def test_no_command_calls_a_contradicted_fit_just_verified(tmp_path, hbmo_here, capsys):
    master = fork(tmp_path, ["vsource.source.pu=1.01"])
    keys = ("problem=estimation/custom", f"problem.path={master}", "problem.source_sigma_pu=0")
    small = ("runs=1", "budget.evaluations=300", "tracking.enabled=false", "output=out")
    run = hbmo_here("run", *keys, *small, cwd=tmp_path)
    assert "by the independent solver, BUT with" in " ".join(run.stdout.split())
    assert f"CAUTION: {CONTRADICTION}" in run.stdout
    assert CONTRADICTION in run.stderr
    (result,) = json.loads((tmp_path / "out/result.json").read_text())["runs"]
    cautions = result["details"]["cautions"]
    assert "problem.source_sigma_pu=0.05 estimates it" in cautions[0]
    capsys.readouterr()
    assert execute(["evaluate", f"solution={tmp_path / 'out/solution.json'}"]) == 0
    checked = capsys.readouterr()
    assert json.loads(checked.out)["details"]["cautions"] == cautions
    assert all(f"CAUTION: {caution}" in checked.err for caution in cautions)


def read_with(case, errors_sigmas):
    meters = zip(case.model.meters, errors_sigmas, strict=True)
    shifted = tuple(replace(m, value=m.value + error * m.sigma) for m, error in meters)
    return changed(case, meters=shifted)


@pytest.fixture(scope="module")
def metered(tmp_path_factory):
    master = village(tmp_path_factory.mktemp("metered"))
    readings, _ = solve(master, ["load.town.kw=1100 pf=0.95"])
    write_tables(master.parent, readings, {"town": 900, "mill": 600, "farm": 150}, 0.002, 2)
    return load(master)


@pytest.mark.parametrize("seed", range(6))
def test_honest_noise_raises_no_flag_and_a_gross_error_its_own(seed, metered):
    rng = np.random.default_rng(seed)
    errors, bad = (
        rng.standard_normal(len(metered.model.meters)),
        rng.integers(len(metered.model.meters)),
    )
    for expected in ([], [metered.model.meters[bad]]):
        case = read_with(metered, errors)
        solution = case.decode(search(case.problem, 300).genes)
        places = [
            (metered.model.feeder.buses[m.bus].name, "abc"[m.phase], m.quantity) for m in expected
        ]
        found = case.verify(solution).details["suspect_meters"]
        assert [(each["bus"], each["phase"], each["quantity"]) for each in found] == places
        tables = {table.name: table for table in case.tabulate(solution)}
        assert [tuple(row[:3]) for row in tables["residuals"].rows if row[-1]] == places
        assert ("suspect_meters" in tables) == bool(places)
        assert "true_kw" not in tables["estimates"].columns
        errors[bad] += 15


def test_an_unfinished_search_is_not_blamed_on_a_meter():
    case = builtin("rural85")
    means = {"p_kw": {x.name: x.mean_kw for x in case.model.unknowns}}
    assert case.verify(means).details["suspect_meters"] == []
