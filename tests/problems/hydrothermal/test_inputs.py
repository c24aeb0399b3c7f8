import shutil

import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.hydrothermal.inputs import model_from
from hbmo_problems.tables import CsvFolder
from support.hydrothermal_cases import builtin_case
from support.reference_data import PROJECT

FAULTS = [
    ("plants", "H4,,,", "H4,H1,1,", "water flows in a circle, H1 to H3 to H4 to H1"),
    ("plants", "H4,,,", "H4,H4,0,", "circle, H4 to H4"),
    ("plants", "H4,,,", "H4,,2,", "travel_time_h has no downstream_plant"),
    ("plants", "H1,H3,2", "H1,H3,", "row 2 (plant H1): travel_time_h is empty"),
    ("plants", "H1,H3,2", "H1,H3,1.5", "whole number"),
    ("plants", "H1,H3", "H1,H9", "H9 is not in plants.csv"),
    ("plants", "100,120,5", "100,160,5", "volume_end_1e4m3 160 is outside the volume limits"),
    ("plants", "170,10,30", "170,30,10", "swapped"),
    ("hours", "\n7,1650", "\n25,1650", "hour 7 is missing"),
    ("hours", "7,1650", "7,much", "load_mw is 'much'"),
    ("thermal", "0.085", "0.085\nT2,0,900,0,0,0,5,85", "valve points are more than"),
    ("zones", "H1,8,9", "H1,8,9\nH1,8.5,10", "overlaps"),
    ("zones", "H1,8,9", "H1,4,16", "leaves nothing"),
    ("zones", "H1,8,9", "H1,80,90", "lies outside"),
]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(PROJECT / "problems/hydrothermal/data/cascade4", tmp_path / "tables")


def read(folder):
    return model_from(CsvFolder(folder), {})[0]


def faults_after(folder, edits):
    for table, old, new, _ in edits:
        path = folder / f"{table}.csv"
        path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError) as caught:
        read(folder)
    return caught.value.faults


@pytest.mark.parametrize("edit", FAULTS, ids=lambda edit: edit[3])
def test_one_mistake_gives_one_fault_that_names_its_table(folder, edit):
    (fault,) = faults_after(folder, [edit])
    assert fault.startswith(f"{edit[0]}.csv")
    assert edit[3] in fault


def test_faults_of_all_tables_come_together(folder):
    one_for_each_table = {edit[0]: edit for edit in FAULTS}
    assert len(faults_after(folder, one_for_each_table.values())) == 4


def test_hours_may_come_in_any_order_and_zones_may_be_absent(folder):
    header, *rows = (folder / "hours.csv").read_text().splitlines()
    (folder / "hours.csv").write_text("\n".join([header, *reversed(rows)]))
    assert read(folder) == builtin_case("cascade4_zones_valve").model
    (folder / "zones.csv").unlink()
    assert not any(plant.zones for plant in read(folder).plants)
