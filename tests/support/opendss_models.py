"""OpenDSS models, and OpenDSS run on them directly, with its own parser and controls."""

import shutil
from dataclasses import replace

import numpy as np

from hbmo_problems.estimation.search import EstimationProblem
from hbmo_problems.estimation.settings import CustomCase
from hbmo_problems.grid.formats.opendss.engine import with_engine
from support.reference_data import reference_path

IEEE = {
    "13": "13Bus/IEEE13Nodeckt.dss",
    "34": "34Bus/ieee34Mod1.dss",
    "34_mod2": "34Bus/ieee34Mod2.dss",
    "34_run": "34Bus/Run_IEEE34Mod1.dss",
    "34_mod2_run": "34Bus/Run_IEEE34Mod2.dss",
}
VILLAGE = """\
Clear
New Circuit.village basekv=33 pu=1.02 bus1=grid mvasc3=400 mvasc1=350
New Transformer.sub phases=3 windings=2 xhl=(12 2 /) %imag=0.5 %noloadloss=0.1
~ wdg=1 bus=grid conn=delta kv=33 kva=5000 %r=0.4
~ wdg=2 bus=Yard conn=wye kv=11 kva=5000 %r=0.4  ! the substation
New Linecode.hare nphases=3 r1=0.3 x1=0.35 r0=0.5 x0=1.2 c1=10 c0=5 units=km
New Line.trunk bus1=Yard bus2=hill linecode=hare length=9 units=km
New Transformer.ra phases=1 buses=[hill.1 top.1] kvs=[6.35 6.35] kvas=[900 900] xhl=0.1
New Transformer.rb like=ra buses=[hill.2 top.2]
New Transformer.rc like=ra buses=[hill.3 top.3]
New RegControl.ra transformer=ra winding=2 vreg=123 band=2 ptratio=53 ctprim=200 r=2 x=3
New RegControl.rb like=ra transformer=rb
New RegControl.rc like=ra transformer=rc
New Line.lane bus1=mill bus2=top linecode=hare length=3 units=km
New Line.spur phases=1 bus1=mill.2 bus2=farm.2 r1=0.6 x1=0.5 length=2
New Capacitor.bank bus1=mill kvar=300 kv=11
New Load.Town bus1=hill kv=11 kw=900 pf=0.95
New Load.Mill bus1=mill conn=delta model=5 kv=11 kw=600 kvar=300
New Load.Farm bus1=farm.2 phases=1 model=2 kv=6.35 kw=150 kvar=40
New Generator.Wind bus1=top kv=11 kw=200 pf=0.98
Set VoltageBases=[33 11 0.4]
CalcVoltageBases
"""
METERS = "bus,phase,quantity,value,sigma,weight\n"
UNKNOWNS = "name,kind,mean_kw,sigma_kw,weight,min_kw,max_kw\n"


def ieee_master(folder, name):
    """In a copy of the published files."""
    shutil.copytree(
        reference_path("public/opendss"), folder / "ieee", copy_function=shutil.copyfile
    )
    for path in (folder / "ieee").glob("**"):
        path.chmod(0o755)
    return folder / "ieee" / IEEE[name]


def village(folder, more="", text=VILLAGE):
    """With one meter and one unknown."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "village.dss").write_text(text + more)
    (folder / "meters.csv").write_text(METERS + "yard,a,p_kw,500,5,1\n")
    (folder / "unknowns.csv").write_text(UNKNOWNS + "town,load,900,200,1,0,2000\n")
    return folder / "village.dss"


def load(master, **keys):
    return CustomCase(master, **keys).load()


def solve(master, edits=(), tolerance=1e-9):
    """Each node's readings by (bus, phase, quantity), and each transformer's last tap."""

    def task(dss):
        dss.Command("clear")
        dss.Command(f'redirect "{master}"')
        for command in (*edits, f"set tolerance={tolerance} maxiterations=200 maxcontroliter=100"):
            dss.Command(command)
        dss.Command("solve")
        assert dss.Solution.Converged()
        nodes = [name.split(".") for name in dss.Circuit.AllNodeNames()]
        voltages = zip(nodes, dss.Circuit.AllBusMagPu(), strict=True)
        readings = {
            (bus, "abc"[int(node) - 1], "v_pu"): vm_pu
            for (bus, node), vm_pu in voltages
            if int(node) <= 3 and vm_pu > 1e-6
        }
        for _ in dss.Lines:
            element, count = dss.CktElement, dss.CktElement.NumConductors()
            bus = element.BusNames()[1].partition(".")[0]
            delivered = -np.reshape(element.Powers(), (-1, 2))[count:]
            for node, (p_kw, q_kvar) in zip(element.NodeOrder()[count:], delivered, strict=True):
                if p_kw > 0 and 1 <= node <= 3:
                    readings[bus, "abc"[node - 1], "p_kw"] = p_kw
                    readings[bus, "abc"[node - 1], "q_kvar"] = q_kvar
        taps = {}
        for unit in dss.Transformers:
            unit.Wdg(2)
            taps[unit.Name()] = unit.Tap()
        return readings, taps

    return with_engine(task)


def loads_of(master):
    def task(dss):
        dss.Command("clear")
        dss.Command(f'redirect "{master}"')
        return {each.Name(): complex(each.kW(), each.kvar()) for each in dss.Loads}

    return with_engine(task)


def load_edits(kva):
    return [f"edit load.{name} kw={s.real} kvar={s.imag}" for name, s in kva.items()]


def write_tables(folder, readings, means_kw, sigma_pu=1e-3, sigma_kw=1.0, weights=(10, 0.1)):
    meters = (
        f"{','.join(key)},{value},{sigma_pu if key[2] == 'v_pu' else sigma_kw},{weights[0]}\n"
        for key, value in readings.items()
    )
    unknowns = (
        f"{name},load,{kw},{0.3 * kw},{weights[1]},0,{2 * kw}\n" for name, kw in means_kw.items()
    )
    (folder / "meters.csv").write_text(METERS + "".join(meters))
    (folder / "unknowns.csv").write_text(UNKNOWNS + "".join(unknowns))


def unguided_residuals(case, p_kw):
    """Of the fast path's meters, at a weight of 1, where no control follows them."""
    model = replace(case.model, meters=tuple(replace(m, weight=1) for m in case.model.meters))
    vars(model).update(
        tap_witnesses=[[]] * len(model.circuit.regulators),
        step_witnesses=[[]] * len(model.circuit.banks),
    )
    residuals = EstimationProblem(model).evaluate(np.array([p_kw], dtype=float)).residuals
    return residuals[0, : len(model.meters)]


def largest_voltage_error(folder, master, readings, means_kw, p_kw):
    """Of the fast path, read from the residuals of a meter on every node."""
    voltages = {key: value for key, value in readings.items() if key[2] == "v_pu"}
    write_tables(folder, voltages, means_kw, sigma_pu=1, weights=(1, 0))
    return abs(unguided_residuals(load(master, source_sigma_pu=0), p_kw)).max()
