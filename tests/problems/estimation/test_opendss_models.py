"""Users' OpenDSS models, against OpenDSS run on the same files."""

import io
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.errors import InputError
from support.formulas import search
from support.opendss_models import (
    METERS,
    UNKNOWNS,
    VILLAGE,
    largest_voltage_error,
    load,
    load_edits,
    solve,
    village,
    write_tables,
)

BASES = "\nCalcVoltageBases\n"
MEANS = {"town": 900, "mill": 600, "farm": 150}
TRUE_KVA = {"town": 1200 + 394.4209j, "mill": 480 + 240j, "farm": 180 + 48j}
LOAD = "New Load.x bus1=mill kw=300 kvar=120 zipv=[.2 .3 .5 .5 .1 .4 .6] cvrwatts=.7 cvrvars=2.6"
UNIT = "New Transformer.t xhl=4 kvas=[500 500] buses=[mill low] kvs=[11 0.4]"
LOW_LOAD = "\nNew Load.low bus1=low.1.2 phases=1 conn=delta kv=0.4 kw=90" + BASES
GANGED = (
    "Disable RegControl.*\nEdit Transformer.sub wdg=2\n"
    "New RegControl.ltc transformer=sub winding=2 vreg=126 band=1.5 ptratio=53 ptphase=2"
)
MODELLED = {
    **{
        f"load model {model} at {kv} kV": f"{LOAD} model={model} kv={kv}\nSet LoadMult=0.9"
        for model in range(1, 9)
        for kv in (10, 11, 13)
    },
    "below vlowpu": f"{LOAD} kv=30",
    "near dropout": f"{LOAD} model=8 kv=18.3 kw=3 kvar=1",
    "fixed load": f"{LOAD} kv=11 status=fixed\nSet LoadMult=0.5",
    "open delta load": "New Load.x bus1=mill.1.2.3 phases=2 conn=delta kv=11 kw=200",
    "wye load between phases": "New Load.x bus1=mill.3.1 phases=1 kv=11 kw=200",
    **{
        f"generator {more}": f"New Generator.g bus1=mill kw=300 kvar=-50 {more}\nSet GenMult=0.8"
        for more in ("kv=9", "kv=13", "kv=13 conn=delta", "kv=11 model=2", "kv=6.35 phases=1")
    },
    **{
        f"solar {more}": f"New PVSystem.p bus1=mill kva=400 pmpp=380 irradiance=0.7 {more}"
        for more in ("kv=11 pf=-0.9", "kv=9", "kv=13 kvar=60", "kv=13 conn=delta", "kv=11 model=2")
    },
    "delta capacitor": "New Capacitor.c bus1=hill conn=delta kv=11 kvar=200",
    "capacitor that is off": "Capacitor.bank.states=[0]",
    "shunt reactor": "New Reactor.r bus1=hill kv=11 kvar=200",
    "series reactor": "New Reactor.r bus1=mill bus2=end r=1 x=4\nLoad.mill.bus1=end" + BASES,
    "open tie": "New Line.tie bus1=mill bus2=yard linecode=hare length=5\nOpen Line.tie 2",
    "disabled tie": "New Line.tie bus1=mill bus2=yard enabled=no\nNew Storage.s enabled=no",
    "tie under a control": "New Line.tie bus1=mill bus2=yard switch=y\n"
    "New SwtControl.s switchedobj=line.tie switchedterm=1 state=open",
    "transposed line": "Line.spur.bus2=farm.3\nLoad.farm.bus1=farm.3" + BASES,
    "delta-wye": f"{UNIT} conns=[delta wye] taps=[1.025 1]{LOW_LOAD}",
    "delta-delta": f"{UNIT} conns=[delta delta]{LOW_LOAD}",
    "centre tap": "New Transformer.t phases=1 windings=3 buses=[farm.2 home.1.0 home.0.2] "
    "kvs=[6.35 .23 .23] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4\n"
    "New Load.home bus1=home.1.2 phases=1 kv=.46 kw=20" + BASES,
    "geometry": "New WireData.w gmrac=.0244 diam=.721 rac=.306 runits=mi gmrunits=ft radunits=in\n"
    "New LineGeometry.g nconds=2 nphases=1 reduce=y\n~ cond=1 wire=w x=0 h=29 units=ft\n"
    "~ cond=2 wire=w x=1 h=24 units=ft\nLine.spur.geometry=g length=2 units=km",
    "ganged regulator": GANGED,
    "regulators in turn": GANGED.removeprefix("Disable RegControl.*") + " delay=5 maxtapchange=1",
    "idle capacitor control": "New CapControl.c element=line.lane capacitor=bank\nSet ControlM=off",
    "phases after kV": "New Load.x bus1=mill.1 kv=6 kw=99 phases=1\n"
    "New PVSystem.p bus1=mill.2 kv=6.35 kva=99 pmpp=90 phases=1",
    **{
        f"{unit} across two phases, {more}": f"New {unit} bus1=mill.1.3 phases=1 conn=delta {more}"
        for unit in ("Generator.g kw=80", "PVSystem.p pmpp=80 kva=90")
        for more in ("kv=9", "kv=11", "kv=13", "kv=11 model=2")
    },
    "held taps": "Transformer.ra.taps=[1 1.033]\nSet ControlMode=off",
    "taps off their steps": "Transformer.ra.taps=[1 1.003]",
    "taps at their limit": "RegControl.ra.vreg=140",
}
REFUSED = {
    "New Storage.battery bus1=mill": "Storage.battery",
    "New CapControl.cc element=line.lane capacitor=bank": "CapControl.cc",
    "New Isource.i bus1=mill": "Isource.i",
    "New Vsource.second bus1=mill basekv=11": "Vsource.second is a second source",
    "New Line.tie bus1=mill bus2=yard": "Line.tie closes a loop with Line.trunk",
    "New Line.twin bus1=top bus2=mill": "Line.twin closes a loop with Line.lane.",
    "New Load.lost bus1=nowhere": "Load.lost is cut off",
    "New Load.lost bus1=farm.1 phases=1": "Load.lost is cut off",
    "New Load.n bus1=mill.1.2.3.4": "Load.n uses node 4",
    "New Generator.g bus1=mill model=3": "Generator.g has model 3",
    "New Load.z bus1=mill model=8": "Load.z",
    f"{UNIT} conns=[wye delta]": "Transformer.t feeds an ungrounded winding",
    f"{UNIT} conns=[delta delta]\nNew Load.y bus1=low": "Transformer.t feeds Load.y",
    "New Transformer.t windings=3 buses=[mill a b]": "Transformer.t joins three buses",
    "New RegControl.r transformer=sub winding=2 reversible=y": "RegControl.r uses reversible",
    "New RegControl.r transformer=sub winding=1": "RegControl.r regulates the source's side",
    "Set LoadModel=admittance": "loadmodel",
}


