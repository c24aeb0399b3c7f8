import shutil

import pytest

from hbmo_tracking.folder import FolderError
from hbmo_tracking.report.analysis import analyse
from hbmo_tracking.report.grouping import read_results
from hbmo_tracking.report.page import compose_page
from support.made_results import STORED_JOB, made_job


def groups_in(*folders):
    problems = read_results(folders).problems
    return {p.label: {group.label: group.objectives for group in p.groups} for p in problems}


def warnings_of(folder):
    return "\n".join(analyse(read_results([folder])).warnings)


def test_seeds_are_pooled_and_a_repeated_run_counts_once(tmp_path):
    first = made_job(tmp_path / "a", [1, 2])
    made_job(tmp_path / "deep/down/b", [3], seed=1)
    shutil.copytree(first, tmp_path / "copy")
    made_job(tmp_path / "0 rerun", [9, 2, 4])
    (tmp_path / "loop").symlink_to(tmp_path)
    assert groups_in(tmp_path, first, first) == {"toy": {"de": [1, 2, 4, 3]}}
    assert "4 of 8 runs repeat" in warnings_of(tmp_path)
    assert "In 1 the answer differs" in warnings_of(tmp_path)


def test_inputs_are_told_apart_by_content_and_settings_not_by_name_or_place(tmp_path):
    mine = {"problem": "custom", "input_name": "net.m"}
    made_job(tmp_path / "a", [1], **mine, input_hash="aa", settings={"path": "/here"})
    made_job(tmp_path / "b", [2], **mine, input_hash="aa", settings={"path": "/there"}, seed=1)
    made_job(tmp_path / "c", [3], **mine, input_hash="bb")
    made_job(tmp_path / "d", [4], settings={"zones": True})
    made_job(tmp_path / "e", [5], settings={"zones": False})
    assert groups_in(tmp_path) == {
        "custom (net.m) (input=aa)": {"de": [1, 2]},
        "custom (net.m) (input=bb)": {"de": [3]},
        "toy (zones=true)": {"de": [4]},
        "toy (zones=false)": {"de": [5]},
    }


def test_namesakes_get_labels_that_say_how_they_differ(tmp_path):
    made_job(tmp_path / "a", [1], algorithm={"size": 10, "rate": 1})
    made_job(tmp_path / "b", [2], algorithm={"size": 20, "rate": 1})
    made_job(tmp_path / "c", [3], "hbmo")
    made_job(tmp_path / "d", [4], "hbmo", islands={"count": 4})
    made_job(tmp_path / "e", [5], "hbmo", islands={"topology": "star"}, seed=1)
    made_job(tmp_path / "f", [6], "pso")
    made_job(tmp_path / "g", [7], "pso", evaluations=5000)
    assert groups_in(tmp_path)["toy"] == {
        "de (size=10)": [1],
        "de (size=20)": [2],
        "hbmo (islands=1)": [3, 5],
        "hbmo (islands=4)": [4],
        "pso (evaluations=1000)": [6],
        "pso (evaluations=5000)": [7],
    }
    assert "Unequal budgets" in warnings_of(tmp_path)
    assert "Too few runs" in warnings_of(tmp_path)


def test_one_config_under_two_names_is_one_algorithm(tmp_path):
    made_job(tmp_path / "a", [1], "mine", algorithm={"size": 10})
    made_job(tmp_path / "b", [2], "yours", algorithm={"size": 10}, seed=1)
    assert groups_in(tmp_path) == {"toy": {"mine = yours": [1, 2]}}


def test_an_algorithm_tuned_for_each_problem_keeps_its_name(tmp_path):
    made_job(tmp_path / "a", [1], "tuned", problem="a", algorithm={"size": 10})
    made_job(tmp_path / "b", [2], "tuned", problem="b", algorithm={"size": 20}, evaluations=50)
    assert groups_in(tmp_path) == {"a": {"tuned": [1]}, "b": {"tuned": [2]}}
    assert "tuned has different settings" in warnings_of(tmp_path)


def test_stopped_disputed_unchecked_and_damaged_runs_are_all_owned_up_to(tmp_path):
    made_job(tmp_path / "a", [1, 2, 3, 4], runs=9, state="stopped", verified={0: False, 1: None})
    (tmp_path / "a/runs/0003.json").write_text("{")
    (made_job(tmp_path / "b", [1], "pso") / "config.yaml").write_text("runs: many")
    assert groups_in(tmp_path) == {"toy": {"de": [None, 2, 3]}}
    warnings = warnings_of(tmp_path)
    assert "is stopped, with 3 of 9 runs done" in warnings
    assert "disputes runs of de (1)" in warnings
    assert "No independent solver checked the runs of de" in warnings
    assert "0003.json is damaged" in warnings
    assert "config.yaml is missing or damaged" in warnings


def test_a_stored_job_reads_the_same_without_its_runs_folder(tmp_path):
    shutil.copytree(STORED_JOB, tmp_path / "bare", ignore=shutil.ignore_patterns("runs"))
    whole, bare = (analyse(read_results([path])).problems[0] for path in (STORED_JOB, tmp_path))
    assert whole.summaries == bare.summaries
    assert whole.summaries["hbmo+niknam"].best == pytest.approx(802.48, abs=0.1)
    (tmp_path / "bare/convergence.csv").write_text("run,evaluations,objective,violation\n")
    with pytest.raises(FolderError, match="run 0 does not end as"):
        read_results([tmp_path])


def test_a_namesake_that_meets_no_other_keeps_its_plain_name(tmp_path):
    for size in (10, 20):
        made_job(tmp_path / str(size), [1], problem="a", algorithm={"size": size})
    made_job(tmp_path / "apart", [1], problem="b", algorithm={"size": 30, "rate": 1})
    made_job(tmp_path / "long", [1], problem="a", algorithm={"size": 10}, evaluations=2000)
    assert groups_in(tmp_path) == {
        "a": {
            "de (size=10, evaluations=1000)": [1],
            "de (size=10, evaluations=2000)": [1],
            "de (size=20)": [1],
        },
        "b": {"de": [1]},
    }


def test_the_verifiers_cautions_are_among_the_warnings_on_the_page(tmp_path):
    details = {0: {"cautions": ["Bus 9 is dark."]}, 1: {"cautions": ["Bus <b> is dark."]}}
    made_job(tmp_path / "a", [2, 1, 3], details=details)
    (tmp_path / "a/solution").mkdir()
    (tmp_path / "a/solution/switching.csv").write_text("step,remark\n1,\n2,NOT SAFE: line 4\n")
    page = compose_page(analyse(read_results([tmp_path]))).html
    assert "toy: The best answer needs care. Bus &lt;b&gt; is dark." in page
    assert "finds switching step 2 NOT SAFE" in page
    assert "Runs of de (1) have cautions of their own" in page
