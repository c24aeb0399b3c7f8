import csv
import json
import shutil
from xml.etree import ElementTree

import pytest
import yaml
from PIL import Image

from hbmo_experiments.cli import execute
from hbmo_tracking.study import (
    ProblemVerdict,
    StudyFolder,
    StudyProblem,
    StudyRecord,
    TrialRecord,
    Tuning,
    VerdictSide,
)
from support.browser import coloured_pixels, opened
from support.commands import UNTRACKED, files_of, refusal
from support.made_results import STORED_JOB, made_job

SCRIPT = "<script>alert(1)</script>"
NAMES = (SCRIPT, "=1+1", "a_b & 5%", r"_$\frac$ {x} 蜂")


def report(*folders, output):
    assert execute(["report", *map(str, folders), f"output={output}"]) == 0
    return json.loads((output / "comparison.json").read_text(encoding="utf-8"))


def made_study(path, trials, state):
    path.mkdir()
    folder, problem = StudyFolder(path), StudyProblem(SCRIPT, "cost", "hash", 100, False)
    folder.write_study(StudyRecord(path.name, 0, "=1+1", [problem], {}, "cpu", state))
    for n in range(trials):
        end = "pruned" if n == 1 else "complete"
        folder.write_trial(
            TrialRecord(n, {"algorithm.size": 10 + n}, end, {2: 1 / (2 + n)}, [], 0, 1)
        )
    sides = (
        VerdictSide(0, {"algorithm.size": 10}, [2.0]),
        VerdictSide(2, {"algorithm.size": 12}, [1.0]),
    )
    meeting = ProblemVerdict(SCRIPT, False, [2.0], [1.0], 1.0, 1.0, 1.0, "no difference", [])
    folder.write_tuning(
        Tuning("de", "It did not help.", 1.0, *sides, {"algorithm.size": 1}, 7, [meeting])
    )
    return path


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    root = tmp_path_factory.mktemp("hostile")
    for place, name in enumerate(NAMES):
        objectives = [100 + 10 * place + run for run in range(10)]
        job = made_job(root / f"a{place}", objectives, name, problem=SCRIPT)
        Image.new("RGB", (60, 40), "red").save(job / "solution.png")
        made_job(root / f"b{place}", [None], name, problem="=1+1")
    made_study(root / "study", 3, "finished")
    report(root, output=root / "report")
    return root / "report"


def test_a_browser_draws_every_chart_with_no_error_no_request_and_names_as_text(hostile):
    with opened(hostile / "report.html") as (page, faults):
        pixels = coloured_pixels(page)
        assert len(pixels) == 9
        assert min(pixels) > 20
        names = page.locator("#problem-1 .summary td:first-child").all_inner_texts()
        assert tuple(names) == NAMES
        assert page.locator("script").count() == 0
        study = page.inner_text("#study-1")
        assert "It did not help. The only parameter tuned is algorithm.size." in study
        assert "score is its number of infeasible runs" in study
        assert page.inner_text("#problem-1 h2 + p").startswith(f"{SCRIPT} won")
        links = page.evaluate("[...document.links].map(link => link.getAttribute('href'))")
    assert faults == []
    assert all((hostile / link).is_file() for link in links if not link.startswith("#"))


def test_names_stay_text_in_csv(hostile):
    for path in hostile.glob("tables/*.csv"):
        rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
        assert not any(cell.startswith("=") for row in rows for cell in row)
    rows = csv.DictReader((hostile / "tables/summary.csv").read_text(encoding="utf-8").splitlines())
    assert [(row["algorithm"], row["median"]) for row in rows][:3] == [
        (SCRIPT, "104.5"),
        ("'=1+1", "114.5"),
        ("a_b & 5%", "124.5"),
    ]


def test_names_stay_text_in_latex(hostile):
    text = (hostile / "tables/standings.tex").read_text(encoding="utf-8")
    assert r"\textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{} & " in text
    assert r"a\_b \& 5\% & 1 &" in text
    assert r"\_\$\textbackslash{}frac\$ \{x\} 蜂 & 0 &" in text


