"""Jobs that search for a front, from the keys to the files."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from hbmo.budget import StopReason
from hbmo.front import Front, covers
from hbmo.tradeoffs.measures import hypervolume
from hbmo_experiments.cli import execute
from hbmo_experiments.jobs.verification import disagreement, verified_again, verified_result
from hbmo_problems.dispatch.inputs import EMISSIONS
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.study import StudyFolder
from support.commands import UNTRACKED, refusal, result_of
from support.fronts import BISWAS, FEEDER, case_of, own, points_of, searched, values_of
from support.searches import composed

GAING = ("problem=dispatch/gaing15", "problem.tradeoffs=[loss,cost]")


def result_for(problem, evaluations=300):
    ledger = searched(problem, evaluations).ledger
    return verified_result(case_of(*problem), 0, ledger, StopReason.EVALUATIONS)


@pytest.fixture(scope="module")
def job(hbmo_here, tmp_path_factory):
    root = tmp_path_factory.mktemp("front")
    keys = (*GAING, "budget.evaluations=600", "runs=2", UNTRACKED, "output=job", "plots=true")
    return root / "job", hbmo_here("run", *keys, cwd=root).stdout


def test_the_folder_holds_the_best_runs_front_and_its_best_compromise(job):
    folder, printed = job
    points, result = points_of(folder), result_of(folder)
    values, best = values_of(points), result["runs"][result["best_run"]]
    assert [list(point) for point in points] == [["objectives", "solution", "verified"]] * len(
        points
    )
    assert all(list(p["objectives"]) == ["loss", "cost"] and p["verified"] for p in points)
    assert covers(values, values).sum() == len(points) > 2
    reference = ResultFolder(folder).read_config()["problem"]["reference_point"]
    assert best["objective"] == -hypervolume(values, np.array(reference))
    assert best["objective"] == min(run["objective"] for run in result["runs"])
    levels = ((values.max(axis=0) - values) / np.ptp(values, axis=0)).min(axis=1)
    assert json.loads((folder / "solution.json").read_text()) == points[levels.argmax()]["solution"]
    with (folder / "tradeoffs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["max_min"] for row in rows].index("yes") == levels.argmax()
    assert float(rows[-1]["p_mw.1.15"]) == points[-1]["solution"]["p_mw"][0][14]
    assert (folder / "tradeoffs.png").stat().st_size
    assert f"{len(points)} of them verified" in printed


def test_a_front_beyond_its_reference_point_is_a_caution():
    assert "cautions" not in result_for(GAING).details
    result = result_for((*GAING, "problem.reference_point=[1,1]"))
    count = len(result.tradeoffs)
    assert f"leaves out {count} of the front's {count} points" in result.details["cautions"][0]


def test_a_point_of_the_front_can_be_evaluated_as_it_stands(job, capsys):
    folder, point = job[0], points_of(job[0])[0]
    (folder / "point.json").write_text(json.dumps(point))
    assert execute(["evaluate", f"solution={folder / 'point.json'}"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["objectives"] == pytest.approx(point["objectives"], rel=1e-9)


def test_a_lost_front_is_rebuilt_and_a_finished_one_extended(job, hbmo_here, tmp_path):
    keys = (*GAING, "budget.evaluations=600", "runs=1", UNTRACKED, "output=job")
    hbmo_here("run", *keys, cwd=tmp_path)
    points, (before,) = points_of(tmp_path / "job"), result_of(tmp_path / "job")["runs"]
    assert points == result_of(job[0])["runs"][0]["tradeoffs"]
    (tmp_path / "job/tradeoffs.json").unlink()
    hbmo_here("run", *keys, cwd=tmp_path)
    assert points_of(tmp_path / "job") == points
    hbmo_here("resume", "job", "budget.evaluations=1500", cwd=tmp_path)
    (after,) = result_of(tmp_path / "job")["runs"]
    assert after["evaluations"] == 1500
    assert after["objective"] < before["objective"]


@pytest.mark.parametrize(
    "problem",
    [
        (BISWAS[0], "problem.tradeoffs=[losses,voltage_deviation,cost,emission]"),
        (BISWAS[0], "problem.tradeoffs=[support.fronts:line_mvar,cost]"),
        ("problem=dispatch/day5", "problem.tradeoffs=[cost,loss]"),
        FEEDER,
        own("Checked"),
    ],
)
def test_the_verifier_confirms_each_objective_under_the_name_that_the_key_gave(problem):
    case, ledger = case_of(*problem), searched(problem, 700).ledger
    ends = Front(ledger.front.genes[[0, -1]], ledger.front.criteria[[0, -1]])
    result = verified_result(case, 0, replace(ledger, front=ends), StopReason.EVALUATIONS)
    assert (result.verified, result.feasible) == (True, True)
    if problem[1].startswith("problem.tradeoffs"):
        assert ",".join(result.tradeoffs[0].objectives) == problem[1].partition("[")[2][:-1]
    genes = case.problem.space.sample(9, np.random.default_rng(0))
    whole = case.problem.evaluate(genes).criteria
    for rows in (slice(5, 6), slice(0, 0)):
        assert np.array_equal(case.problem.evaluate(genes[rows].copy()).criteria, whole[rows])


def test_on_a_large_network_the_barrier_method_solves_the_weighted_sums():
    problem = ("problem=opf/biswas118", "problem.tradeoffs=[loss,cost]")
    ledger = searched(problem, 30_000, 0, "algorithm.nursing.workers.sqp=null").ledger
    assert ledger.front.criteria[:, 1].min() == pytest.approx(134_928.98, rel=1e-4)
    assert ledger.front.criteria[:, 0].min() < 17


def test_a_study_judges_its_trials_by_hypervolume(hbmo_here, tmp_path):
    keys = ("algorithm=nsga2", "budget.evaluations=200", "tune.trials=2", "tune.runs=1", "runs=1")
    printed = hbmo_here("tune", *GAING, *keys, UNTRACKED, "output=study", cwd=tmp_path).stdout
    first, second = trials = StudyFolder(tmp_path / "study").read_trials()
    volumes = [-trial.runs[0].objective for trial in trials]
    assert min(volumes) > 0
    assert (first.score < second.score) == (volumes[0] > volumes[1])
    assert "hypervolume" in printed


def test_one_disputed_point_leaves_the_run_not_verified():
    result = result_for(own("Checked", misread=0.01))
    assert result.verified is False
    assert all(p.verified == (p.solution["x0"] <= 0.8) for p in result.tradeoffs)
    assert "NOT verified, in" in disagreement(result)
    assert verified_again(case_of(*own("Checked")), result).verified is True


def test_a_problem_with_no_feasible_point_has_an_infeasible_answer_and_no_front():
    result = result_for(own("Checked", floor=2))
    assert (result.feasible, result.verified, result.tradeoffs) == (False, True, [])


def test_the_key_picks_among_a_users_objectives_or_names_them():
    picked = case_of(*own("Dtlz2"), "problem.tradeoffs=[f3,f1]")
    genes = picked.problem.space.sample(3, np.random.default_rng(0))
    whole = case_of(*own("Dtlz2")).problem.evaluate(genes).criteria
    assert np.array_equal(picked.problem.evaluate(genes).criteria, whole[:, [2, 0]])
    of_pymoo = ("problem=python", "problem.target=pymoo.problems.multi:TNK")
    assert case_of(*of_pymoo).tradeoffs.names == ("f1", "f2")
    named = case_of(*of_pymoo, "problem.tradeoffs=[x,y]")
    assert named.tradeoffs.names == ("x", "y")
    assert named.problem.space.upper.tolist() == [np.pi, np.pi]


def test_a_fleets_emissions_are_read_searched_and_annealed(hbmo_here, tmp_path):
    units = tmp_path / "units.csv"
    head = "unit,pmin_mw,pmax_mw,a_usd_per_mw2h,b_usd_per_mwh,valve_d_usd_per_h,valve_e_rad_per_mw"
    rows = ["coal,0,100,0.001,1,5,0.1,1,0.5,0.01,,", "gas,0,100,0.001,3,5,0.1,,0.1,,,"]
    units.write_text("\n".join([f"{head},{','.join(EMISSIONS)}", *rows, "hydro,0,9,,4,,,,,,,"]))
    (tmp_path / "hours.csv").write_text("hour,load_mw\n1,100\n")
    keys = ("problem=dispatch/custom", f"problem.path={tmp_path}")
    fleet = (*keys, "problem.tradeoffs=[emissions,cost]")
    result, case = result_for(fleet, 1000), case_of(*fleet)
    assert result.verified
    assert "no emissions are given for unit hydro" in case.warnings[0]
    assert result.tradeoffs[0].objectives["emissions"] == pytest.approx(1 + 0.1 * 91, rel=1e-6)
    weights, rng = np.array([2.0, 0.5]), np.random.default_rng(0)
    priced = case.problem.neighbourhood_along(weights).anneal(np.array([50, 45, 5.0]), 1.0, 50, rng)
    assert priced.objective == pytest.approx(
        case.problem.evaluate(priced.genes[None]).criteria[0] @ weights
    )
    units.write_text(units.read_text().replace("0.01,,", "0.01,0.0002,2.857"))
    with pytest.raises(InputError, match="divide one that is per unit"):
        composed(*keys).problem.load()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ((BISWAS[0], "problem.tradeoffs=[cost]"), "from 2 to 20"),
        ((BISWAS[0], "problem.tradeoffs=[loss,losses]"), "twice"),
        ((BISWAS[0], "problem.tradeoffs=[cost,emisions]"), "Did you mean emissions?"),
        ((*BISWAS, "problem.objective=loss"), "in place of objective"),
        ((*BISWAS, "problem.reference_point=[900]"), "for each of cost, emissions"),
        ((BISWAS[0], "problem.reference_point=[900,1]"), "problem.tradeoffs"),
        ((*GAING, "algorithm=de"), "minimises one objective"),
        ((*GAING, "algorithm=niknam"), "minimises one objective"),
        ((GAING[0], "problem.tradeoffs=[cost,emissions]"), "no unit of gaing15 has coefficients"),
        (("problem=dispatch/sinha13", GAING[1]), "does not depend on the outputs"),
        ((FEEDER[0], "problem.tradeoffs=[loss,switch_operations]"), "Did you mean loss_kw?"),
        ((*own("Dtlz2"), "problem.tradeoffs=[f1,f4]"), "no objective 'f4'"),
        ((*own("Dtlz2"), "problem.reference_point=[1]"), "Error: problem.reference_point must"),
    ],
)
def test_a_mistake_is_refused_with_its_cure(keys, words, capsys, tmp_path):
    assert words in " ".join(refusal(capsys, "run", *keys, f"output={tmp_path / 'job'}").split())
    assert not (tmp_path / "job").exists()
