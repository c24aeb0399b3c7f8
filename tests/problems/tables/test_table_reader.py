import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.tables import Column, CsvFolder, Schema, TableReader

PLANTS = Schema(
    "plants",
    (
        Column("plant", str),
        Column("downstream", str, blank=True, refers_to="plants"),
        Column("units", int, minimum=1, maximum=9),
        Column("min_mw"),
        Column("max_mw", positive=True),
        Column("kind", str, optional=True, default="dam", choices=("dam", "river")),
        Column("pumps", bool, optional=True, default=False),
    ),
    key=("plant",),
    ordered=(("min_mw", "max_mw"),),
)
HOURS = Schema("hours", (Column("hour", int), Column("inflow_{}", for_each="plants")), ("hour",))
ZONES = Schema("zones", (Column("plant", str, refers_to="plants"),), optional=True)
CLEAN = {
    "plants": "plant,downstream,units,min_mw,max_mw\nH1,H2,2,0,50\nH2,,1,5,1e2\n",
    "hours": "hour,inflow_H1,inflow_H2\n1,10,8.5\n",
}


def reader_of(folder, **texts):
    for name, text in (CLEAN | texts).items():
        if text is not None:
            (folder / f"{name}.csv").write_bytes(text.encode())
    return TableReader(CsvFolder(folder))


def read(folder, **texts):
    reader = reader_of(folder, **texts)
    tables = [[row.values for row in reader.read(schema)] for schema in (PLANTS, HOURS, ZONES)]
    reader.finish()
    return tables


def faults(folder, **texts):
    with pytest.raises(InputError) as error:
        read(folder, **texts)
    return error.value.faults


def test_cells_become_typed_values_and_defaults(tmp_path):
    plants, hours, zones = read(tmp_path)
    assert list(plants[1].values()) == ["H2", None, 1, 5.0, 100.0, "dam", False]
    assert type(plants[1]["units"]) is int
    assert hours == [{"hour": 1, "inflow_H1": 10.0, "inflow_H2": 8.5}]
    assert zones == []


def test_choices_and_switches_ignore_letter_case(tmp_path):
    text = "plant,downstream,units,min_mw,max_mw,kind,pumps\nH1,,1,0,1,River,YES\nH2,,1,0,1,,0"
    plants = read(tmp_path, plants=text)[0]
    assert [(row["kind"], row["pumps"]) for row in plants] == [("river", True), ("dam", False)]


def test_layout_does_not_change_the_values(tmp_path):
    untidy = '\ufeff\r\ninflow_H2, hour ,inflow_H1,\r\n,,\r\n"8.5",1.0, 10,\r\n'
    assert read(tmp_path, hours=untidy) == read(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("2,0,50", "2,,50", "row 2 (plant H1): min_mw is empty"),
        ("2,0,50", "2,nan,50", "row 2 (plant H1): min_mw is 'nan'"),
        ("2,0,50", "2,0,5_0", "row 2 (plant H1): max_mw is '5_0'"),
        ("2,0,50", "2,0,1e999", "row 2 (plant H1): max_mw is '1e999'"),
        ("2,0,50", "2,0,0", "row 2 (plant H1): max_mw is 0. It must be above 0"),
        ("2,0,50", "2.5,0,50", "row 2 (plant H1): units is 2.5. It must be a whole number"),
        ("2,0,50", "0,0,50", "row 2 (plant H1): units is 0. It must be at least 1"),
        ("2,0,50", "10,0,50", "row 2 (plant H1): units is 10. It must be at most 9"),
        ("2,0,50", "2,60,50", "row 2 (plant H1): min_mw 60 is above max_mw 50"),
        ("2,0,50", "2,0,50,5", "row 2 (plant H1): '5' in column 6 has no heading"),
        ("H1,H2", "H1,H7", "row 2 (plant H1): downstream H7 is not in plants.csv"),
        ("1e2\n", "1e2\n\nH1,,1,0,1", "row 5 (plant H1): the same plant as plants.csv, row 2"),
        ("2,0,50", "2,50", "row 2 (plant H1): only 4 cells"),
        ("H2,,", '"H2,,', "row 3: unexpected end of data"),
    ],
)
def test_one_mistake_gives_one_fault_with_its_place(tmp_path, old, new, fault):
    (found,) = faults(tmp_path, plants=CLEAN["plants"].replace(old, new))
    assert found.startswith(f"plants.csv, {fault}")


def test_half_of_a_pair_is_a_fault(tmp_path):
    columns = (Column("low", blank=True), Column("high", blank=True), Column("plant", str))
    reader = reader_of(tmp_path, zones="low,high,plant\n1,2,H1\n,,H1\n1,,H1")
    reader.read(Schema("zones", columns, together=(("low", "high"),)))
    with pytest.raises(InputError, match=r"^zones.csv, row 4: only one of low and high .*\.$"):
        reader.finish()


def test_repeated_and_unknown_columns_are_named(tmp_path):
    assert faults(tmp_path, hours="hour,Hour,inflow_H1,inflo_H2\n1,1,1,1") == (
        "hours.csv, row 1: 2 columns are named hour. Keep one.",
        "hours.csv, row 1: unknown column 'inflo_H2'. Did you mean inflow_H2?",
        "hours.csv, row 1: the column inflow_H2 is missing. Add it.",
    )


@pytest.mark.parametrize(("text", "state"), [(None, "missing"), ("", "empty"), ("plant", "empty")])
def test_unusable_table_causes_no_faults_in_those_that_depend_on_it(tmp_path, text, state):
    (found,) = faults(tmp_path, plants=text, zones="plant\nH1")
    assert found.startswith(f"plants.csv: the table is {state}")


def test_faults_of_all_tables_and_cross_checks_come_together(tmp_path):
    reader = reader_of(tmp_path, hours="hour,inflow_H1\n1,x", zones="plant\nH9")
    plants = reader.read(PLANTS)
    assert reader.read(HOURS) == []
    reader.read(ZONES)
    reader.fault(plants[1], "too small.")
    with pytest.raises(InputError) as error:
        reader.finish()
    assert [fault.split(". ")[0] for fault in error.value.faults] == [
        "hours.csv, row 1: the column inflow_H2 is missing",
        "hours.csv, row 2 (hour 1): inflow_H1 is 'x'",
        "zones.csv, row 2: plant H9 is not in plants.csv",
        "plants.csv, row 3 (plant H2): too small.",
    ]


@given(st.integers(0, 66), st.integers(0, 9), st.text(',"\n\0-.e1H{}', max_size=5))
def test_mangled_table_gives_sound_rows_or_named_faults(start, length, filling):
    text = CLEAN["plants"][:start] + filling + CLEAN["plants"][start + length :]
    with tempfile.TemporaryDirectory() as folder:
        try:
            sound = [row["min_mw"] <= row["max_mw"] for row in read(Path(folder), plants=text)[0]]
        except InputError as error:
            sound = [".csv" in fault for fault in error.faults]
    assert sound
    assert all(sound)
