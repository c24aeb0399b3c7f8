"""Templates read back exactly, and an answer goes back with all else as it was."""

import io
import pickle
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.chart import BarChart, Reference

from hbmo_problems.case import Table
from hbmo_problems.tables import (
    Column,
    Edit,
    Schema,
    TableReader,
    Template,
    open_table,
    open_tables,
)
from support import saved_tables as saved

UNITS = Schema(
    "units", (Column("unit", str), Column("p_mw"), Column("on", bool, optional=True)), ("unit",)
)
NAMES = ["=1+1", "+A", "-B", "@C", "'=D", "007", "1.10", 'a,"b";<c>&', "Süd 水", "_x0041_"]


def rows_in(source):
    reader = TableReader(source)
    rows = reader.read(UNITS)
    reader.finish()
    return rows


def values_in(path):
    return [list(row.values.values()) for row in rows_in(open_tables(path))]


@given(st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234) | st.just(0.1 + 0.2))
def test_names_and_every_digit_read_back(tmp_path, number):
    rows = [[name, number, True] for name in NAMES]
    template = Template([Table("units", "", ("unit", "p_mw", "on"), rows)], "")
    (tmp_path / "units.csv").write_bytes(template.files("")["units.csv"])
    (tmp_path / "a.xlsx").write_bytes(template.workbook("Units"))
    assert values_in(tmp_path) == values_in(tmp_path / "a.xlsx") == rows


def test_names_do_not_become_formulas():
    template = Template([Table("units", "", ["unit"], [["=1+1"]])], "")
    assert template.files("")["units.csv"] == b"unit\n'=1+1\n"
    cell = openpyxl.load_workbook(io.BytesIO(template.workbook("Units")))["units"]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_csv_keeps_all_but_the_changed_cell(tmp_path, encoding):
    text = 'sep=;\r\nÜbersicht\r\nP (MW);Unit;Notes\r\n 1,50;"A";"two\nlines"\r\n\r\n2,5;B;x\r\n'
    (tmp_path / "Units.csv").write_bytes(text.encode(encoding))
    source = open_tables(tmp_path)
    first, second = rows_in(source)
    files = source.changed([Edit(first, "p_mw", 1.5), Edit(second, "p_mw", 7.25)])
    assert files == {"solved/Units.csv": text.replace("2,5", "7,25").encode(encoding)}


def test_files_that_merely_lie_beside_the_tables_are_not_copied_into_a_result(tmp_path):
    (tmp_path / "units.csv").write_text("unit,p_mw\nA,1\n")
    (tmp_path / "salaries.csv").write_text("name,usd\nB,2\n")
    source = open_tables(tmp_path)
    rows_in(source)
    assert list(pickle.loads(pickle.dumps(source)).changed()) == ["solved/units.csv"]


def test_absent_column_is_added_to_a_file_of_any_name(tmp_path):
    (tmp_path / "mine.txt").write_text("unit\tp_mw\nA\t1\nB\t2")
    source = open_table(tmp_path / "mine.txt", "units")
    files = source.changed([Edit(rows_in(source)[1], "on", False)])
    assert files == {"solved/mine.txt": b"unit\tp_mw\ton\nA\t1\t\nB\t2\tno"}


def test_workbook_keeps_its_formulas_styles_and_charts(tmp_path):
    def decorate(book):
        sheet, chart = book["Units"], BarChart()
        sheet["B3"].number_format = "0.00"
        chart.add_data(Reference(sheet, 2, 2, 2, 3))
        sheet.add_chart(chart)

    rows = [["unit", "p_mw"], ["A", "=1+1"], ["B", 5]]
    path = saved.save_workbook(tmp_path / "a.xlsx", {"Units": rows}, decorate)
    saved.rewrite_part(
        path,
        "xl/worksheets/sheet2.xml",
        lambda xml: xml.replace(b"<v />", b"<v>2</v>").replace(b"<v></v>", b"<v>2</v>"),
    )
    source = open_tables(path)
    row = rows_in(source)[1]
    source, solved = pickle.loads(pickle.dumps(source)), tmp_path / "solved.xlsx"
    edits = [Edit(row, "p_mw", 0.1 + 0.2), Edit(row, "on", True)]
    solved.write_bytes(source.changed(edits, [Table("cost", "", ["usd"], [[9]])])[solved.name])

    assert values_in(solved) == [["A", 2, None], ["B", 0.1 + 0.2, True]]
    book = openpyxl.load_workbook(solved)
    assert book.sheetnames == ["Notes", "Units", "cost"]
    assert (book["Units"]["B2"].value, book["Units"]["B3"].number_format) == ("=1+1", "0.00")
    assert book["cost"]["A2"].value == 9
    with zipfile.ZipFile(path) as before, zipfile.ZipFile(solved) as after:
        assert after.read("xl/charts/chart1.xml") == before.read("xl/charts/chart1.xml")
