"""What the verdict says of a fit, on readings that OpenDSS made."""

import json
from dataclasses import replace

import pytest
from scipy import stats

from hbmo_experiments.cli import execute
from support.estimation_cases import REFERENCE, builtin, edited_case
from support.metered_feeders import METERED, TRUE_KW, changed, estimated, fork, noisy_verdicts
from support.opendss_models import load

CONTRADICTION = "The model and the meters contradict each other"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return load(fork(tmp_path_factory.mktemp("fork"))).model


def with_unknown(model, name, **fields):
    return tuple(replace(x, **fields) if x.name == name else x for x in model.unknowns)


@pytest.mark.parametrize(("weights", "freedom"), [((1, 1), 12), ((10, 0.1), 12), ((1, 0), 9)])
def test_honest_noise_gives_a_chi_square_distribution(weights, freedom, model):
    """So the test raises false alarms at its stated rate, whatever that is."""
    found = list(noisy_verdicts(model, 40, weights))
    assert [details["cautions"] for details in found] == [[]] * 40
    fits = [details["fit"] for details in found]
    assert {fit["degrees_of_freedom"] for fit in fits} == {freedom}
    values = [fit["chi_square"] for fit in fits]
    assert stats.kstest(values, stats.chi2(freedom).cdf).pvalue > 0.01
    assert [fit["p_value"] for fit in fits] == pytest.approx(stats.chi2.sf(values, freedom))


def test_with_weights_of_one_chi_square_is_the_least_objective(model):
    result = estimated(changed(model))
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


def test_an_answer_that_misses_good_meters_is_not_blamed_on_the_model(model):
    details = changed(model).verify({"p_kw": TRUE_KW | {"y": 300}}).details
    assert not details["fit"]["contradiction"]
    (caution,) = details["cautions"]
    assert caution.startswith("This answer and the meters contradict each other")


def test_a_reversed_meter_is_named_with_its_effect(model):
    at = next(at for at, meter in enumerate(model.meters) if meter.quantity == "p_kw")
    meters = list(model.meters)
    meters[at] = replace(meters[at], value=-meters[at].value)
    cautions = estimated(changed(model, meters=tuple(meters))).details["cautions"]
    assert "The worst misfit is p_kw at bus b1 phase a." in cautions[0]
    assert "still count in the estimates: p_kw at bus b1 phase a. Without them" in cautions[1]


def test_an_estimate_on_its_bound_is_named_and_a_fixed_one_is_not(model):
    capped = changed(model, unknowns=with_unknown(model, "y", max_kw=890))
    (caution,) = estimated(capped).details["cautions"]
    assert "sits on its bound: y at its upper bound of 890 kW." in caution
    fixed = changed(model, unknowns=with_unknown(model, "y", min_kw=900, max_kw=900))
    assert estimated(fixed).details["cautions"] == []


def test_a_state_that_a_voltage_limit_holds_back_is_named(model):
    lowest_pu = min(meter.value for meter in model.meters)
    buses = tuple(replace(bus, min_pu=lowest_pu + 1e-4) for bus in model.feeder.buses)
    cautions = estimated(changed(model, feeder=replace(model.feeder, buses=buses))).details[
        "cautions"
    ]
    assert any("sits on a limit: bus b2 phase a" in caution for caution in cautions)


def test_unknowns_that_neither_meters_nor_means_fix_are_named():
    weightless = tuple(replace(x, weight=0) for x in builtin("rural85").model.unknowns)
    case = changed(builtin("rural85").model, unknowns=weightless)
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
