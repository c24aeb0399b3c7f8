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
    load,
    load_edits,
    solve,
    unguided_residuals,
    village,
    write_tables,
)
from support.random_scripts import compiled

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
OPEN_DELTA = """\
New Transformer.ab phases=1 buses=[mill.1.2 end.1.2] conns=[delta delta] kvs=[11 11] xhl=1
New Transformer.cb like=ab buses=[mill.3.2 end.3.2]
New Line.jumper phases=1 bus1=mill.2 bus2=end.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
New RegControl.ab transformer=ab winding=2 vreg=125 band=2 ptratio=92 ctprim=50 r=-1 x=3
New RegControl.cb like=ab transformer=cb r=3 x=2
New Load.end bus1=end conn=delta kv=11 kw=300"""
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
    "loop around regulators": "New Line.tie bus1=mill bus2=yard linecode=hare length=15",
    "parallel transformers": "New Transformer.twin like=sub buses=[grid yard]",
    "floating wye-delta": f"{UNIT} conns=[wye delta] wdg=1 bus=mill.1.2.3.4{LOW_LOAD}",
    "wye load on a delta": f"{UNIT} conns=[delta delta]\nNew Load.y bus1=low kv=.4 model=2{BASES}",
    "three windings": "New Transformer.t windings=3 buses=[mill low b] kvs=[11 .4 3.3] "
    f"conns=[wye wye delta]\nNew Load.b bus1=b conn=delta kv=3.3 kw=70{LOW_LOAD}",
    "four wires": f"{UNIT} conns=[delta wye] wdg=2 bus=low.1.2.3.4\n"
    "New Reactor.earth phases=1 bus1=low.4 r=5 x=0\n"
    "New Line.w phases=4 bus1=low.1.2.3.4 bus2=end.1.2.3.4 length=.2\n"
    f"New Load.end phases=1 bus1=end.2.4 kv=.23 kw=30{BASES}",
    "open-delta regulators": f"{OPEN_DELTA}{BASES}",
    "one phase open": "New Line.twin like=lane bus1=mill bus2=top\nOpen Line.twin 1 2",
    "very short line": "New Line.s bus1=mill bus2=end r1=1e-7 r0=1e-7 x1=0 x0=0 c1=0 c0=0\n"
    f"New Load.end bus1=end kv=11 kw=50{BASES}",
    "second source": "New Vsource.two bus1=mill basekv=11 pu=1.01 angle=-32 mvasc3=20 mvasc1=18",
    "current source": "New Isource.i bus1=mill amps=9 angle=-50\nVsource.source.angle=10",
    "dead section": f"New Line.x bus1=p bus2=q\nNew Load.q bus1=q\nNew Load.r bus1=r{BASES}",
    "load with an absent phase": f"New Load.x bus1=farm.2.3 phases=1 conn=delta kv=11{BASES}",
    "loads from ratings and bills": "New Load.x bus1=mill kv=11 xfkva=300 allocationfactor=.4\n"
    "New Load.y bus1=hill kv=11 kwh=40000 cfactor=3 pf=.9\n"
    "New EnergyMeter.m Line.trunk 1 peakcurrent=[110 120 115]\nSolve\nAllocateLoads",
    "generator that limits its current": "New Generator.g bus1=mill kw=300 model=7 kv=13",
    **{
        f"battery {more}": f"New Storage.b bus1=mill kwrated=300 kva=350 %stored=50 {more}"
        for more in (
            "kv=11 state=discharging pf=.95",
            "kv=13 state=charging conn=delta",
            "kv=9 kw=-100 model=2",
            "kv=6.35 phases=1 %idlingkw=9",
        )
    },
    **{
        f"relay with {more}": f"{GANGED} {more}"
        for more in (
            "ptphase=min r=2 x=4",
            "ptphase=1 bus=hill.3 remoteptratio=52 vreg=122",
            "tapwinding=1",
            "ldc_z=5 r=1",
            "vreg=110 band=40 vlimit=118",
            "winding=1 tapwinding=2 ptratio=275 vreg=60",
            "reversible=yes",
        )
    },
    **{
        f"capacitor control {more}": f"New CapControl.c capacitor=bank element=line.lane {more}"
        for more in (
            "type=voltage ptratio=53 on=110 off=119 ptphase=avg",
            "type=kvar terminal=2 on=600 off=250",
            "type=kvar on=900 off=-900 voltoverride=y ptratio=53 vmax=119",
            "type=current ctratio=1 on=60 off=45 ctphase=2",
            "type=pf terminal=2 on=.8 off=.99",
            "type=time on=6 off=22",
        )
    },
    "capacitor in steps": "New Capacitor.c bus1=hill bus2=hill.4.4.4 kv=11 numsteps=3 "
    "kvar=[90 150 200] states=[0 0 0]\n"
    f"New CapControl.c capacitor=c element=line.trunk type=kvar on=330 off=0{BASES}",
}
REFUSED = {
    "New Fault.f bus1=mill": "Fault.f is a kind of element",
    "New GenDispatcher.i element=line.lane": "GenDispatcher.i is a kind of element",
    "New Generator.lost bus1=nowhere": "Generator.lost is cut off",
    "New Load.lost kv=11": "Load.lost is cut off",
    "New Load.n bus1=mill.1.2.3.4 rneut=5": "Load.n has an Rneut",
    "New Generator.g bus1=mill model=3": "Generator.g has model 3",
    "New Storage.b bus1=mill kv=11 balanced=y": "Storage.b uses balanced",
    "New Load.z bus1=mill model=8": "Load.z",
    "New RegControl.r transformer=sub winding=2 inversetime=y": "RegControl.r uses InverseTime",
    "New RegControl.r transformer=ra winding=2": "RegControl.r is a second control",
    "New CapControl.c element=load.mill capacitor=bank": "CapControl.c reads the current of no",
    "Set LoadModel=admittance": "loadmodel",
}


