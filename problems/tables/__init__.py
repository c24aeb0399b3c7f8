"""The one reader and writer of tables, in CSV files or a workbook, driven by a schema for each."""

from hbmo_problems.tables.cells import folded, shown
from hbmo_problems.tables.csv_files import CSV_SUFFIXES, CsvFiles, CsvFolder
from hbmo_problems.tables.hours import HOUR, minutes_of, number_hours
from hbmo_problems.tables.model import CellSource, Column, Edit, Row, Schema, Sheet, Tables, Value
from hbmo_problems.tables.reader import TableReader, place_of_setting, read_settings, settings_table
from hbmo_problems.tables.sources import is_tables, open_table, open_tables, with_answer
from hbmo_problems.tables.template import HasTemplate, Template, as_in_template, copied_tables

__all__ = [
    "CSV_SUFFIXES",
    "HOUR",
    "CellSource",
    "Column",
    "CsvFiles",
    "CsvFolder",
    "Edit",
    "HasTemplate",
    "Row",
    "Schema",
    "Sheet",
    "TableReader",
    "Tables",
    "Template",
    "Value",
    "as_in_template",
    "copied_tables",
    "folded",
    "is_tables",
    "minutes_of",
    "number_hours",
    "open_table",
    "open_tables",
    "place_of_setting",
    "read_settings",
    "settings_table",
    "shown",
    "with_answer",
]