@pytest.mark.parametrize("name", MODELLED)
def test_the_sweep_gives_the_voltages_of_opendss(name, tmp_path):
    master = village(tmp_path, MODELLED[name])
    readings, _ = solve(master)
    assert largest_voltage_error(tmp_path, master, readings, {"town": 900}, [900]) < 1e-7
    residuals = load(master).verify({"p_kw": {"town": 900}}).details["residuals_sigmas"]
    assert not any(residuals)


@pytest.mark.parametrize("more", REFUSED)
def test_what_is_not_modelled_is_refused_by_name_and_line(more, tmp_path):
    with pytest.raises(InputError) as error:
        load(village(tmp_path, more))
    assert str(error.value).startswith(f"village.dss, line {VILLAGE.count(chr(10)) + 1}: ")
    assert REFUSED[more] in str(error.value)


def test_a_dead_feeder_gets_no_estimate(tmp_path):
    with pytest.raises(InputError, match=r"Vsource\.source gives no voltage"):
        load(village(tmp_path, "Edit Vsource.source pu=0"))


def test_voltage_bases_follow_from_the_ratings_where_none_are_set(tmp_path):
    text = VILLAGE.partition("Set VoltageBases")[0]
    buses = load(village(tmp_path, text=text)).model.feeder.buses
    assert [bus.base_kv for bus in buses] == pytest.approx([33, *[11] * 5])


@pytest.mark.parametrize("scale", [0.2, 0.7, 1.5, 2])
def test_relays_rest_where_those_of_opendss_do(scale, tmp_path):
    master = village(tmp_path, GANGED.removeprefix("Disable RegControl.*"))
    _, ratios = solve(master, [f"load.town.kw={900 * scale} pf=0.95"])
    taps = load(master).verify({"p_kw": {"town": 900 * scale}}).details["taps"]
    assert {name: 1 + 0.00625 * tap[0] for name, tap in taps.items()} == pytest.approx(ratios)


