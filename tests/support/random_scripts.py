"""Random small OpenDSS models, each held against plain OpenDSS on its own files and on our copy."""

import os
import random
import re
import shutil

import numpy as np
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats.opendss.engine import with_engine
from support.opendss_models import METERS, UNKNOWNS, load

BASE = """\
Clear
New Circuit.r basekv=11 bus1=yard mvasc3=300 mvasc1=280
New Linecode.hare r1=0.3 x1=0.35 r0=0.5 x0=1.2 units=km
New Linecode.dog r1=0.2 x1=0.3 r0=0.4 x0=1.1 units=km
New Loadshape.day npts=3 interval=1 mult=(0.5 1.2 0.8)
New Line.trunk bus1=yard bus2=hill linecode=hare length=4 units=km
New Transformer.reg buses=[hill top] kvs=[11 11] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=53 enabled=no
New Line.lane bus1=top bus2=mill linecode=hare length=3 units=km
New Line.spur bus1=mill bus2=farm linecode=hare length=2 units=km
New Line.tie bus1=yard bus2=farm linecode=dog length=9 units=km enabled=no
New Capacitor.a bus1=mill kv=11 kvar=300
New Storage.a bus1=mill kv=11 kwrated=200 kwhrated=900 state=discharging enabled=no
New Generator.a bus1=farm kv=11 kw=100 pf=0.98
New Generator.b bus1=top kv=11 kw=150 pf=1 enabled=no
New Load.town bus1=hill kv=11 kw=900 pf=0.95
New Load.a bus1=mill kv=11 kw=500 pf=0.9
New Load.b bus1=farm kv=11 kw=200 pf=0.9
Var @p=120
Set VoltageBases=[11]
CalcVoltageBases
"""
# In a phrase, <x|y> is one of these, # a number of kW, n$ a new name and n@ the latest.
# A line may be followed by a `~`.
PHRASES = """\
<Edit |ed |EDIT object=><Load.a|load.B|Generator.a> <kw=#|kW = #, pf=.92|kw=@p|kw=(# 2 /)>
<Load.a|Load.b|Generator.a|Generator.b>.<kw=#|kw=# 0.9|enabled=no|enabled=yes|model=2|status=fixed>
<a|b>.kw=#
<~|more|m> <kw=#|enabled=yes|kw=# pf=0.85>
kw=#
<Select|sel> <Load.a|Load.b|Generator.a|Generator.b>
Set <object=Load.a|element=Generator.a|class=Generator|class=Load object=b>
? <Load.a.kw|Generator.a.kv>
<Enable|Disable|disa> <Load.a|Load.b|Generator.*|Generator.b|Capacitor.*|RegControl.*|Capacitor.a>
<Enable|Disable> <Storage.*|Storage.a>; <Disable Storage.*|BatchEdit Storage..* enabled=no|>
BatchEdit <Load.^[ab]|Generator..*|Load.b$> <kw=#|enabled=yes|enabled=no|model=2|vminpu=0.99>
BatchEdit <Line.(lane)|Line.^s> <linecode=dog|length=1.5>
New <Load|Generator>.n$ like=<a|b> <bus1=top|bus1=mill|bus1=farm|>
New Storage.n$ like=a <enabled=no|>
New Load.n$ 3 <mill|farm|top> 11 # 0.93 <1|2|3|4|5>
New PVSystem.n$ bus1=farm kv=11 kva=300 pmpp=# <debugtrace=no|irradiance=0.5>
<Close|Close|Open> <Load.a|Load.b|Generator.a|Capacitor.a> 1
<Open Line.spur 1|Disable Line.spur|Line.spur.enabled=no>; <Enable Line.tie|Edit Line.tie enabled=y>
Open Line.lane <1|2>; Close Line.lane 1; Close Line.lane 2
New Line.n$ <bus1=top bus2=mill|bus1=farm bus2=mill|bus1=farm bus2=hill> linecode=dog length=3
<Enable Line.tie|Enable Line.tie; Open Line.tie 1 2|New Isource.n$ bus1=farm amps=5 angle=#>
Storage.a.enabled=y <|state=charging %stored=40|kw=# kvar=20|state=idle>
New CapControl.n$ Line.lane <1|2> a <volt on=115 off=118|volt on=119 off=124|kvar on=400 off=#>; \
~ ptratio=53 <ptphase=2|ptphase=max|delay=5|voltoverride=y vmax=120>; Enable RegControl.*
New CapControl.n$ Line.spur 1 a <current 53 1 on=30 off=9|pf on=.85 off=.97|time on=1 off=5>
New Capacitor.n$ bus1=farm kv=11 <conn=delta|bus2=farm.4.4.4> numsteps=2 kvar=[# #]; \
New CapControl.n@ Line.spur 1 n@ kvar on=# off=-150
RegControl.reg.<enabled=y|enabled=y r=3 x=5|enabled=y bus=farm.2|enabled=y ptphase=min vreg=126>
New Transformer.n$ buses=[farm n@.1.2.3.4] conns=[delta wye] kvs=[11 .4] kvas=[400 400]; \
New Reactor.n@ phases=1 bus1=n@.4 r=<.1|9> x=0; New Load.n@ phases=1 bus1=n@.<1|3>.4 kv=.23 kw=30; \
CalcVoltageBases
New Transformer.n$ phases=1 buses=[mill.1.2 n@.1.2] conns=[delta delta] kvs=[11 11] xhl=1; \
New Line.n@ phases=1 bus1=mill.2 bus2=n@.2 switch=y; New RegControl.n@ n@ 2 124 2 92 r=1 x=2; \
New Load.n@ bus1=n@.1.2 phases=1 conn=delta kv=11 kw=#; CalcVoltageBases
New SwtControl.n$ switchedobj=Capacitor.a switchedterm=1 <action=open|state=open|normal=open>
New Fuse.n$ monitoredobj=Line.lane ratedcurrent=<5|400|400>
Capacitor.a.<states=[0]|states=[1]|kvar=#>
Set <LoadMult=0.8|loadm=1.1|GenMult=0.5|ControlMode=off|controlmode=static|Algorithm=newton>
Set <Year=3|Year=2 %growth=10|LoadModel=admittance|AllowDuplicates=yes|NeglectLoadY=y|hour=2>
<Set|Solve> <mode=daily number=2|mode=yearly number=3|mode=direct>; <Set mode=snap|Solve mode=snap|>
<Load.a|Load.b|Generator.a>.<daily|yearly>=day
Loadshape.day.<useactual=yes|useactual=no|mult=(file=day.csv)|csvfile=day.csv>; Load.b.yearly=day
<Solve|Solve|Solve loadmult=0.9|Reset|Init|Sample|BuildY|SetLoadAndGenKV|Solve maxcontroliter=1>
<Summary|Dump Load.a|Totals|BusCoords xy.csv|Set MarkTransformers=yes LoadMult=0.7>
New <EnergyMeter|Monitor>.n$ Line.trunk 1
Vsource.source.<pu=1.03|angle=30|basekv=11.2>
Var @p=#
/* Load.a.kw=1; Load.b.kw=1 */
<CD |Set DataPath=><winter|summer>; <Redirect|Compile> part.dss<; CD ..|; Set DataPath=..|>
<Redirect|Compile|red> <part.dss|winter/part.dss|summer/part.dss><; Redirect part.dss|>
""".splitlines()
NODES = [(bus, phase) for bus in ("hill", "top", "mill", "farm") for phase in range(3)]
SIGMA_PU, SIGMA_KW, SIGMA_A, MEAN_KW, SIGMA_MEAN_KW = 0.002, 5, 1, 800, 200