@pytest.mark.parametrize("name", MODELLED)
def test_the_search_gives_the_voltages_of_opendss(name, tmp_path):
    master = village(tmp_path, MODELLED[name])
    readings = {key: value for key, value in solve(master)[0].items() if key[2] == "v_pu"}
    # With no weight, the meters cannot lead the controls to where they should have gone.
    write_tables(tmp_path, readings, {"town": 900}, sigma_pu=1, weights=(0, 1))
    case = load(master, source_sigma_pu=0)
    assert not any(case.verify({"p_kw": {"town": 900}}).details["residuals_sigmas"])
    assert abs(unguided_residuals(case, [900])).max() < 1e-7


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


def metered_objectives(master, rows, p_kw=900.0):
    """Of the search and the verifier, where only these meters count."""
    master.with_name("meters.csv").write_text(METERS.replace("\n", ",element\n") + "\n".join(rows))
    master.with_name("unknowns.csv").write_text(UNKNOWNS + "town,load,900,200,0,0,2000")
    case = load(master, source_sigma_pu=0)
    verdict = case.verify({"p_kw": {"town": p_kw}})
    return (
        case,
        verdict,
        [case.problem.evaluate(np.array([[p_kw]])).objective[0], verdict.objective],
    )


def entering(master, element, edits=()):
    """Each conductor's amps, and its kVA."""

    def ask(dss):
        dss.Commands([*edits, "solve tolerance=1e-10 maxiterations=200 maxcontroliter=100"])
        dss.Circuit.SetActiveElement(element)
        parts = dss.CktElement.Currents(), dss.CktElement.Powers()
        return [np.array(part).view(complex) for part in parts]

    return compiled(master, ask)


