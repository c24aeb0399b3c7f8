"""A script means what OpenDSS makes of it, whatever it selects, edits or includes on the way."""

import numpy as np
import pytest

from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.errors import InputError
from support.formulas import search
from support.opendss_models import METERS, UNKNOWNS, load
from support.random_scripts import check_random_model, compiled

FEEDER = """\
Clear
New Circuit.v basekv=11 bus1=yard
New Linecode.hare r1=0.3 x1=0.35 r0=0.5 x0=1.2 units=km
New Line.trunk bus1=yard bus2=hill linecode=hare length=4 units=km
New Line.lane bus1=hill bus2=mill linecode=hare length=3 units=km
Set VoltageBases=[11]
CalcVoltageBases
New Load.town bus1=hill kv=11 kw=900 pf=0.95
"""
MILL = "New Load.mill bus1=mill kv=11 kw=600 pf=0.9\n"
BATTERY = "New Storage.b bus1=mill kv=11 kwrated=500 state=discharging enabled=no\n"
FAULT = "New Fault.b bus1=mill enabled=no\n"
SHAPE = "New Loadshape.day npts=2 interval=1 mult=(file=day.csv)"
FILES = {"loads.dss": MILL, "winter/loads.dss": MILL.replace("600", "1100"), "day.csv": "3\n250\n"}
READ = {
    "changed folder": "CD winter\nRedirect loads.dss",
    "data path": "Set DataPath=winter LoadMult=1\nRedirect loads.dss",
    "folder after compile": "Compile winter/loads.dss\nClear\n" + FEEDER + "Redirect loads.dss",
    "tilde after close": MILL + "New Load.b bus1=mill kv=11 kw=100\nClose Load.mill 1\n~ kw=50",
    "tilde after a query": MILL + "New Load.b bus1=mill kv=11\n? Load.mill.kw\n~ kw=50",
    "all enabled": MILL + "~ enabled=no\nEnable Load.*",
    "disabled by a pattern": MILL + BATTERY + "Enable Storage.*\nBatchEdit Storage.^b enabled=no",
    "battery enabled": MILL + BATTERY + "Enable Storage.*",
    "actual shape": f"{MILL}{SHAPE} useactual=yes\nLoad.mill.yearly=day",
    "actual no more": f"{MILL}{SHAPE} useactual=y\nBatchEdit Loadshape..* useactual=n\n"
    "Load.mill.yearly=day",
    "study that ends": f"{MILL}{SHAPE}\nLoad.mill.daily=day\nSolve mode=daily number=1\n"
    "Set Mode=snap",
    "code given anew": MILL + "New Linecode.hare r1=0.9\nLine.lane.linecode=hare",
    "solve that fails": MILL + "Solve maxcontroliter=1",
    "nul byte": MILL + "Line.lane.length=4 units=km\0",
}
REFUSED = {
    FAULT + "Enable Fault.*": "line 10: Fault.b is a kind of element",
    FAULT + "BatchEdit Fault..* enabled=yes": "line 10: Fault.b is a kind of element",
    FAULT + "New Load.c bus1=mill\nSelect Fault.b\nmore enabled=y": "line 10: Fault.b",
    SHAPE + "\nLoad.mill.daily=day\nSet Mode=daily": "line 12: .* Load.mill follows the shape day",
    "Solve mode=yearly number=35040": "line 10: number is 35040.*snapshot=true",
    "Solve Mode=direct": "line 10: .* every load is an impedance",
    "Set Year=5": "line 10: Set year=5 is not modelled",
    "Show voltages\n~ kw=5": "line 11: this names no object",
    "New Generator.g bus1=mill kv=11\nClose Generator.g 1": "line 10: Generator.g gives no power",
    "New Generator.g bus1=mil": "line 10: Generator.g is cut off",
    "New SwtControl.s Line.lane 1 action=open": "line 5: Line.lane is yet to be switched",
    SHAPE.replace("day.csv", "no.csv") + " useactual=y\nLoad.mill.yearly=day": "line 10: .*no.csv",
    SHAPE.replace("day.csv", "../far.csv") + "\nSolve mode=yearly": "line 10: .*snapshot=true",
}


def model(folder, more):
    """With the readings that OpenDSS gives for it."""
    for name, text in {**FILES, "master.dss": FEEDER + more}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    (folder / "unknowns.csv").write_text(UNKNOWNS + "town,load,700,200,1,0,2000\n")
    (folder / "meters.csv").write_text(METERS + "hill,a,p_kw,500,1,1\n")
    return folder / "master.dss"


