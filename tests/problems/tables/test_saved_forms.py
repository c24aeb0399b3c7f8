"""Tables as people save them read as the clean ones do, or are refused with the cause."""

import datetime
import pickle
import re
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_problems.errors import InputError, UnreadData
from hbmo_problems.hydrothermal.inputs import model_from
from hbmo_problems.hydrothermal.settings import BuiltinCase
from hbmo_problems.tables import Column, Schema, TableReader, open_tables
from support import saved_tables as saved

TEMPLATE = BuiltinCase("minimum", "forbid", zones=True, valve_points=True).template()
TABLES = {
    name: saved.each_cell(lambda cell: cell.replace("H1", "Süd"), rows)
    for name, rows in saved.rows_of(TEMPLATE).items()
}
NUMBERS = {name: saved.each_cell(saved.as_number, rows) for name, rows in TABLES.items()}
PLANTS_PART = "xl/worksheets/sheet2.xml"


def read(path):
    return model_from(open_tables(path), {})


def refusal(path):
    with pytest.raises(InputError) as error:
        read(path)
    return str(error.value)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    model, warnings = read(saved.save_folder(tmp_path_factory.mktemp("clean"), TABLES))
    first = model.plants[0]
    assert (first.name, first.coefficients[0], first.zones) == ("Süd", -0.0042, ((8, 9),))
    assert (first.release_before_start, model.clips_output, warnings) == (5, False, [])
    return model, warnings


@pytest.mark.parametrize("form", saved.CSV_FORMS)
def test_every_form_of_csv_reads_the_same(tmp_path, clean, form):
    assert read(saved.save_folder(tmp_path, TABLES, saved.CSV_FORMS[form])) == clean


@pytest.mark.parametrize("layout", [*saved.LAYOUTS, saved.decimal_commas])
def test_every_layout_of_sheets_reads_the_same_with_numbers_as_text(tmp_path, clean, layout):
    tables = {f"{name.upper()} ": layout(rows) for name, rows in TABLES.items()}
    assert read(saved.save_workbook(tmp_path / "a.XLSX", tables)) == clean


@pytest.mark.parametrize("as_workbook", [False, True])
def test_tables_read_the_same_after_a_pass_through_pandas(tmp_path, as_workbook):
    """It adds an index with no heading, and saves a downstream plant 3 as 3.0."""
    numbered = {n: saved.each_cell(lambda c: c.replace("H", ""), r) for n, r in TABLES.items()}
    folder = saved.save_folder(tmp_path / "in", numbered)
    expected = read(folder)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for path in folder.iterdir():
            frame = pd.read_csv(path)
            frame.to_csv(path)
            frame.to_excel(book, sheet_name=path.stem)
    assert ",3.0," in (folder / "plants.csv").read_text()
    assert read(tmp_path / "a.xlsx" if as_workbook else folder) == expected


def test_only_a_stray_sheet_with_something_in_it_is_warned_of(tmp_path):
    path = saved.save_workbook(tmp_path / "a.xlsx", NUMBERS | {"Sheet1": [], "pumps": [["P1"]]})
    (warning,) = read(path)[1]
    assert "sheet pumps" in warning


def test_results_written_beside_the_tables_are_no_input(tmp_path, clean):
    before = open_tables(saved.save_folder(tmp_path, TABLES)).content_hash()
    (tmp_path / "convergence.csv").write_text("run,evaluations\n0,1\n")
    assert (open_tables(tmp_path).content_hash(), read(tmp_path)) == (before, clean)


def test_names_of_files_and_references_may_have_any_case(tmp_path, clean):
    tables = TABLES | {
        name: saved.each_cell(str.upper, TABLES[name]) for name in ("zones", "settings")
    }
    assert read(saved.save_folder(tmp_path, tables, name=lambda t: f"{t.title()}.CSV")) == clean


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("13.70,5", "Write a number"),
        ("1 37", "Write a number"),
        ("1.37,000", "Write a number"),
        ("0.370.000", "Write a number"),
        ("1.370.5", "Write a number"),
        ("13. Mai", "a date"),
        ("1-May", "a date"),
        ("13.05.2024", "a date"),
        ("#WERT!", "a spreadsheet's error"),
        ("=B3*2", "a formula"),
        ("1370 kW", "in the unit of its heading"),
        ("(1370)", "If it is negative"),
        ("10²", "Write a number"),
    ],
)
def test_doubtful_number_is_refused_with_its_cause(tmp_path, text, cause):
    saved.save_folder(tmp_path, TABLES, saved.CSV_FORMS["german"])
    hours = tmp_path / "hours.csv"
    hours.write_text(hours.read_text("cp1252").replace(";1370;", f";{text};"), "cp1252")
    assert refusal(tmp_path).startswith("hours.csv, row 5 (hour 1): load_mw is")
    assert cause in refusal(tmp_path)