def test_a_meter_reads_all_that_supplies_its_bus_or_the_element_that_it_names(tmp_path):
    more = "New Line.twin bus1=hill bus2=yard linecode=hare length=14 units=km\n"
    master = village(tmp_path, more + "New Line.tie bus1=yard bus2=mill linecode=hare length=60")
    trunk, twin, mill = (entering(master, x) for x in ("line.trunk", "line.twin", "load.mill"))
    readings = {
        "hill,b,i_a": (abs(trunk[0][4] + twin[0][1]), ""),
        "hill,c,p_kw": (-(trunk[1][5] + twin[1][2]).real, ""),
        "yard,a,i_a": (abs(twin[0][3]), "LINE.twin"),
        "yard,a,q_kvar": (trunk[1][0].imag, "Line.trunk"),
        "mill,b,p_kw": (mill[1][1].real, "Load.mill"),
    }
    rows = [f"{place},{value},0.01,1,{element}" for place, (value, element) in readings.items()]
    case, _, objectives = metered_objectives(master, rows)
    assert objectives == pytest.approx([0, 0], abs=1e-5)
    assert "loops close at mill" in case.warnings[0]
    with pytest.raises(InputError, match=r"Line\.spur is not on .* Name .*Line\.trunk"):
        metered_objectives(master, ["hill,a,i_a,5,1,1,Line.spur"])


def test_a_capacitor_that_its_control_leaves_on_is_found_off_and_written_back(tmp_path):
    control = "New CapControl.c capacitor=bank element=line.lane type=voltage ptratio=53 on=110"
    master = village(tmp_path, f"{control} off=130")
    kva = entering(master, "line.lane", ["capacitor.bank.states=[0]"])[1]
    rows = [f"mill,{phase + 1},q_kvar,{-kva[phase].imag},2,1," for phase in range(3)]
    case, verdict, objectives = metered_objectives(master, rows)
    assert verdict.details["capacitors_on"] == {"bank": False}
    assert objectives[0] == pytest.approx(objectives[1], abs=1e-5)
    assert objectives[0] < 3
    master.write_bytes(case.solved_files({"p_kw": {"town": 900}})["solved.dss"])
    assert abs(entering(master, "capacitor.bank")[1]).max() < 1e-6


@pytest.mark.parametrize("start_pu", [0.9, 1.1])
def test_a_load_that_can_rest_on_either_side_of_a_jump_stays_within_its_range(start_pu, tmp_path):
    cvr = "Set ControlMode=off\nNew Load.x bus1=farm.2 phases=1 kv=6.35 kw=400 model=4 cvrvars=3"
    inside_pu = solve(village(tmp_path, f"{cvr} vminpu=.5"))[0]["farm", "b", "v_pu"]
    edge = f"vminpu={inside_pu * 11 / 3**0.5 / 6.35 - 2e-4}"
    past = f"Vsource.source.pu={start_pu}\nSolve\nVsource.source.pu=1.02"
    master = village(tmp_path, f"{cvr} {edge}\n{past}")
    assert (solve(master)[0]["farm", "b", "v_pu"] < inside_pu - 1e-3) == (start_pu < 1)
    objectives = metered_objectives(master, [f"farm,b,v_pu,{inside_pu},1e-4,1,"])[2]
    assert objectives == pytest.approx([0, 0], abs=1e-5)


def test_a_state_in_which_a_regulator_reverses_is_not_feasible(tmp_path):
    master = village(tmp_path, "Generator.wind.kw=2000\nRegControl.ra.reversible=y")
    (sentence,) = load(master).verify({"p_kw": {"town": 900}}).violations
    assert sentence.startswith("power flows backwards through RegControl.ra")


def test_what_is_cut_off_is_warned_of_and_can_be_neither_metered_nor_estimated(tmp_path):
    master = village(tmp_path, "Open Line.spur 1")
    assert "Load.Farm" in load(master).warnings[0]
    (tmp_path / "unknowns.csv").write_text(UNKNOWNS + "farm,load,150,50,1,0,300")
    (tmp_path / "meters.csv").write_text(METERS + "farm,b,v_pu,1,0.01,1")
    with pytest.raises(InputError, match="bus farm is cut off") as error:
        load(master)
    assert "Load.Farm is cut off" in str(error.value)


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