@pytest.mark.parametrize(
    ("ratio", "mode", "more"),
    [(1.1, "static", ""), (1.0, "off", "New Line.end bus1=mill bus2=end" + BASES)],
)
def test_loads_and_taps_are_recovered_and_go_back_into_the_model(ratio, mode, more, tmp_path):
    master = village(tmp_path, more)
    _, natural = solve(master, load_edits(TRUE_KVA))
    # The relays come from above and rest at the other edge of their bands, or are stuck.
    past = [f"batchedit transformer.r.* wdg=2 tap={ratio}", f"set controlmode={mode}"]
    readings, ratios = solve(master, load_edits(TRUE_KVA) + past)
    assert ratios != pytest.approx(natural)
    write_tables(tmp_path, readings, MEANS)
    case = pickle.loads(pickle.dumps(load(master)))
    result = verified_result(case, 0, search(case.problem, 500), "budget")
    assert result.verified
    assert result.details["suspect_meters"] == []
    assert result.solution["p_kw"] == pytest.approx({n: s.real for n, s in TRUE_KVA.items()}, 1e-4)
    ((name, content),) = case.solved_files(result.solution).items()
    assert (name, content[: len(VILLAGE)].decode()) == ("solved.dss", VILLAGE)
    (tmp_path / name).write_bytes(content)
    solved, solved_ratios = solve(tmp_path / name)
    assert solved_ratios == pytest.approx(ratios)
    for bus, phase, vm_pu, *_ in case.tabulate(result.solution)[-1].rows:
        assert vm_pu == pytest.approx(solved[bus, phase, "v_pu"], abs=1e-7)
    figure = Figure(layout="constrained")
    case.draw(result.solution, figure)
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_perfect_fit_of_very_exact_meters_is_verified(tmp_path):
    master = village(tmp_path, "New Line.s bus1=mill bus2=end r1=1e-7 r0=1e-7 x1=0 x0=0" + BASES)
    readings, _ = solve(master, load_edits(TRUE_KVA))
    readings = {key: value for key, value in readings.items() if key[0] != "end"}
    write_tables(tmp_path, readings, MEANS, sigma_pu=1e-6, sigma_kw=1e-3, weights=(1, 0))
    case = load(master)
    result = verified_result(case, 0, search(case.problem, 500), "budget")
    assert result.objective < 0.1
    assert result.verified


def test_unknowns_name_generators_solar_and_groups(tmp_path):
    solar = "New PVSystem.roof bus1=mill kv=11 kva=400 pmpp=380 irradiance=0.5 kvar=-30\n"
    master = village(tmp_path, solar + "New Load.Mill2 like=mill bus1=hill kw=300 kvar=10")
    rows = (
        "Generator.WIND,dg,150,50,1,0,400",
        "roof,dg,200,50,1,0,380",
        "mill*,load,500,90,1,0,1e3",
    )
    (tmp_path / "unknowns.csv").write_text(UNKNOWNS + "\n".join(rows))
    edits = ["generator.wind.kw=100", "pvsystem.roof.irradiance=0.1 kvar=-6 %cutin=0 %cutout=0"]
    readings, _ = solve(master, [*edits, *load_edits({"mill": 300 + 150j, "mill2": 150 + 5j})])
    (tmp_path / "meters.csv").write_text(
        METERS + f"HILL,1,q_kvar,{readings['hill', 'a', 'q_kvar']},1,1"
    )
    case, genes = load(master), np.array([[100, 38, 450.0]])
    assert abs(case.problem.evaluate(genes).residuals[0, 0]) < 1e-4
    assert abs(case.verify(case.decode(genes[0])).details["residuals_sigmas"][0]) < 1e-4
    (tmp_path / "unknowns.csv").write_text(UNKNOWNS + "roof,dg,200,50,1,0,500")
    with pytest.raises(InputError, match="roof cannot give 500 kW"):
        load(master)


def test_faults_of_both_tables_are_reported_together(tmp_path):
    master = village(tmp_path, "New Load.idle bus1=hill kw=0")
    (tmp_path / "m.csv").write_text(METERS + "hil,a,v_pu,1,1,1\nfarm,a,v_pu,1,1,1")
    names = ("towm", "mill", "m*", "idle")
    (tmp_path / "unknowns.csv").write_text(
        UNKNOWNS + "".join(f"{n},load,9,1,1,0,20\n" for n in names)
    )
    with pytest.raises(InputError) as error:
        load(master, meters=tmp_path / "m.csv")
    phrases = ("m.csv, row 2", "mean hill?", "farm has b", "mean Town?", "also scaled", "0 kW")
    assert all(phrase in str(error.value) for phrase in phrases)


@pytest.fixture(scope="module")
def with_taps_from_above(tmp_path_factory):
    master = village(tmp_path_factory.mktemp("above"), GANGED.removeprefix("Disable RegControl.*"))
    readings, _ = solve(master, ["batchedit transformer..* wdg=2 tap=1.1"])
    write_tables(master.parent, readings, MEANS)
    return load(master)


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1))
def test_both_solvers_move_the_taps_alike(with_taps_from_above, seed):
    case = with_taps_from_above
    genes = case.problem.space.sample(1, np.random.default_rng(seed))
    verdict = case.verify(case.decode(genes[0]))
    assert case.problem.evaluate(genes).objective[0] == pytest.approx(verdict.objective, rel=1e-6)