@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from(["", "5", "25", "125"]),
    st.sampled_from([(s, m) for s in ",.' \u2019" for m in ".," if s != m]),
    st.sampled_from([".", ",", None]),
)
def test_grouped_number_is_the_one_that_python_formatted_or_else_ambiguous(
    whole, fraction, signs, table_mark
):
    text = f"{whole:_}".replace("_", signs[0]) + (signs[1] + fraction if fraction else "")
    if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", text):
        with pytest.raises(ValueError, match="may be a thousands separator or a decimal mark"):
            Column("x").parse(text, None)
    else:
        assert Column("x").parse(text, table_mark) == float(f"{whole}.{fraction}")


@pytest.mark.parametrize(
    ("form", "sign"),
    [*(("german", sign) for sign in ".\xa0'"), ("quoted", ","), ("unicode_text", "\u202f")],
)
def test_loads_with_thousands_separators_read_the_same(tmp_path, clean, form, sign):
    def grouped(rows):
        plain = saved.CSV_FORMS[form](rows)
        encoding = {"german": "cp1252", "unicode_text": "utf-16"}.get(form, "utf-8")
        text = re.sub(r"(?<![\d.,])([12])(\d{3})\b", rf"\1{sign}\2", plain.decode(encoding))
        assert f"1{sign}370" in text
        return text.encode(encoding)

    saved.save_folder(tmp_path, TABLES, saved.CSV_FORMS[form])
    assert read(saved.save_folder(tmp_path, {"hours": TABLES["hours"]}, grouped)) == clean


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('x,y\n"1,025",0.5\n980,1', [1025, 980]),
        ("x;y\n1.025;1.000.000\n2.500;1", [1025, 2500]),
        ("x;y\n1.025;1,000,000\n2.500;1", [1.025, 2.5]),
        ("x;y\n12,34,567.5;1", [1234567.5]),
        ('x,y\n"1,025",1\n980,1', None),
        ('x,y\n"1,025",1\n0.98,1', None),
        ("x;y\n1.025;0,5\n980;0.5", None),
    ],
)
def test_a_tables_own_numbers_settle_a_doubtful_one_or_it_is_refused(tmp_path, text, values):
    (tmp_path / "a.csv").write_text(text)
    reader = TableReader(open_tables(tmp_path))
    rows = reader.read(Schema("a", (Column("x"), Column("y"))))
    if values:
        assert [row["x"] for row in rows] == values
    else:
        with pytest.raises(InputError, match="025, which is ambiguous"):
            reader.finish()


def test_other_files_saved_alike_settle_a_doubtful_number(tmp_path):
    tables = TABLES | {"zones": [TABLES["zones"][0], ["H2", "7.125", "8"]]}
    for form in ("german", "semicolons"):
        model, _ = read(saved.save_folder(tmp_path, tables, saved.CSV_FORMS[form]))
        assert model.plants[1].zones == ((7.125, 8),)
    saved.save_folder(tmp_path, TABLES)
    saved.save_folder(tmp_path, {"zones": tables["zones"]}, saved.CSV_FORMS["semicolons"])
    assert "7.125, which is ambiguous" in refusal(tmp_path)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(datetime.date(2024, 5, 1), "is a date"), ("=1+1", "no stored value"), ("#REF!", "an error")],
)
def test_cell_with_no_usable_value_is_not_taken_for_blank(tmp_path, value, cause):
    def change(book):
        book["thermal"]["G2"] = book["plants"]["B2"] = value

    first, second = refusal(saved.save_workbook(tmp_path / "a.xlsx", NUMBERS, change)).splitlines()
    assert first.startswith("a.xlsx, sheet plants, row 2 (plant Süd): downstream_plant")
    assert "valve_e_usd_per_h" in second
    assert cause in first
    assert cause in second


def test_merged_cells_stored_formulas_and_a_false_size_read_as_they_show(tmp_path, clean):
    def stored(xml):
        xml = xml.replace(b"<f>1+1</f><v />", b"<f>1+1</f><v>2</v>")
        return xml.replace(b"A1:Q5", b"A1:XFD1048576").replace(b"<v></v>", b"<v>2</v>")

    def change(book):
        book["plants"].merge_cells("B2:B3")
        book["plants"]["C2"] = "=1+1"

    path = saved.save_workbook(tmp_path / "a.xlsx", NUMBERS, change)
    assert read(saved.rewrite_part(path, PLANTS_PART, stored)) == clean


