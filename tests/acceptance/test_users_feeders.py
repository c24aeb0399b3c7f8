"""The IEEE 13- and 34-bus feeders from their published OpenDSS scripts. Run with `-s`."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

from hbmo_experiments.jobs.verification import verified_result
from support.estimation_cases import changed
from support.formulas import search
from support.opendss_models import (
    IEEE,
    VILLAGE,
    ieee_master,
    largest_voltage_error,
    load,
    load_edits,
    loads_of,
    solve,
    village,
    write_tables,
)
from support.reference_data import reference_path

FIELD_KW = {
    "source_voltage": {"x": 1000, "y": 900, "z": 800},
    **{name: {"town": 900} for name in ("storage_enabled", "changed_folder", "tilde_after_close")},
    **{name: {"x": 1200} for name in ("useactual", "twin_cables", "capcontrol", "nul_byte")},
}
HIDDEN = 12
PASTS = {
    "as written": [],
    "from below": ["batchedit transformer.reg.* wdg=2 tap=0.9"],
    "from above": ["batchedit transformer.reg.* wdg=2 tap=1.1"],
    "stuck": ["batchedit transformer.reg.* wdg=2 tap=1.05", "set controlmode=off"],
}


def without_reports(master):
    """For OpenDSS itself, which would write them."""
    lines = master.read_text().splitlines()
    plain = master.with_name("plain.dss")
    plain.write_text("\n".join(x for x in lines if not x.lower().startswith(("show", "plot"))))
    return plain


def hide(master, seed, edits=()):
    """The largest loads, each up to 30% off its mean. Returns the truth and all readings."""
    kva, rng = loads_of(master), np.random.default_rng(seed)
    names = sorted(kva, key=lambda name: -kva[name].real)[:HIDDEN]
    true_kva = {name: kva[name] * rng.uniform(0.7, 1.3) for name in names}
    readings, _ = solve(master, [*load_edits(true_kva), *edits])
    write_tables(master.parent, readings, {name: kva[name].real for name in names})
    return {name: each.real for name, each in true_kva.items()}, readings


@pytest.mark.parametrize("name", IEEE)
def test_voltages_are_those_of_opendss(name, tmp_path):
    master = ieee_master(tmp_path, name)
    plain = without_reports(master)
    first, kva = next(iter(loads_of(plain).items()))
    error_pu = largest_voltage_error(
        master.parent, master, solve(plain)[0], {first: kva.real}, [kva.real]
    )
    print(f"\n{name}: {error_pu:.1e} pu")
    assert error_pu < 1e-4


@pytest.mark.parametrize("past", PASTS)
@pytest.mark.parametrize("name", ["13", "34"])
def test_hidden_loads_are_recovered_wherever_the_taps_came_from(name, past, tmp_path):
    master, errors = ieee_master(tmp_path, name), []
    for seed in range(3):
        true_kw, _ = hide(master, seed, PASTS[past])
        case = load(master)
        result = verified_result(case, 0, search(case.problem, case.default_evaluations, seed), "x")
        errors += [abs(result.solution["p_kw"][each] / kw - 1) for each, kw in true_kw.items()]
        assert result.verified
        assert result.details["suspect_meters"] == []
    print(f"\n{name}, {past}: {100 * max(errors):.4f}%")
    assert max(errors) < 0.01


@pytest.mark.parametrize("name", ["13", "34"])
def test_the_command_writes_a_model_that_solves_to_the_truth(name, tmp_path, hbmo_here):
    master = ieee_master(tmp_path, name)
    _, readings = hide(master, 7)
    output = tmp_path / "out"
    keys = f"problem.path={master}", "runs=2", "tracking.enabled=false", f"output={output}"
    hbmo_here("run", "problem=estimation/custom", *keys, cwd=tmp_path)
    assert all(run["verified"] for run in json.loads((output / "result.json").read_text())["runs"])
    solved, _ = solve(output / "solved" / IEEE[name])
    voltages = [key for key in readings if key[2] == "v_pu"]
    assert max(abs(solved[key] - readings[key]) for key in voltages) < 1e-4


def test_flags_on_noisy_readings(tmp_path):
    master, rng = ieee_master(tmp_path, "13"), np.random.default_rng(0)
    hide(master, 0)
    exact = load(master)
    model, alarms, found = exact.model, 0, 0

    def flagged(errors):
        pairs = zip(model.meters, errors, strict=True)
        meters = tuple(replace(m, value=m.value + error * m.sigma) for m, error in pairs)
        case = changed(exact, meters=meters)
        details = case.verify(case.decode(search(case.problem, 400).genes)).details
        return [
            (each["bus"], each["phase"], each["quantity"]) for each in details["suspect_meters"]
        ]

    for _ in range(100):
        errors, bad = rng.standard_normal(len(model.meters)), rng.integers(len(model.meters))
        alarms += bool(flagged(errors))
        errors[bad] += 20
        meter = model.meters[bad]
        place = model.feeder.buses[meter.bus].name, "abc"[meter.phase], meter.quantity
        found += flagged(errors) == [place]
    print(f"\nOf 100: {alarms} false alarms, and {found} errors of 20 sigmas named alone")
    assert alarms == 0
    assert found >= 90


def test_reading_ten_times_the_feeder_takes_about_ten_times_as_long(tmp_path):
    def seconds(size):
        lines = (
            f"New Line.l{n} bus1={f'b{n // 2}' if n > 1 else 'mill'} bus2=b{n} linecode=hare "
            f"length=0.01\nNew Load.d{n} bus1=b{n} kv=11 kw=0.1\n"
            for n in range(1, size)
        )
        master = village(tmp_path / str(size), text=VILLAGE + "".join(lines))
        start = time.process_time()
        load(master)
        return time.process_time() - start

    seconds(2)
    small, large = seconds(1000), seconds(10_000)
    print(f"\n1,000 buses: {small:.1f} s; 10,000: {large:.1f} s")
    assert large < 20 * small


@pytest.mark.parametrize("name", FIELD_KW)
def test_small_models_with_the_traits_of_real_ones_give_their_loads(name):
    case = load(reference_path("inputs/field") / name)
    result = verified_result(case, 0, search(case.problem, case.default_evaluations), "budget")
    print(f"\n{name}: {result.solution}")
    assert result.verified
    assert result.solution["p_kw"] == pytest.approx(FIELD_KW[name], rel=0.01)
