"""`evaluate` beside a loop over OpenDSS, on one core. Run with `-s`.

The rival's circuit is built once. It starts from the last candidate's voltages, has its loads set
through the direct interface, runs OpenDSS's own controls to the same 1e-10 pu, and reads nothing.
"""

import time

import numpy as np
import pytest

from hbmo_problems.estimation.verify.table_simulation import TableSimulation
from hbmo_problems.grid.formats.opendss.engine import with_engine
from support.estimation_cases import REFERENCE, builtin
from support.published_feeders import TIGHT, case_of, exact_meters, forecasts_kw, truth_of
from support.random_scripts import compiled

CANDIDATES = 200


def add_controls(dss, feeder):
    for number, unit in enumerate(feeder.transformers):
        for phase, relay in zip(unit.phases, unit.tap_changers, strict=False):
            name, drop = f"t{number}_{phase}", relay.compensator_v
            dss.Command(f"edit transformer.{name} wdg=2 mintap=0.9 maxtap=1.1 numtaps=32")
            dss.Command(
                f"new regcontrol.{name} transformer={name} winding=2 vreg={relay.set_v} "
                f"band={relay.band_v} ptratio={relay.pt_ratio} ctprim={relay.ct_primary_a} "
                f"r={drop.real} x={drop.imag} delay={15 * number}"
            )
    dss.Command("set controlmode=static maxcontroliter=100")


def opendss_loop(dss, model):
    feeder = model.feeder
    TableSimulation(dss, model, {x.name: x.mean_kw for x in model.unknowns}).solve()
    add_controls(dss, feeder)
    column = {x.name: (place, x.mean_kw) for place, x in enumerate(model.unknowns)}
    powers = [(f"d{number}", x.name, x.power_kva) for number, x in enumerate(feeder.loads)] + [
        (f"g{number}_{phase}", unit.name, -unit.power_kva[phase])
        for number, unit in enumerate(feeder.generators)
        for phase in unit.phases
    ]
    names = dss.Loads.AllNames()
    scaled = [
        (names.index(load) + 1, column[name][0], kva / column[name][1])
        for load, name, kva in powers
        if name in column
    ]
    first_taps = {
        f"t{number}_{phase}": 1 + relay.step_pu * relay.start_tap
        for number, unit in enumerate(feeder.transformers)
        for phase, relay in zip(unit.phases, unit.tap_changers, strict=False)
    }

    def solve(genes):
        loads, transformers = dss.Loads, dss.Transformers
        for row in genes.tolist():
            for index, place, kva in scaled:
                loads.Idx(index)
                loads.kW(kva.real * row[place])
                loads.kvar(kva.imag * row[place])
            for name, ratio in first_taps.items():
                transformers.Name(name)
                transformers.Wdg(2)
                transformers.Tap(ratio)
            dss.Solution.Solve()
            assert dss.Solution.Converged()

    return solve


def microseconds_each(solve, genes):
    start = time.process_time()
    solve(genes)
    return 1e6 * (time.process_time() - start) / len(genes)


@pytest.mark.parametrize("system", REFERENCE)
def test_a_candidate_is_five_times_as_fast_as_opendss(system):
    case = builtin(system)
    genes = case.problem.space.sample(CANDIDATES, np.random.default_rng(0))

    def race(dss):
        solvers = case.problem.evaluate, opendss_loop(dss, case.model)
        return np.min([[microseconds_each(s, genes) for s in solvers] for _ in range(6)], axis=0)

    ours, theirs = with_engine(race)
    print(f"\n{system}: {ours:.1f} µs, OpenDSS {theirs:.0f} µs, {theirs / ours:.1f} times")
    assert theirs / ours >= 5


def test_a_candidate_on_the_8500_node_feeder_is_five_times_as_fast_as_opendss(tmp_path):
    """Here the rival also keeps the last candidate's taps, where we start from the script's."""
    truth = truth_of("8500")
    case = case_of(truth, tmp_path, exact_meters(truth), forecasts_kw(truth, 0), source_sigma_pu=0)
    genes = case.problem.space.sample(20, np.random.default_rng(0))

    def race(dss):
        def rival(rows):
            for row in rows.tolist():
                for name, p_kw in zip(case.problem.space.names, row, strict=True):
                    dss.Loads.Name(name)
                    dss.Loads.kW(p_kw)
                dss.Solution.Solve()
                assert dss.Solution.Converged()

        dss.Command(f"solve {TIGHT}")
        solvers = case.problem.evaluate, rival
        return np.min([[microseconds_each(s, genes) for s in solvers] for _ in range(3)], axis=0)

    ours, theirs = compiled(truth.master, race)
    print(f"\n8500: {ours:.0f} µs, OpenDSS {theirs:.0f} µs, {theirs / ours:.1f} times")
    assert theirs / ours >= 5