def test_cells_merged_across_are_not_taken_for_blank(tmp_path):
    path = saved.save_workbook(
        tmp_path / "a.xlsx",
        {"a": [["low", "high"], [1, 2], [3, None]]},
        lambda book: book["a"].merge_cells("A3:B3"),
    )
    reader = TableReader(open_tables(path))
    reader.read(Schema("a", (Column("low"), Column("high", blank=True))))
    reader.finish()
    (warning,) = reader.warnings
    assert isinstance(warning, UnreadData)
    assert "row 3: high is merged" in warning


def test_hidden_rows_and_a_font_that_openpyxl_refuses_change_nothing(tmp_path, clean):
    def hide(book):
        book["plants"].row_dimensions[3].hidden = True

    path = saved.save_workbook(tmp_path / "a.xlsx", NUMBERS, hide)
    saved.rewrite_part(path, "xl/styles.xml", lambda xml: xml.replace(b'val="2"', b'val="34"'))
    with pytest.raises(ValueError, match="stylesheet"):
        pd.read_excel(path)
    assert read(path) == clean


def test_percentages_read_as_their_column_counts(tmp_path):
    def change(book):
        book["a"]["A2"].number_format, book["a"]["B2"].number_format = "0.0%", '0"%"'

    path = saved.save_workbook(tmp_path / "a.xlsx", {"a": [["x", "y"], [0.07, 7]]}, change)
    scaled, labelled = open_tables(path).sheet("a", ()).rows[1]
    rate, factor = Column("outage_pct"), Column("factor")
    assert [rate.parse(scaled), rate.parse(labelled), rate.parse("7 %")] == [7, 7, 7]
    assert factor.parse(scaled) == 0.07


@pytest.mark.parametrize("name", ["zone.csv", "Zonen.csv", "zones (1).csv", "x.txt", "zones.xlsx"])
def test_misnamed_optional_table_is_not_ignored(tmp_path, name):
    (saved.save_folder(tmp_path, TABLES) / "zones.csv").rename(tmp_path / name)
    assert f"{name} looks like it. Save that as zones.csv" in refusal(tmp_path)


def test_misnamed_sheet_is_not_ignored(tmp_path):
    tables = {name.replace("settings", "setings"): rows for name, rows in NUMBERS.items()}
    assert "sheet setings looks like" in refusal(saved.save_workbook(tmp_path / "a.xlsx", tables))


def test_unknown_file_and_column_are_named_in_warnings(tmp_path, clean):
    thermal = [[*row, cell] for row, cell in zip(TABLES["thermal"], ("owner", "us"), strict=True)]
    model, warnings = read(saved.save_folder(tmp_path, TABLES | {"thermal": thermal, "prices": []}))
    assert model == clean[0]
    assert "owner" in warnings[0]
    assert "prices.csv" in warnings[1]
    assert not any(isinstance(warning, UnreadData) for warning in warnings)


@pytest.mark.parametrize(
    ("heading", "cell", "matters"),
    [
        ("In service", "no", True),
        ("In service", "yes", False),
        ("status", "0", True),
        ("status", "checked", False),
        ("parallel", "2", True),
        ("parallel", "1.0", False),
        ("Ramp up (MW/h)", "50", True),
        ("Ramp up (MW/h)", "", False),
        ("# Ramp up (MW/h)", "50", False),
        ("length_km", "12", False),
    ],
)
def test_unknown_column_stops_a_job_only_if_it_would_change_the_answer(
    tmp_path, heading, cell, matters
):
    thermal = [[*row, new] for row, new in zip(TABLES["thermal"], (heading, cell), strict=True)]
    _, warnings = read(saved.save_folder(tmp_path, TABLES | {"thermal": thermal}))
    assert any(isinstance(warning, UnreadData) for warning in warnings) == matters


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("zones", lambda rows: rows[1:2], "no row is a header"),
        ("zones", lambda rows: [rows[1], rows[0], *rows[2:]], "stands above the header"),
        ("zones", lambda rows: [*rows, ["Total", "53", "9"]], "row of totals"),
        ("hours", lambda rows: [rows[0], ["", "kW", *"----"], *rows[1:]], "row of units"),
        ("hours", lambda rows: [[*rows[0], "inflow_H9_1e4m3_per_h"], *rows[1:]], "inflow_H9"),
        ("thermal", lambda rows: saved.each_cell(lambda c: c.replace("lve", "lv"), rows), "valv_e"),
        ("zones", lambda rows: [["", *rows[0]], ["off", *rows[1]]], "'off' in column 1"),
        ("settings", lambda rows: [*rows, ["zone", "no"]], "Did you mean zones"),
    ],
)
def test_what_would_be_lost_is_refused(tmp_path, table, change, cause):
    assert cause in refusal(saved.save_folder(tmp_path, TABLES | {table: change(TABLES[table])}))


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("hours", lambda rows: [rows[0], ["", "[MW]", *"----"], *rows[1:]]),
        ("hours", lambda rows: [rows[0], *([h, f"{mw} MW", *rest] for h, mw, *rest in rows[1:])]),
        ("zones", lambda rows: [*rows, ["Total", sum(float(row[1]) for row in rows[1:]), ""]]),
    ],
    ids=["row of units", "units in cells", "totals"],
)
def test_what_only_restates_a_table_changes_nothing(tmp_path, clean, table, change):
    assert read(saved.save_folder(tmp_path, TABLES | {table: change(TABLES[table])})) == clean


