import csv
import json
from dataclasses import replace

import pytest

from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import TradeoffPoint
from hbmo_tracking.report.analysis import analyse
from hbmo_tracking.report.grouping import read_results
from hbmo_tracking.report.writing import write_report
from support.made_results import made_job


def made_front(path, name, points, hypervolume):
    folder = ResultFolder(made_job(path, [-hypervolume] * 6, name))
    labels = {"a": "cost ($)", "b": "loss (MW)"}
    folder.write_job(replace(folder.read_job(), tradeoffs=labels, objective_label="-hypervolume"))
    front = [TradeoffPoint(dict(zip(labels, p, strict=True)), {}, True) for p in points]
    for record in list(folder.read_runs(6)):
        folder.write_run(replace(record, result=replace(record.result, tradeoffs=front)))


def test_the_larger_hypervolume_wins_and_igd_plus_is_to_the_joint_front(tmp_path):
    # Up to (30, 3). The ends alone miss the middle point by half a range.
    made_front(tmp_path / "jobs/ends", "ends", [(0, 2), (20, 0)], 50)
    made_front(tmp_path / "jobs/whole", "whole", [(0, 2), (10, 1), (20, 0)], 60)
    write_report(analyse(read_results([tmp_path / "jobs"])), report := tmp_path / "report")
    (problem,) = json.loads((report / "comparison.json").read_text())["problems"]
    assert problem["verdict"].startswith("whole won, with a median hypervolume of 60.0")
    whole, ends = problem["algorithms"]
    assert (whole["hypervolumes"], whole["median_igd_plus"]) == ([60] * 6, 0)
    assert ends["median_igd_plus"] == pytest.approx(0.5 / 3)
    with (report / "tables/runs.csv").open() as file:
        assert {float(row["hypervolume"]) for row in csv.DictReader(file)} == {50, 60}
    for table in ("summary", "fronts"):
        text = (report / f"tables/1_toy_{table}.tex").read_text()
        assert "60.00000}" in text
        assert "50.00000}" not in text
    assert (report / "figures/1_toy_fronts.pdf").exists()