def arriving_kw(dss):
    dss.Circuit.SetActiveElement("Line.trunk")
    return -np.array(dss.CktElement.Powers()[6::2])


def solved_kw(dss):
    dss.Command("solve tolerance=1e-9")
    return arriving_kw(dss)


@pytest.mark.parametrize("name", READ)
def test_the_load_that_opendss_metered_is_found_and_written_back(name, tmp_path):
    clean = READ[name].replace("\0", "").replace("maxcontroliter=1", "")
    readings = compiled(model(tmp_path, clean), solved_kw)
    master = model(tmp_path, READ[name])
    rows = (f"hill,{phase},p_kw,{kw},1,1\n" for phase, kw in zip("abc", readings, strict=True))
    (tmp_path / "meters.csv").write_text(METERS + "".join(rows))
    case = load(master)
    result = verified_result(case, 0, search(case.problem, 150), "budget")
    assert result.verified
    assert result.solution["p_kw"]["town"] == pytest.approx(900, abs=0.1)
    files = case.solved_files(result.solution)
    for path, content in files.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_bytes(content)
    copy = tmp_path / ("solved.dss" if len(files) == 1 else "solved/master.dss")
    assert compiled(copy, arriving_kw) == pytest.approx(readings, abs=0.05)


@pytest.mark.parametrize("more", REFUSED)
def test_what_the_compiled_circuit_holds_and_we_lack_is_refused(more, tmp_path):
    with pytest.raises(InputError, match=f"^master.dss, {REFUSED[more]}"):
        load(model(tmp_path, MILL + more))


def test_snapshot_leaves_out_the_modes_of_a_study(tmp_path):
    master, answer = model(tmp_path, MILL), {"p_kw": {"town": 900.0}}
    readings, objective = compiled(master, solved_kw), load(master).verify(answer).objective
    study = f"{SHAPE}\nLoad.mill.daily=day\nSolve mode=daily number=35040\nSet mode=harmonics"
    case = load(model(tmp_path, MILL + study), snapshot=True)
    assert case.verify(answer).objective == pytest.approx(objective)
    master.write_bytes(case.solved_files(answer)["solved/master.dss"])
    assert compiled(master, arriving_kw) == pytest.approx(readings)


def test_a_state_that_blows_a_fuse_is_not_feasible(tmp_path):
    master = model(tmp_path, MILL + "New Fuse.f Line.trunk 1 ratedcurrent=50")
    case = load(master)
    for kw, blows in ((900.0, False), (2000.0, True)):

        def is_open(dss, kw=kw):
            dss.Commands([f"Load.town.kw={kw}", "Solve", "Select Line.trunk"])
            return dss.CktElement.IsOpen(1, 0)

        assert compiled(master, is_open) == blows
        violations = case.verify({"p_kw": {"town": kw}}).violations
        assert ["Line.trunk" in sentence for sentence in violations] == [True] * blows


def test_the_hash_holds_a_file_of_numbers_only_if_it_bears_on_the_power_flow(tmp_path):
    def hashes(more):
        master = model(tmp_path, f"{MILL}{SHAPE} {more}\nLoad.mill.yearly=day")
        before = load(master).input_hash
        (tmp_path / "day.csv").write_text("3\n260\n")
        return {before, load(master).input_hash}

    assert (len(hashes("")), len(hashes("useactual=yes"))) == (1, 2)


@pytest.mark.parametrize("folder", ["plain", "with a blank"])
def test_a_file_of_numbers_is_verified_as_it_was_loaded(folder, tmp_path):
    here, answer = tmp_path / folder, {"p_kw": {"town": 900.0}}
    master = model(here, f"{MILL}{SHAPE} useactual=yes\nLoad.mill.yearly=day")
    case = load(master)
    objective = (500 - compiled(master, solved_kw)[0]) ** 2 + 1
    (here / "day.csv").write_text("3\n900\n")
    assert load(master).verify(answer).objective != pytest.approx(objective, rel=0.1)
    assert case.verify(answer).objective == pytest.approx(objective)
    (here / "day.csv").unlink()
    assert case.verify(answer).objective == pytest.approx(objective)


def test_random_scripts_are_refused_by_name_or_agree_with_opendss(tmp_path):
    outcomes = [check_random_model(tmp_path / str(seed), seed) for seed in range(25)]
    assert outcomes.count("agreed") >= 10