def test_blank_file_does_not_pass_for_an_absent_table(tmp_path):
    (warning, *_) = read(saved.save_folder(tmp_path, TABLES | {"settings": []}))[1]
    assert isinstance(warning, UnreadData)
    assert warning.startswith("settings.csv is blank")


def test_many_faults_in_one_column_hide_none_elsewhere(tmp_path):
    hours = [TABLES["hours"][0], *([n, "x" * 5000, 1, 1, 1, 1] for n in range(1, 201))]
    hours[150][3] = "y"
    zones = [TABLES["zones"][0], ["H9", 1, 2]]
    message = refusal(saved.save_folder(tmp_path, TABLES | {"hours": hours, "zones": zones}))
    assert "row 151 (hour 150): inflow_H2" in message
    assert "plant H9 is not in plants.csv" in message
    assert message.endswith("hours.csv: and 174 more.")
    assert len(message) < 6000


@pytest.mark.parametrize(
    ("name", "content", "cure"),
    [
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(9), "Save it as an Excel workbook"),
        ("a.xlsx", b"\xd0\xcf\x11\xe0" + bytes(9), "password"),
        ("a.ods", b"PK\x03\x04", "Save it as an Excel workbook"),
        ("a.pkl", pickle.dumps({}, 0), "pickle"),
        ("a.xlsx", pickle.dumps({}), "pickle"),
        ("a.xlsx", b"plant,hour\n", "text, not a workbook"),
        ("a.xlsx", b"PK\x03\x04abc", "cut short"),
        ("plants.csv", b"plant\n", "Name the folder"),
    ],
)
def test_other_kinds_of_file_are_refused_with_the_cure(tmp_path, name, content, cure):
    (tmp_path / name).write_bytes(content)
    assert cure in refusal(tmp_path / name)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'<row r="5"', b'<row r="1048576"', "rows are more than the limit of 200,000"),
        (b'<row r="4"', b'<row r="2"', "damaged"),
        (b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet', "damaged"),
        (b"</sheetData>", b"</v>" * 1_000_001, "cells are more than the limit"),
    ],
    ids=["far row", "order", "entity", "cells"],
)
def test_sheet_past_a_limit_is_refused(tmp_path, old, new, cause):
    path = saved.save_workbook(tmp_path / "a.xlsx", NUMBERS)
    assert cause in refusal(saved.rewrite_part(path, PLANTS_PART, lambda x: x.replace(old, new)))


EDITS = (st.floats(0, 1), st.integers(0, 40), st.text('<>/",;\t\n\0-.e1Acrv= ', max_size=5))


def mangled(content, where, length, filling):
    start = int(where * len(content))
    return content[:start] + filling.encode() + content[start + length :]


def outcome_is_sound(path):
    try:
        return read(path)[0].hours > 0
    except InputError as error:
        return all(".csv" in fault or ".xlsx" in fault for fault in error.faults)


@given(st.sampled_from(sorted(saved.CSV_FORMS)), st.sampled_from(sorted(TABLES)), *EDITS)
def test_mangled_csv_gives_a_model_or_named_faults(tmp_path, form, table, where, length, filling):
    file = saved.save_folder(tmp_path, TABLES, saved.CSV_FORMS[form]) / f"{table}.csv"
    file.write_bytes(mangled(file.read_bytes(), where, length, filling))
    assert outcome_is_sound(tmp_path)


@given(st.integers(0, 15), *EDITS)
def test_mangled_workbook_gives_a_model_or_named_faults(tmp_path, part, where, length, filling):
    path = saved.save_workbook(tmp_path / "a.xlsx", NUMBERS)
    with zipfile.ZipFile(path) as archive:
        parts = archive.namelist()
    if part < len(parts):
        saved.rewrite_part(path, parts[part], lambda xml: mangled(xml, where, length, filling))
    else:
        path.write_bytes(mangled(path.read_bytes(), where, length, filling))
    assert outcome_is_sound(path)
