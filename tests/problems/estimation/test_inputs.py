"""A user's feeder as tables, their faults, and the form of a solution."""

import numpy as np
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.inputs import model_from
from hbmo_problems.estimation.settings import BuiltinCase, CustomCase
from support.estimation_cases import REFERENCE, Edited, builtin, save
from support.opendss_models import METERS

BEST = REFERENCE["ieee34"]["solution"]

GENERATORS = "name,bus,model,p_kw,q_kvar,p_share_a\nG1,814,{}\nG2,{},80,60,\nG3,860,pq_joint,90,1,"


def template(folder, system="ieee34", as_workbook=False):
    made = BuiltinCase(system).template()
    if as_workbook:
        return save(folder, {"case.xlsx": made.workbook("Case")}) / "case.xlsx"
    return save(folder, made.files("Case"))


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize("system", REFERENCE)
def test_a_template_reads_back_as_its_case(system, as_workbook, tmp_path):
    case, original = CustomCase(template(tmp_path, system, as_workbook)).load(), builtin(system)
    genes = original.problem.space.sample(20, np.random.default_rng(0))
    ours, theirs = case.problem.evaluate(genes), original.problem.evaluate(genes)
    assert np.array_equal(ours.residuals, theirs.residuals)
    assert np.array_equal(ours.violation, theirs.violation)
    assert (case.default_evaluations, case.warnings) == (original.default_evaluations, ())
    assert case.model.unknowns == original.model.unknowns


@pytest.mark.parametrize("as_workbook", [False, True])
def test_solved_tables_hold_the_estimated_state(as_workbook, tmp_path):
    case = CustomCase(template(tmp_path / "in", as_workbook=as_workbook)).load()
    save(tmp_path, case.solved_files(BEST))
    solved = CustomCase(tmp_path / ("solved.xlsx" if as_workbook else "solved")).load()
    assert {x.name: x.mean_kw for x in solved.model.unknowns} == pytest.approx(BEST["p_kw"])
    before, after = case.verify(BEST).details, solved.verify(BEST).details
    assert after["residuals_sigmas"] == pytest.approx(before["residuals_sigmas"], abs=1e-5)
    relays = solved.model.feeder.transformers[-1].tap_changers
    assert [relay.start_tap for relay in relays] == before["taps"]["R2"]


@pytest.mark.parametrize("as_workbook", [False, True])
def test_solved_tables_hold_the_meters_and_unknowns_of_other_files(as_workbook, tmp_path):
    today = template(tmp_path / "today")
    for name in ("meters.csv", "unknowns.csv"):
        (today / name).write_text("\n".join((today / name).read_text().splitlines()[:-1]))
    feeder = template(tmp_path / "in", as_workbook=as_workbook)
    case = CustomCase(feeder, today / "meters.csv", today / "unknowns.csv").load()
    answer = {"p_kw": {x.name: 1.05 * x.mean_kw for x in case.model.unknowns}}
    save(tmp_path, case.solved_files(answer))
    solved = CustomCase(tmp_path / ("solved.xlsx" if as_workbook else "solved")).load()
    assert {x.name: x.mean_kw for x in solved.model.unknowns} == pytest.approx(answer["p_kw"])
    assert (len(solved.model.unknowns), len(solved.model.meters)) == (10, 26)
    assert solved.model.meters == case.model.meters


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize("p_kw", [0.0, -5.0])
def test_an_estimate_of_no_power_or_less_reads_back(p_kw, as_workbook, tmp_path):
    case = CustomCase(template(tmp_path / "in", as_workbook=as_workbook)).load()
    answer = {"p_kw": BEST["p_kw"] | {"G1": p_kw, "L2": p_kw}}
    save(tmp_path, case.solved_files(answer))
    solved = CustomCase(tmp_path / ("solved.xlsx" if as_workbook else "solved")).load()
    means = {x.name: x.mean_kw for x in solved.model.unknowns}
    assert means == pytest.approx(answer["p_kw"], abs=1e-6)
    before, after = (each.verify(answer).details["residuals_sigmas"] for each in (case, solved))
    assert after == pytest.approx(before, abs=1e-5)
    # The power factors are kept, so the unknowns can be estimated anew.
    was, now = (each.model.feeder.generators[0].power_kva[0] for each in (case, solved))
    assert now.imag / now.real == pytest.approx(was.imag / was.real)


def test_meters_may_come_from_another_file_and_names_in_any_case(tmp_path):
    folder = template(tmp_path / "in")
    (folder / "loads.csv").write_text((folder / "loads.csv").read_text().replace("L2,", "l2,"))
    (tmp_path / "today.csv").write_text(METERS + "802,a,v_pu,1.05,0.01,1")
    case = CustomCase(folder, meters=tmp_path / "today.csv").load()
    assert len(case.model.meters) == 1
    assert case.input_hash != CustomCase(folder).load().input_hash


def test_too_many_meters_are_refused(tmp_path):
    (template(tmp_path) / "meters.csv").write_text(METERS + "802,a,v_pu,1,1,1\n" * 10_001)
    with pytest.raises(InputError, match="10,001 meters are more than the limit"):
        CustomCase(tmp_path).load()


def test_a_folder_with_no_master_offers_the_scripts_below_it(tmp_path):
    save(tmp_path, {"codes.dss": b"New Linecode.a", "town/main.dss": b"New Circuit.town"})
    with pytest.raises(InputError, match=r"one of: codes\.dss, town/main\.dss"):
        CustomCase(tmp_path).load()