@pytest.mark.parametrize(
    "kind", ["objective", "convergence", "targets", "boxes", "critical_difference"]
)
def test_names_stay_text_in_figures(hostile, kind):
    (path,) = hostile.glob(f"figures/*{kind}.svg")
    text = "".join(ElementTree.parse(path).getroot().itertext())
    assert all(name in text for name in NAMES)
    pdf = path.with_suffix(".pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf


def test_a_problems_tables_hold_that_problem_alone(hostile):
    (own,) = hostile.glob("tables/2_*_summary.tex")
    assert "=1+1: cost" in own.read_text(encoding="utf-8")
    assert "104.5" not in own.read_text(encoding="utf-8")
    (other,) = hostile.glob("tables/1_*_summary.tex")
    assert r"\textbf{104.5000}" in other.read_text(encoding="utf-8")


def test_the_user_labels_algorithms_problems_and_swept_keys(tmp_path):
    for size in (10, 20):
        made_job(tmp_path / f"jobs/{size}", [size], algorithm={"size": size})
    made_job(tmp_path / "jobs/other", [30], "pso")
    labels = ("labels.de=DE", "labels.de (size=20)=DE, N=20", "labels.algorithm.size=wolves")
    found = report(tmp_path / "jobs", *labels, "labels.toy=Toy", output=tmp_path / "out")
    (problem,) = found["problems"]
    assert problem["problem"] == "Toy"
    assert [a["algorithm"] for a in problem["algorithms"]] == ["DE (size=10)", "DE, N=20", "pso"]
    assert ">wolves<" in (tmp_path / "out/figures/sweep_1.svg").read_text(encoding="utf-8")


def test_an_unfinished_study_shows_its_history_and_no_stale_verdict(tmp_path, capsys):
    found = report(made_study(tmp_path / "study", 2, "stopped"), output=tmp_path / "out")
    assert (len(found["studies"][0]["trials"]), found["studies"][0]["tuning"]) == (2, None)
    assert (tmp_path / "out/figures/study_1_history.svg").is_file()
    assert "is not finished" in capsys.readouterr().err


def test_a_stored_job_has_its_reference_and_pools_with_one_that_has_more_keys(tmp_path, capsys):
    older = shutil.copytree(STORED_JOB, tmp_path / "seed=1")
    config = yaml.safe_load((older / "config.yaml").read_text())
    del config["problem"]["emergency_vmin_pu"], config["islands"]["migrants"]
    (older / "config.yaml").write_text(yaml.safe_dump(config | {"seed": 1}))
    (older / "job.json").write_text((older / "job.json").read_text().replace("661d8d", "older"))
    (problem,) = report(STORED_JOB, older, output=tmp_path / "out")["problems"]
    assert problem["baseline"] == {"objective": 802.480632, "kind": "best known", "gap_unit": "%"}
    assert [algorithm["runs"] for algorithm in problem["algorithms"]] == [2]
    assert "2 of 2" in capsys.readouterr().out


def test_only_an_earlier_report_is_overwritten(tmp_path, capsys):
    a, b = (made_job(tmp_path / name, [None], name) for name in "ab")
    out = tmp_path / "out"
    report(a, b, output=out)
    (out / "tables/mine.csv").write_text("mine")
    (out / "tables/summary.tex").write_text("edited")
    report(a, output=out)
    assert [path.read_text() for path in out.rglob("*.kept*")] == ["edited"]
    assert not (out / "tables/mann_whitney.csv").exists()
    (out / "tables/mann_whitney.csv").write_text("mine")
    assert "tables/mann_whitney.csv" in refusal(capsys, "report", a, b, f"output={out}")
    assert {(out / f"tables/{name}.csv").read_text() for name in ("mine", "mann_whitney")} == {
        "mine"
    }
    (a / "report.html").write_text("mine")
    assert "no earlier report made" in refusal(capsys, "report", a, f"output={a}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give the folders"),
        (["absent"], "There is no folder absent"),
        (["job/job.json"], "is a file"),
        (["job", "empty"], "empty holds no job.json"),
        (["begun"], "no finished run"),
        (["job", "ouput=x"], "Did you mean output?"),
        (["job", "labels.dee=DE"], "Did you mean de?"),
        (["job", "labels={de:DE}"], "as in labels.de=DE"),
        (["job", "labels.de="], "is empty"),
        (["job", "other", "labels.de=pso"], "de and pso would share the label pso"),
        (["job", "output=job/job.json"], "is a file"),
    ],
)
def test_bad_input_is_refused(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    made_job(tmp_path / "job", [1])
    made_job(tmp_path / "other", [1], "pso")
    made_job(tmp_path / "begun", [], runs=4, state="running")
    (tmp_path / "empty").mkdir()
    assert message in refusal(capsys, "report", *arguments)
    assert not (tmp_path / "outputs").exists()


def test_the_plot_of_a_job_without_plots_is_drawn_from_its_input(tmp_path, hbmo_here, capsys):
    assert execute(["init", "expansion/park6", "tables"]) == 0
    keys = ("problem=expansion/custom", "problem.path=tables", "runs=1", "budget.evaluations=300")
    hbmo_here("run", *keys, UNTRACKED, "output=job", cwd=tmp_path)
    before = files_of(tmp_path / "job")
    report("job", output=tmp_path / "drawn")
    assert 'alt="The best solution"' in (tmp_path / "drawn/report.html").read_text()
    assert files_of(tmp_path / "job") == before
    assert not list(tmp_path.glob("job/*.png"))

    shutil.rmtree("tables")
    report("job", output=tmp_path / "undrawn")
    assert 'alt="The best solution"' not in (tmp_path / "undrawn/report.html").read_text()
    assert "plots=true" in capsys.readouterr().err
