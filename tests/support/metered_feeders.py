"""A small feeder whose readings OpenDSS makes, and its estimation from them."""

from dataclasses import replace

import numpy as np

from hbmo_experiments.jobs.verification import verified_result
from support.estimation_cases import changed
from support.formulas import search
from support.opendss_models import METERS, UNKNOWNS, solve

FORK = """\
Clear
New Circuit.f basekv=12.47 bus1=sub pu=1.0 mvasc3=200 mvasc1=180
New Linecode.c r1=0.3 x1=0.4 r0=0.6 x0=1.3 units=km
New Line.l1 bus1=sub bus2=b1 linecode=c length=3 units=km
New Line.l2 bus1=b1 bus2=b2 linecode=c length=3 units=km
New Line.l3 bus1=b1 bus2=b3 linecode=c length=2 units=km
New Load.x bus1=b1 kv=12.47 kw=1000 pf=0.95
New Load.z bus1=b3 kv=12.47 kw=800 pf=0.9
New Load.y bus1=b2 kv=12.47 kw=900 pf=0.92
Set VoltageBases=[12.47]
CalcVoltageBases
"""
TRUE_KW = {"x": 1000, "y": 900, "z": 800}
METERED = ("sub v_pu", "b1 p_kw", "b2 v_pu", "b3 v_pu")
_FORECASTS = "x,load,800,300,1,0,2000\ny,load,720,270,1,0,2000\nz,load,960,240,1,0,2000\n"


def fork(folder, edits=(), metered=METERED, script=FORK):
    """The master file, beside exact readings of the feeder as it is after `edits`."""
    master = folder / "master.dss"
    master.write_text(script)
    rows = (
        f"{bus},{phase},{quantity},{value},{0.0002 if quantity == 'v_pu' else 3},1\n"
        for (bus, phase, quantity), value in solve(master, edits)[0].items()
        if f"{bus} {quantity}" in metered
    )
    (folder / "meters.csv").write_text(METERS + "".join(rows))
    (folder / "unknowns.csv").write_text(UNKNOWNS + _FORECASTS)
    return master


def estimated(case, evaluations=400, seed=0):
    result = verified_result(case, 0, search(case.problem, evaluations, seed), "evaluations")
    assert result.feasible
    assert result.verified
    return result


def noisy_verdicts(exact, count, weights=(1, 1), evaluations=200):
    """The details of estimates whose readings and means are each off by their own sigma's noise."""
    model, rng = exact.model, np.random.default_rng(0)
    for seed in range(count):
        meters = tuple(
            replace(m, value=rng.normal(m.value, m.sigma), weight=weights[0]) for m in model.meters
        )
        means = {x.name: rng.normal(TRUE_KW[x.name], 100) for x in model.unknowns}
        unknowns = tuple(
            replace(x, mean_kw=means[x.name], sigma_kw=100, weight=weights[1])
            for x in model.unknowns
        )
        source = replace(model.feeder.source, voltage_pu=rng.normal(1, model.source_sigma_pu))
        feeder = replace(model.feeder, source=source)
        case = changed(exact, meters=meters, unknowns=unknowns, feeder=feeder)
        yield estimated(case, evaluations, seed).details
