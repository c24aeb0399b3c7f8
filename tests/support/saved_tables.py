"""Templates of the built-in cases, and the ways in which people save tables."""

import csv
import io
import re
import zipfile

import openpyxl

from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import build
from support.searches import CATALOGUE

_DECIMAL = re.compile(r"-?\d+\.\d+(e-?\d+)?")


def config_for(problem, *overrides):
    return build(
        JobConfig, compose_tree(CATALOGUE, single_values([f"problem={problem}", *overrides]))
    )


def rows_of(template):
    """The cells of each of a template's CSV files, by table."""
    files = (item for item in template.files("").items() if item[0].endswith(".csv"))
    return {
        name.removesuffix(".csv"): list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))
        for name, content in files
    }


def csv_text(rows, separator=",", end="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, **options).writerows(rows)
    return text.getvalue()


def each_cell(change, rows):
    return [[change(cell) for cell in row] for row in rows]


def decimal_commas(rows):
    return each_cell(lambda c: c.replace(".", ",") if _DECIMAL.fullmatch(c) else c, rows)


def titled(rows):
    return [["Study, winter; draft 2"], ["Exported", "2024-01-31"], [], *rows]


def reordered(rows):
    return [row[::-1] for row in rows]


def spaced(rows):
    return each_cell(lambda cell: f" {cell}\xa0", rows)


def with_gaps(rows):
    return [line for row in rows for line in (["", *row, "", ""], [""] * 3)]


def capitals(rows):
    return [[name.upper() for name in rows[0]], *rows[1:]]


def in_words(rows):
    return [[name.replace("_", " ").title() for name in rows[0]], *rows[1:]]


def unicode_minus(rows):
    return each_cell(lambda cell: re.sub(r"^-(?=\d)", "\u2212", cell), rows)


def with_notes(rows):
    return [[*rows[0], "Notes"], *([*row, 'ok, "checked"; 1,5'] for row in rows[1:])]


LAYOUTS = (titled, reordered, spaced, with_gaps, capitals, in_words, unicode_minus, with_notes)

CSV_FORMS = {
    **{form.__name__: lambda rows, form=form: csv_text(form(rows)).encode() for form in LAYOUTS},
    "german": lambda rows: csv_text(decimal_commas(titled(rows)), ";", "\r\n").encode("cp1252"),
    "semicolons": lambda rows: csv_text(rows, ";").encode(),
    "unicode_text": lambda rows: csv_text(decimal_commas(rows), "\t", "\r\n").encode("utf-16"),
    "tabs": lambda rows: csv_text(rows, "\t", "\r").encode(),
    "sep_line": lambda rows: f"sep=;\n{csv_text(decimal_commas(rows), ';')}".encode("utf-8-sig"),
    "quoted": lambda rows: csv_text(rows, quoting=csv.QUOTE_ALL).replace('","', '" , "').encode(),
}


def save_folder(folder, tables, form=lambda rows: csv_text(rows).encode(), name="{}.csv".format):
    folder.mkdir(exist_ok=True)
    for table, rows in tables.items():
        (folder / name(table)).write_bytes(form(rows))
    return folder


def as_number(cell):
    return float(cell) if re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", cell) else cell or None


def save_workbook(path, tables, change=lambda book: None):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    for table, rows in tables.items():
        sheet = book.create_sheet(table)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(path)
    return path


def rewrite_part(path, part, change):
    """Change the bytes of one part of a workbook."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = change(parts.get(part, b""))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path
