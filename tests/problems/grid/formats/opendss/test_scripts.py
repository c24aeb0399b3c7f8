"""Reading a script as data: what is followed, skipped and refused."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats.opendss.engine import with_engine
from hbmo_problems.grid.formats.opendss.syntax import words_of
from support.opendss_models import VILLAGE, load, solve, village

GENES = np.array([[1000.0]])
ANSWER = {"p_kw": {"town": 1000.0}}
LAST_LINE = VILLAGE.count("\n") + 1
CODE = next(line for line in VILLAGE.splitlines() if "Linecode" in line)


def objective(master):
    return load(master).problem.evaluate(GENES).objective[0]


@contextlib.contextmanager
def reports_going_to(folder):
    before = with_engine(lambda dss: dss.Basic.DataPath())
    with_engine(lambda dss: dss.Basic.DataPath(str(folder)))
    try:
        yield
    finally:
        with_engine(lambda dss: dss.Basic.DataPath(before))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return objective(village(tmp_path_factory.mktemp("plain")))


@pytest.mark.parametrize(
    "more",
    [
        "Show voltages\nPlot profile\nexp voltages out.csv\nSave circuit dir=out\nDump",
        "Set DataPath=out Log=yes Recorder=yes QueryLog=yes trace=yes editor=x\nSolve",
        "New EnergyMeter.m line.trunk 1 action=save\nSet DemandInterval=yes\nSolve mode=daily",
        "New Monitor.m line.trunk 1\n~ action=save\nSample",
        "New LoadShape.s npts=2 mult=(file=absent.csv) action=dblsave\nLoad.town.daily=s",
        "RegControl.ra.debug=yes\nGenerator.wind.debugtrace=yes\nSolve",
        "BatchEdit RegControl..* debugtrace=yes\nSolve",
        "/* New Storage.s\nDOScmd x */\n// New Fault.f\n! Redirect nothing",
        "Var @report=export @on=yes\n@report voltages\nSelect RegControl.ra\n~ debugtrace=@on",
        "New EnergyMeter.m line.trunk 1 z\nSet DIVerbose=y demand=y overloadr=y\nReset\nSolve",
        "New Loadshape.s npts=(1 1 +) mult=[1 2]\nact=s\nBatchEdit Loadshape..* action=dblsave",
        "var @kw=900\nSelect Load.mill\nEdit Load.town\nmore kW = @kw, 0.95",
    ],
)
def test_reports_are_skipped_and_nothing_is_written(more, plain, tmp_path):
    case = load(village(tmp_path, more))
    with reports_going_to(tmp_path):
        assert case.verify(ANSWER).objective == pytest.approx(plain, rel=1e-6)
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("more", "phrase"),
    [
        ("DOScmd echo", "doscmd is not allowed"),
        ("dos echo", "doscmd is not allowed"),
        ("AlignFile meters.csv", "alignfile is not allowed"),
        ("Distribute kw=10 file=out.dss", "distribute is not allowed"),
        ("Generator.wind.UserM=model.dll", "usermodel would load code"),
        ("New Generator.g h=1 1 model.dll", "usermodel would load code"),
        ("BatchEdit Generator..* shaftmodel=model.dll", "shaftmodel would load code"),
        ("New XYcurve.c npts=2 csv=../notes.txt", "would read another file"),
        ("Transformer.ra.kvs=(f=absent.csv)", "would read another file"),
        ("Set VoltageBases=[file=../notes.txt]", "would read another file"),
        ("New Line.x phases=1e9", "phases is 1e9"),
        ("New LineGeometry.g nphases=1 x=0 h=29", "OpenDSS "),
        ("Redirect village.dss", "already being read"),
        ("Redirect absent.dss", "there is no file absent.dss"),
        ("Redirect ../notes.txt", "outside the model's folder"),
        ("Compile ../../far.dss", "outside the model's folder"),
        ("Redirect link.dss", "outside the model's folder"),
        ("CD nowhere", "there is no folder nowhere"),
        ("Set Mode=harmonics", "Mode=harmonics is not allowed"),
        ("Solve mode=autoadd", "Mode=autoadd is not allowed"),
        ("New Storage.s enabled=no dynad=model.dll", "dynadll would load code"),
        ('Generator.wind.kw=(5" usermodel="model.dll)', "holds a quotation mark"),
        ("=export voltages", "no generator property ''"),
        ("Load.town.kw=1\x000", "NUL byte"),
        ("Nwe Load.x", "Did you mean new?"),
        ("Load.twon.kw=5", "Did you mean Load.Town?"),
        ("Load.town.kwatt=5", "no load property 'kwatt'"),
        ("Load.town.kw=much", "OpenDSS refuses this line"),
        ("New Line.x bus1=mill bus2=b linecode=absent", "OpenDSS refuses this line"),
        ("New Load.town bus1=hill", "already defined, at village.dss, line"),
        ('New Load.x daily="" kw=5', "would ignore the rest"),
    ],
)
def test_a_refusal_names_the_file_and_line(more, phrase, tmp_path):
    master = village(tmp_path / "a/b", more)
    for path in ("a/notes.txt", "far.dss"):
        (tmp_path / path).write_text("! nothing")
    (tmp_path / "a/b/link.dss").symlink_to(tmp_path / "far.dss")
    with pytest.raises(InputError) as error:
        load(master)
    assert str(error.value).startswith(f"village.dss, line {LAST_LINE}: ")
    assert phrase in str(error.value)


def test_windows_paths_are_followed_and_mended_in_the_copy(plain, tmp_path):
    text = VILLAGE.replace(CODE, r"Redirect ..\COMMON\codes.DSS") + "BusCoords XY.CSV\n/* open"
    village(tmp_path / "feeder", text=text)
    (tmp_path / "common").mkdir()
    (tmp_path / "common/Codes.dss").write_bytes(f"! für alle\r\n{CODE}".encode("cp1252"))
    (tmp_path / "feeder/xy.csv").write_text("hill, 1, 2\n")
    (tmp_path / "feeder/run.dss").write_bytes(b'Compile "C:\\My models\\Village.dss"\r\n')
    case = load(tmp_path / "feeder")
    assert case.problem.evaluate(GENES).objective[0] == plain
    files = case.solved_files(ANSWER)
    assert files["solved/common/Codes.dss"] == (tmp_path / "common/Codes.dss").read_bytes()
    assert files["solved/feeder/run.dss"].count(b"\n") == files["solved/feeder/run.dss"].count(
        b"\r"
    )
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    readings, _ = solve(tmp_path / "solved/feeder/run.dss")
    for bus, phase, vm_pu, *_ in case.tabulate(ANSWER)[-1].rows:
        assert vm_pu == pytest.approx(readings[bus, phase, "v_pu"], abs=1e-7)


def test_a_folder_needs_one_obvious_master_and_both_tables(tmp_path):
    master = village(tmp_path)
    (tmp_path / "other.dss").write_text(VILLAGE)
    with pytest.raises(InputError, match=r"one of: other\.dss, village\.dss"):
        load(tmp_path)
    (tmp_path / "meters.csv").unlink()
    with pytest.raises(InputError, match=r"no meters\.csv beside it"):
        load(master)


def test_the_hash_follows_the_content_and_not_the_place(tmp_path):
    masters = [village(tmp_path / name, "Redirect more.dss") for name in "abc"]
    for master, text in zip(masters, ("", "", "Load.farm.kw=1"), strict=True):
        master.with_name("more.dss").write_text(text)
    first, same, other = (load(master).input_hash for master in masters)
    assert first == same != other


def test_a_model_leaves_no_setting_behind_for_the_next(plain, tmp_path):
    text = VILLAGE.replace("Clear", "Clear\nSet DefaultBaseFrequency=50")
    assert objective(village(tmp_path, text=text)) != plain
    assert objective(village(tmp_path)) == plain


def test_files_that_include_each_other_ever_more_often_are_refused(tmp_path):
    for level in range(20):
        (tmp_path / f"{level}.dss").write_text(f"Redirect {level + 1}.dss\n" * 2)
    (tmp_path / "20.dss").write_text("!" + "x" * 1_000_000)
    with pytest.raises(InputError, match="more than the limit"):
        load(village(tmp_path, "Redirect 0.dss"))


@settings(max_examples=20)
@given(
    st.integers(0, len(VILLAGE)),
    st.sampled_from([0, 1, 3, 40, 10_000]),
    st.sampled_from(["", "0", "-", "1e300", "\n", "=", '"', "[", ".", " ", "é", "@", ".4", "\0"]),
)
def test_a_mangled_script_gives_a_case_or_an_input_error(tmp_path_factory, start, cut, put):
    text = VILLAGE[:start] + put + VILLAGE[start + cut :]
    with contextlib.suppress(InputError):
        case = load(village(tmp_path_factory.mktemp("mangled"), text=text))
        assert not np.isnan(case.problem.evaluate(GENES).objective[0])
        verdict = case.verify(ANSWER)
        assert verdict.objective is not None or verdict.violations


def test_a_report_is_seen_where_opendss_writes_one(tmp_path):
    with reports_going_to(tmp_path):
        with_engine(lambda dss: dss.Commands(VILLAGE + "RegControl.ra.debugtrace=yes\nClear"))
    assert list(tmp_path.iterdir())


@settings(max_examples=300)
@given(st.text("ab =,\t\"'()[]{}!/", max_size=14))
def test_a_line_is_split_as_opendss_splits_it(line):
    words = [(word.name, word.value) for word in words_of(line)] + [("", "")]

    def split(dss):
        dss.Parser.CmdString(line)
        return [(dss.Parser.NextParam(), dss.Parser.StrValue()) for _ in words]

    assert with_engine(split) == words