def faults_of(**edits):
    with pytest.raises(InputError) as error:
        model_from(Edited(edits), 0.0)
    return error.value.faults


@pytest.mark.parametrize(
    ("table", "edit", "phrase"),
    [
        ("buses", (",1.05", ","), "0 buses have a source_voltage_pu"),
        ("buses", ("810,,b,", "810,,ab,"), "row 6 (bus 810): no branch feeds phases a"),
        ("buses", ("810,,b,24.9", "810,,b,11"), "cannot join 24.9 kV to 11 kV"),
        ("lines", ("802,806,", "806,802,"), "bus 802 is already fed"),
        ("lines", ("802,806,", "808,806,"), "no path leads here"),
        ("lines", ("802,806,", "802,807,"), "to_bus 807 is not in buses.csv"),
        ("lines", ("808,810,b,,0", "808,810,b,,1"), "r_aa_ohm is not 0"),
        ("lines", ("3.077327,0,0,0,0,0,1.632926", "0,0,0,0,0,0,0"), "singular"),
        ("regulators", ("16,1,0,3", "16,17,0,3"), "start_tap_a is 17"),
        ("regulators", ("0.00625", "0.625"), "in percent?"),
        ("capacitors", ("C848,848", "C848,810"), "bus 810 has b"),
        ("loads", ("D808_810,810,b", "D808_810,810,bc"), "needs phases bc"),
        ("meters", ("802,a,p_kw", "800,a,p_kw"), "no line supplies the source"),
        ("meters", ("416.9116,4.2", "416.9116,0"), "sigma is 0"),
        ("meters", ("802,a,p_kw,416", "802,a,i_a,-416"), "i_a is a magnitude"),
        ("unknowns", ("L10,load", "L100,load"), "Did you mean L10?"),
        ("unknowns", ("G1,dg", "G1,load"), "the loads have no G1"),
        ("unknowns", ("G1,dg,60", "G1,dg,50"), "sums to 60"),
        ("unknowns", ("G1,dg,60", "G1,dg,-60"), "sums to 60"),
        ("unknowns", ("G1,dg,60", "G1,dg,0"), "mean_kw is 0, so"),
        ("generators", GENERATORS.format("pq_phase,60,1,0.5", "852,pq_joint"), "sum to 1.16667"),
        ("generators", GENERATORS.format("pq_joint,60,1,0.5", "852,pq_joint"), "takes no p_share"),
        ("generators", GENERATORS.format("pq_joint,60,,", "852,pq_joint"), "q_kvar is empty"),
        ("generators", GENERATORS.format("pv_joint,60,,", "814,pv_phase"), "already held"),
    ],
)
def test_a_fault_is_named(table, edit, phrase):
    assert any(phrase in fault for fault in faults_of(**{table: edit}))


def test_faults_of_several_tables_come_together():
    faults = faults_of(loads=(",pq,", ",zip,"), regulators=("16,1,0,3", "16,17,0,3"))
    assert [fault.partition(",")[0] for fault in faults] == ["loads.csv", "regulators.csv"]


def test_faults_across_tables_come_beside_a_cell_that_cannot_be_read():
    faults = faults_of(
        meters=("416.9116,", "x,"),
        unknowns=("G1,dg", "G9,dg"),
        capacitors=("C848,848", "C848,810"),
        buses=("810,,b,", "810,,ab,"),
    )
    tables = sorted(fault.partition(".")[0] for fault in faults)
    assert tables == ["buses", "capacitors", "meters", "unknowns"]


@pytest.mark.parametrize(
    "edit",
    [
        {"buses": ("810,,b,24.9", "810,,b,x")},
        {"buses": (",1.05", ",x")},
        {"lines": ("802,806,abc,", "802,806,abc,x")},
        {"loads": ("L2,806,b,pq,32", "L2,806,b,pq,x")},
        {"meters": ("802,a,p_kw", "8020,a,p_kw")},
    ],
)
def test_a_row_that_cannot_be_read_causes_no_other_faults(edit):
    assert len(faults_of(**edit)) == 1


def test_a_three_phase_load_is_three_thirds_and_two_letters_are_one_delta_leg():
    loads = model_from(Edited({}), 0.0)[0].feeder.loads
    assert [(x.phases, x.power_kva) for x in loads if x.name == "S840"] == [
        ((phase,), 9 + 7j) for phase in range(3)
    ]
    assert [x.phases for x in loads if x.name == "S830"] == [(0, 1), (1, 2), (0, 2)]


@pytest.mark.parametrize(
    ("data", "phrases"),
    [
        ([1], ["not a list"]),
        ({}, ["p_kw is missing"]),
        ({"p_kw": [1]}, ["p_kw is a list"]),
        ({"solution": BEST}, ["more than a solution"]),
        (
            {"p_kw": {"G1": "5", "G2": float("nan"), "G3": True, "l2": 1}, "q": 1},
            ['G1 is "5"', "G2 is NaN", "G3 is true", "Did you mean L2?", "for L2, L10", 'key "q"'],
        ),
    ],
)
def test_a_malformed_solution_is_refused_with_all_its_faults(data, phrases):
    with pytest.raises(InputError) as error:
        builtin("ieee34").read_solution(data, "mine.json")
    assert all(fault.startswith("mine.json: ") for fault in error.value.faults)
    assert all(phrase in str(error.value) for phrase in phrases)
