import pytest

from hbmo_problems.dispatch.inputs import model_from
from hbmo_problems.dispatch.settings import CustomCase
from hbmo_problems.dispatch.verify import DispatchVerifier
from hbmo_problems.errors import InputError
from hbmo_problems.tables import CsvFiles
from support.dispatch_cases import REFERENCE, builtin_case, settings_of

TABLES = {
    "units": """unit,pmin_mw,pmax_mw,b_usd_per_mwh,ramp_up_mw,ramp_down_mw,initial_mw
Coal,100,400,20,50,60,200
Dual,20,120,,30,30,""",
    "hours": "hour,load_mw\n1,300\n2,350\n3,330",
    "zones": "unit,low_mw,high_mw\nCoal,120,140\nCoal,300,320",
    "fuels": """unit,fuel,low_mw,high_mw,b_usd_per_mwh,valve_d_usd_per_h,valve_e_rad_per_mw
Dual,gas,20,70,30,10,0.1
Dual,oil,70,120,45,,""",
    "losses": "unit,other_unit,coefficient\nCoal,Coal,1e-5\nDual,,0.01\n,,0.5",
}


def read(table="units", old="", new=""):
    assert old in TABLES[table]
    texts = TABLES | {table: TABLES[table].replace(old, new)}
    return model_from(CsvFiles({f"{name}.csv": text.encode() for name, text in texts.items()}))


@pytest.mark.parametrize("name", REFERENCE)
def test_a_template_reads_as_its_case(name, tmp_path):
    template = settings_of(name).template()
    for file_name, content in template.files(name).items():
        (tmp_path / file_name).write_bytes(content)
    (tmp_path / "book").mkdir()
    (tmp_path / "book/a.xlsx").write_bytes(template.workbook(name))
    for path in (tmp_path, tmp_path / "book/a.xlsx"):
        case = CustomCase(path).load()
        assert (case.model, case.warnings) == (builtin_case(name).model, ())


def loss_mw(model):
    return DispatchVerifier(model).replay({"p_mw": [[200, 50]] * 3})[0].loss_mw


def test_a_blank_in_a_loss_term_stands_for_one():
    model, warnings = read()
    assert (loss_mw(model), warnings) == (pytest.approx(0.4 + 0.5 + 0.5), [])
    assert read("losses", "Dual,,", ",Dual,")[0] == model


def test_one_triangle_of_losses_is_the_terms_that_it_states():
    half, (warning,) = read("losses", ",,0.5", ",,0.5\nCoal,Dual,2e-5")
    whole, warnings = read("losses", ",,0.5", ",,0.5\nCoal,Dual,2e-5\nDual,Coal,2e-5")
    assert [loss_mw(half), loss_mw(whole)] == pytest.approx([1.6, 1.8])
    assert "add the other half" in warning
    assert not warnings


def test_rows_may_come_in_any_order():
    assert read("hours", "1,300\n2,350", "2,350\n1,300") == read()
    gas, oil = TABLES["fuels"].splitlines()[1:]
    assert read("fuels", f"{gas}\n{oil}", f"{oil}\n{gas}") == read()


def test_hours_may_start_at_0_or_be_times_that_follow_each_other():
    numbers = "1,300\n2,350\n3,330"
    for hours in ("0,300\n1,350\n2,330", "23:00,300\n0:00,350\n1:00,330"):
        assert read("hours", numbers, hours) == read()
    with pytest.raises(InputError, match=r"row 3 \(hour 0:15\): this is not one hour after"):
        read("hours", numbers, "0:00,300\n0:15,350")


def test_a_cost_beside_fuels_is_said_to_be_unused():
    (warning,) = read("units", "120,,", "120,33,")[1]
    assert "row 3 (unit Dual): a unit that has fuels is priced by those alone" in warning


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        ("units", "100,400", "400,100", "row 2 .*pmin_mw 400 is above pmax_mw 100"),
        ("units", "400,20,", "400,,", "row 2 .*there is no cost"),
        ("units", "50,60", "-50,60", "row 2 .*ramp_up_mw is -50"),
        ("units", "60,200", "60,0", "row 2 .*do not reach the limits, 100 to 400"),
        ("units", "50,60,200", "5,5,310", "row 2 .*out of the zone of zones.csv, row 3"),
        ("zones", "300,320", "130,150", "row 3 .*overlaps that of zones.csv, row 2"),
        ("zones", "300,320", "500,520", "row 3 .*outside the unit's limits"),
        ("zones", "Coal,300,320", "Dual,0,200", "row 3 .*leaves nothing"),
        ("zones", "Coal,300", "Cole,300", "row 3 .*unit Cole is not in units.csv"),
        ("fuels", "oil,70", "oil,71", "row 3 .*leaves a gap after .*row 2"),
        ("fuels", "oil,70", "oil,69", "row 3 .*overlaps"),
        ("fuels", "gas,20", "gas,25", "row 2 .*no fuel covers the unit's pmin_mw, 20"),
        ("fuels", "70,120", "70,110", "row 3 .*no fuel covers the unit's pmax_mw, 120"),
        ("fuels", "120,45", "120,", "row 3 .*there is no cost"),
        ("fuels", "10,0.1", "10,", "row 2 .*Give both or neither"),
        ("fuels", "10,0.1", "10,1e6", "row 2 .*valve points are more than the limit"),
        ("hours", "3,330", "4,330", "hour 3 is missing"),
        ("hours", "3,330", "2,330", "row 4 .*the same hour"),
        ("hours", "1,300", "1,369", "row 2 .*369 is outside the 159.104 to 367.675 MW"),
        ("hours", "3,330", "3,100", "row 4 .*100 is outside the 119.2 to"),
        (
            "hours",
            "2,350",
            "2,390",
            "row 3 .*rises by 90 MW, and the units' ramps allow at most 79",
        ),
        ("hours", "3,330", "3,250", "row 4 .*falls by 100 MW"),
        ("losses", "1e-5", "0.002", "from unit Coal can add 1.6 MW of loss.*base MVA"),
        ("losses", "Dual,,", "Coal,Coal,", "row 3 .*the same unit and other_unit"),
        ("losses", "Dual,,", "Dual,Wind,", "row 3 .*other_unit Wind is not in units.csv"),
    ],
)
def test_a_mistake_is_one_fault_with_its_place(table, old, new, message):
    with pytest.raises(InputError, match=f"{table}.csv.*{message}") as raised:
        read(table, old, new)
    assert len(raised.value.faults) == 1
