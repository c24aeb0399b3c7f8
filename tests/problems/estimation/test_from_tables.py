import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.from_tables import model_from
from support.estimation_cases import Edited

GENERATORS = "name,bus,model,p_kw,q_kvar,p_share_a\nG1,814,{}\nG2,{},80,60,\nG3,860,pq_joint,90,1,"


def faults_of(**edits):
    with pytest.raises(InputError) as error:
        model_from(Edited(edits))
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
        ("unknowns", ("L10,load", "L100,load"), "Did you mean L10?"),
        ("unknowns", ("G1,dg", "G1,load"), "the loads have no G1"),
        ("unknowns", ("G1,dg,60", "G1,dg,50"), "sums to 60"),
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
    loads = model_from(Edited({})).feeder.loads
    assert [(x.phases, x.power_kva) for x in loads if x.name == "S840"] == [
        ((phase,), 9 + 7j) for phase in range(3)
    ]
    assert [x.phases for x in loads if x.name == "S830"] == [(0, 1), (1, 2), (0, 2)]