def write_model(folder, seed):
    rng, names = random.Random(seed), [0]

    def name(found):
        names[0] += found[1] == "$"
        return f"n{names[0]}"

    def lines(count, phrases):
        text = "\n".join(
            rng.choice(phrases) + rng.choice([""] * 4 + ["; ~ enabled=<yes|no>"])
            for _ in range(count)
        )
        text = re.sub(r"<(.*?)>", lambda found: rng.choice(found[1].split("|")), text)
        text = re.sub("#", lambda _: str(rng.randrange(40, 300)), text)
        return re.sub(r"n([$@])", name, text).replace("; ", "\n") + "\n"

    for place in (folder, folder / "winter", folder / "summer"):
        place.mkdir(parents=True)
        (place / "part.dss").write_text(lines(2, PHRASES[:-2]))
        (place / "day.csv").write_text("".join(f"{rng.randrange(1, 300)}\n" for _ in range(3)))
        (place / "xy.csv").write_text("hill, 1, 2\n")
    body = lines(rng.randrange(1, 8), PHRASES + PHRASES[-2:])
    before = rng.choice(["", "", "", BASE + lines(2, PHRASES[:-2])])
    (folder / "master.dss").write_text(before + BASE + body)
    meters = [f"{bus},{phase + 1},v_pu,0.98,{SIGMA_PU},1\n" for bus, phase in NODES]
    meters += [f"hill,{phase},p_kw,500,{SIGMA_KW},1\n" for phase in "abc"]
    meters += [f"hill,{phase},i_a,90,{SIGMA_A},1\n" for phase in "abc"]
    (folder / "meters.csv").write_text(METERS + "".join(meters))
    (folder / "unknowns.csv").write_text(UNKNOWNS + f"town,load,{MEAN_KW},{SIGMA_MEAN_KW},1,0,2000")
    return folder / "master.dss"


