"""The zip file of a workbook, unpacked only as far as the limits allow."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from posixpath import basename, dirname, join, normpath
from xml.etree.ElementTree import fromstring
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from hbmo_problems.errors import InputError
from hbmo_problems.limits import UNPACKED_MB, Limit, check_count

CONTENT_TYPES = "[Content_Types].xml"
SMALLER = "Copy the tables' values into a new workbook."

_TAGS = Limit(1_000_000, "XML tags")
_LINK_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_SAVE_AGAIN = "Save it as an Excel workbook (.xlsx), with no password."
_OTHER_KINDS = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary Excel workbook",
    "Index/Document.iwa": "a Numbers file",
}


@contextmanager
def damage_reported(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # A damaged file makes zipfile, the XML parser and openpyxl raise nearly anything.
    except Exception:
        raise InputError(
            f"{name}: the workbook is damaged, cut short, or no workbook at all. {_SAVE_AGAIN}"
        ) from None


class Package:
    """The parts of a workbook's zip file. Use it under `damage_reported`."""

    def __init__(self, name: str, content: bytes) -> None:
        self.name, self._zip = name, ZipFile(io.BytesIO(content))
        self.part_names = self._zip.namelist()
        for part, kind in _OTHER_KINDS.items():
            if part in self.part_names:
                raise InputError(f"{name}: this is {kind}. {_SAVE_AGAIN}")
        if CONTENT_TYPES not in self.part_names:
            raise InputError(f"{name}: this is an archive, not a workbook. Unpack it.")
        size = sum(part.file_size for part in self._zip.infolist())
        check_count(UNPACKED_MB, -(-size // 10**6), f"{name}, unpacked", SMALLER)
        if b"purl.oclc.org" in self.read("_rels/.rels"):
            raise InputError(f"{name}: this is a Strict Open XML spreadsheet. {_SAVE_AGAIN}")
        self.book = dict(self._links("_rels/.rels", "").values())["officeDocument"]
        folder = dirname(self.book)
        self.book_links = join(folder, "_rels", f"{basename(self.book)}.rels")
        links = self._links(self.book_links, folder)
        self.shared = dict(links.values())
        """The parts that all sheets use, by kind."""
        self.sheets: dict[str, str] = {}
        for sheet in fromstring(self.read(self.book)).iterfind("{*}sheets/{*}sheet"):
            kind, part = links.get(sheet.get(_LINK_ID, ""), ("", ""))
            if kind == "worksheet":
                self.sheets[sheet.attrib["name"]] = part

    def unpacked(self, part: str) -> bytes:
        entry = self._zip.getinfo(part)
        # Only these are unpacked no further than asked, should the stated size be a lie.
        if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise ValueError(part)
        with self._zip.open(entry) as file:
            return file.read(entry.file_size + 1)

    def read(self, part: str, tags: Limit = _TAGS) -> bytes:
        """XML that is safe to parse."""
        content = self.unpacked(part)
        # Entities would expand past any limit, and UTF-16 would hide them.
        if b"<!DOCTYPE" in content or b"\0" in content:
            raise ValueError(part)
        check_count(tags, content.count(b"<"), f"{self.name}, part {part}", SMALLER)
        return content

    def _links(self, part: str, folder: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of the part that each link leads to, by the link's id."""
        return {
            link.attrib["Id"]: (
                basename(link.attrib["Type"]),
                normpath(join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in fromstring(self.read(part))
        }
