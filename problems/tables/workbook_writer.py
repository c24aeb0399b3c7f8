"""The writer of workbooks: a new one, or the user's with cells changed and sheets added.

The XML is edited in place. Loading and saving with openpyxl would drop the charts, the pictures
and every formula's stored value, and the result would then not read back.
"""

import io
import re
from collections.abc import Mapping, Sequence
from itertools import count
from math import isfinite
from posixpath import dirname, join
from xml.sax.saxutils import escape, quoteattr
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from openpyxl import Workbook
from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter
from openpyxl.xml.constants import REL_NS, SHEET_MAIN_NS, WORKSHEET_TYPE

from hbmo_problems.case import Table
from hbmo_problems.tables.cells import guarded
from hbmo_problems.tables.model import Patch, Value
from hbmo_problems.tables.workbook_zip import CONTENT_TYPES, Package

_ROW = re.compile(r"<(\w+:|)row\b([^>]*?)(?:/>|>(.*?)</\1row>)", re.DOTALL)
_LIKE_AN_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_CELL = re.compile(r"<(\w+:|)c\b([^>]*?)(?:/>|>.*?</\1c>)", re.DOTALL)


def patched_workbook(
    package: Package, patches: Mapping[str, Patch], tables: Mapping[str, Table]
) -> bytes:
    """Both are by the title of their sheet. A table replaces a sheet of its title."""
    parts = {name: package.unpacked(name) for name in package.part_names}
    for title, patch in patches.items():
        part = package.sheets[title]
        parts[part] = _patched_sheet(parts[part].decode(), patch).encode()
    for title, table in tables.items():
        part = package.sheets.get(title) or _add_sheet(package, parts, title)
        parts[part] = _sheet_xml(table).encode()
    if patches or tables.keys() & package.sheets.keys():
        _ask_to_recompute(package, parts)
    packed = io.BytesIO()
    with ZipFile(packed, "w") as archive:
        for name, content in parts.items():
            archive.writestr(ZipInfo(name), content, ZIP_DEFLATED)
    return packed.getvalue()


def new_workbook(tables: Sequence[Table]) -> bytes:
    """openpyxl makes only the frame, since it writes numbers with a digit too few."""
    frame, packed = Workbook(), io.BytesIO()
    frame.worksheets[0].title = tables[0].name
    frame.save(packed)
    return patched_workbook(Package("", packed.getvalue()), {}, {t.name: t for t in tables})


def _patched_sheet(xml: str, patch: Patch) -> str:
    number = 0

    def patched_row(row: re.Match[str]) -> str:
        nonlocal number
        prefix, attributes, content = row.groups("")
        number = int(_attribute(attributes, "r") or number + 1)
        if number not in patch.cells:
            return row[0]
        cells, styles, position = {}, {}, -1
        for cell in _CELL.finditer(content):
            place = _attribute(cell[2], "r")
            position = coordinate_to_tuple(place)[1] - 1 if place else position + 1
            cells[position], styles[position] = cell[0], _attribute(cell[2], "s")
        for position, value in patch.cells[number].items():
            cells[position] = _cell_xml(number, position, value, prefix, styles.get(position))
        attributes = re.sub(r' spans="[^"]*"', "", attributes)
        content = "".join(cells[position] for position in sorted(cells))
        return f"<{prefix}row{attributes}>{content}</{prefix}row>"

    if patch.added_columns:
        xml = re.sub(r"<(\w+:)?dimension\b[^>]*/>", "", xml, count=1)
    return _ROW.sub(patched_row, xml)


def _attribute(attributes: str, name: str) -> str | None:
    found = re.search(rf"""\s{name}=["']([^"']*)""", attributes)
    return found[1] if found else None


def _cell_xml(
    row: int, position: int, value: Value | None, prefix: str = "", style: str | None = None
) -> str:
    start = f'<{prefix}c r="{get_column_letter(position + 1)}{row}"'
    start += f' s="{style}"' if style else ""
    if value is None or not (isinstance(value, str) or isfinite(value)):
        return f"{start}/>"
    if isinstance(value, str):
        # Such a cell is never a formula, so only a name's own quote needs another.
        text = escape(guarded(value) if value.startswith("'") else value)
        text = _LIKE_AN_ESCAPE.sub("_x005F_", text)
        inner = f'<{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is>'
        return f'{start} t="inlineStr">{inner}</{prefix}c>'
    kind = ' t="b"' if isinstance(value, bool) else ""
    number = repr(float(value)).removesuffix(".0")
    return f"{start}{kind}><{prefix}v>{number}</{prefix}v></{prefix}c>"


def _sheet_xml(table: Table) -> str:
    lines = [table.columns, *table.rows]
    rows = "".join(
        f'<row r="{number}">{"".join(_cell_xml(number, *cell) for cell in enumerate(line))}</row>'
        for number, line in enumerate(lines, start=1)
    )
    widths = "".join(
        f'<col min="{at}" max="{at}" width="{_width(column)}" customWidth="1"/>'
        for at, column in enumerate(zip(*lines, strict=False), start=1)
    )
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<worksheet xmlns="{SHEET_MAIN_NS}">'
        f"<cols>{widths}</cols><sheetData>{rows}</sheetData></worksheet>"
    )


def _width(column: tuple[object, ...]) -> int:
    return min(max(10, *(len(cell) for cell in column if isinstance(cell, str))) + 2, 120)


def _add_sheet(package: Package, parts: dict[str, bytes], title: str) -> str:
    """Lists a new part in the three places that name each sheet, and returns its name."""
    taken = map(int, re.findall(rb"""sheetId=["'](\d+)""", parts[package.book]))
    for number in count(max(taken, default=0) + 1):
        target = f"worksheets/added{number}.xml"
        if (part := join(dirname(package.book), target)) not in parts:
            break
    link = f"rIdAdded{number}"
    sheet = f'name={quoteattr(title)} sheetId="{number}" xmlns:r="{REL_NS}" r:id="{link}"'
    relation = f'Id="{link}" Type="{REL_NS}/worksheet" Target="{target}"'
    override = f'PartName="/{part}" ContentType="{WORKSHEET_TYPE}"'
    for name, parent, child in (
        (package.book, "sheets", f"sheet {sheet}"),
        (package.book_links, "Relationships", f"Relationship {relation}"),
        (CONTENT_TYPES, "Types", f"Override {override}"),
    ):
        before, prefix, after = re.split(rf"</(\w+:|){parent}>", parts[name].decode())
        parts[name] = f"{before}<{prefix}{child}/></{prefix}{parent}>{after}".encode()
    return part


def _ask_to_recompute(package: Package, parts: dict[str, bytes]) -> None:
    """Formulas may depend on what changed, and Excel's list of them may name one that is gone."""
    if b"fullCalcOnLoad" not in parts[package.book]:
        parts[package.book] = re.sub(
            rb"<(\w+:|)calcPr\b", rb'<\1calcPr fullCalcOnLoad="1"', parts[package.book]
        )
    if parts.pop(package.shared.get("calcChain", ""), None) is not None:
        for name in (package.book_links, CONTENT_TYPES):
            parts[name] = re.sub(rb"<[^<>]*calcChain[^<>]*/>", b"", parts[name])