def compiled(master, ask):
    """What `ask` finds once OpenDSS has compiled the file by itself, folders and all."""

    def task(dss):
        start = os.getcwd()  # noqa: PTH109
        dss.Basic.AllowChangeDir(True)
        try:
            dss.Command("clear")
            dss.Command(f'compile "{master}"')
            return ask(dss)
        finally:
            dss.Basic.AllowChangeDir(False)
            os.chdir(start)

    return with_engine(task)


def _objective(dss):
    assert dss.Solution.Converged()
    vm_pu = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    errors = [(0.98 - vm_pu[f"{bus}.{phase + 1}"]) / SIGMA_PU for bus, phase in NODES]
    dss.Circuit.SetActiveElement("line.trunk")
    errors += [(500 + p_kw) / SIGMA_KW for p_kw in dss.CktElement.Powers()[6::2]]
    errors += [(90 - amps) / SIGMA_A for amps in dss.CktElement.CurrentsMagAng()[6::2]]
    dss.Loads.Name("town")
    return sum(error**2 for error in [*errors, (MEAN_KW - dss.Loads.kW()) / SIGMA_MEAN_KW])


def check_random_model(folder, seed):
    """Returns "refused", "no state" or "agreed", and fails in any other case."""
    master, p_kw = write_model(folder / "model", seed), 700.0 + seed % 400
    files = sorted(folder.rglob("*"))
    try:
        case = load(master, source_sigma_pu=0)
    except InputError as error:
        assert re.match(r"\S+\.dss, line \d+: |meters.csv.* is cut off", str(error)), str(error)  # noqa: PT017
        return "refused"
    answer = {"p_kw": {"town": p_kw}}
    verdict, copy = case.verify(answer), case.solved_files(answer)
    assert sorted(folder.rglob("*")) == files

    def with_answer(dss):
        dss.Loads.Name("town")
        kvar = p_kw * dss.Loads.kvar() / dss.Loads.kW()
        dss.Commands([f"edit load.town kw={p_kw} kvar={kvar}", *_positions(verdict)])
        dss.Command("solve tolerance=1e-9 maxiterations=200 maxcontroliter=100")
        return _objective(dss) if verdict.objective else dss.Solution.EventLog()

    try:
        truth = compiled(master, with_answer)
    except Exception as error:
        # OpenDSS gives up on a file once a Solve fails. We read on, and the copy must work.
        if "#485" not in str(error):
            raise
        truth = None
    if verdict.objective is None:
        if "switch" in verdict.violations[0]:
            assert truth is None or any("blown" in event.lower() for event in truth)
        else:
            assert case.problem.evaluate(np.array([[p_kw]])).objective[0] == np.inf
        return "no state"
    shutil.rmtree(folder / "model")
    for name, content in copy.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    solved = folder / ("solved.dss" if len(copy) == 1 else "solved/master.dss")
    found = [case.problem.evaluate(np.array([[p_kw]])).objective[0], compiled(solved, _objective)]
    assert [*found, truth or found[0]] == pytest.approx([verdict.objective] * 3, rel=1e-5)
    assert not verdict.violations
    return "agreed"


def _positions(verdict):
    """The commands that hold taps and capacitors where the verdict has them."""
    details = verdict.details
    for name, taps in details.get("taps", {}).items():
        yield f"edit transformer.{name} wdg=2 tap={1 + 0.00625 * taps[0]}"
    for name, steps in details.get("capacitor_steps", details.get("capacitors_on", {})).items():
        yield f"{'close' if steps else 'open'} capacitor.{name} 1"
        yield f"edit capacitor.{name} states=[{int(steps > 0)} {int(steps > 1)}]"
        yield "disable swtcontrol.*"
    if verdict.objective:
        yield from ("disable regcontrol.*", "disable capcontrol.*")
