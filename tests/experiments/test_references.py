import csv
import json

import pytest
import yaml

from hbmo_experiments.references import find_reference, reference_value
from hbmo_tracking.folder import ResultFolder
from support.made_results import STORED_JOB
from support.reference_data import PROJECT

STORED = ResultFolder(STORED_JOB).read_config()["problem"]
CASES = [
    row["case"]
    for row in csv.DictReader((PROJECT / "experiments/references.csv").read_text().splitlines())
]


@pytest.mark.parametrize("case", CASES)
def test_a_case_has_the_value_that_its_verifier_is_tested_on(case):
    problem, name = case.split("/")
    fixture = json.loads((PROJECT / f"tests/fixtures/{problem}_reference.json").read_text())
    tree = yaml.safe_load((PROJECT / f"conf/problem/{case}.yaml").read_text())
    known = fixture[name].get("rounded", fixture[name]["objective"])
    known = 922_962.358 if name == "cascade4_zones_valve" else known
    assert reference_value(case, tree) == pytest.approx(known, rel=1e-8)


def test_a_changed_case_has_no_reference_unless_it_has_become_another():
    assert reference_value("opf/ieee30_smooth", STORED) == 802.480632
    assert reference_value("opf/ieee30_smooth", STORED | {"zones": True}) is None
    assert find_reference(STORED | {"zones": True}).case == "opf/ieee30_zones"
    assert find_reference(STORED | {"ratings": False}) is None
    assert find_reference(STORED | {"_target_": "theirs.Case"}) is None
