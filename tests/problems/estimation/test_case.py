import io
import json
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.problem import EstimationProblem
from hbmo_problems.estimation.quality import errors_by_kind
from hbmo_problems.estimation.sweep_kernel import score
from support.estimation_cases import REFERENCE, builtin, edited_case, genes_of
from support.formulas import search

each_system = pytest.mark.parametrize("system", REFERENCE)
BEST = REFERENCE["ieee34"]["solution"]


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


@each_system
def test_default_search_reaches_the_best_known(system):
    ledger = search(builtin(system).problem, builtin(system).default_evaluations)
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(REFERENCE[system]["objective"], rel=1e-3)


def test_the_search_is_given_nothing_of_the_truth():
    model = builtin("ieee34").model
    blind = EstimationProblem(replace(model, true_kw={}))
    assert pickle.dumps(blind) == pickle.dumps(EstimationProblem(model))


def test_read_only_arrays_need_no_second_compilation():
    problem, buffers = builtin("ieee34").problem, []
    pickled = pickle.dumps(problem, protocol=5, buffer_callback=buffers.append)
    arrived = pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])
    genes = problem.guess(3, np.random.default_rng(0))
    genes.flags.writeable = False
    assert np.array_equal(arrived.evaluate(genes).objective, problem.evaluate(genes).objective)
    assert len(score.signatures) == 1


@pytest.mark.parametrize(
    ("data", "phrases"),
    [
        ([1], ["not a list"]),
        ({}, ["p_kw is missing"]),
        ({"p_kw": [1]}, ["p_kw is a list"]),
        ({"solution": BEST}, ["more than a solution"]),
        (
            {"p_kw": {"G1": "5", "G2": float("nan"), "G3": True, "l2": 1}, "q": 1},
            ['G1 is "5"', "G2 is NaN", "G3 is true", "Did you mean L2?", "for L2, L10", 'key "q"'],
        ),
    ],
)
def test_a_malformed_solution_is_refused_with_all_its_faults(data, phrases):
    with pytest.raises(InputError) as error:
        builtin("ieee34").read_solution(data, "mine.json")
    assert all(fault.startswith("mine.json: ") for fault in error.value.faults)
    assert all(phrase in str(error.value) for phrase in phrases)


@pytest.mark.parametrize(("scale", "has_state"), [(1, True), (0, True), (1e9, False)])
def test_any_solution_has_tables_and_a_plot(scale, has_state):
    case = builtin("ieee34")
    solution = {"p_kw": {name: scale * p_kw for name, p_kw in BEST["p_kw"].items()}}
    tables = {table.name: table for table in case.tabulate(solution)}
    assert ("residuals" in tables) == has_state
    assert [row[2] for row in tables["estimates"].rows] == list(solution["p_kw"].values())
    assert all(len(row) == len(table.columns) for table in tables.values() for row in table.rows)
    figure = Figure(layout="constrained")
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes) == 1 + has_state


def test_names_stay_text_and_no_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = 'Süd 1.2 "$x^$" ! kw=5'
    case = edited_case(generators=("G1", name), unknowns=("G1", name), regulators=("R1", name))
    solution = case.decode(genes_of(builtin("ieee34"), BEST)[0])
    assert case.verify(solution).objective == builtin("ieee34").verify(BEST).objective
    figure = Figure(layout="constrained")
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert not list(tmp_path.iterdir())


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
in_background()
import opendssdirect
opendssdirect.Command("new circuit.mine")
verify()
in_background()
assert opendssdirect.Circuit.Name() == "mine" and os.getcwd() == here
"""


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
