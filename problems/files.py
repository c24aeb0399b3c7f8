"""Users' files: their text however it was saved, and a hash of their content."""

import codecs
import hashlib
import os
import re
import stat
from pathlib import Path

from hbmo_problems.errors import InputError, suggest

_LARGEST_FILE_MB = 200
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with \\n at each line's end."""
    try:
        text = _decode(_read_bytes(path)).rstrip(_DOS_END_OF_FILE)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: the file is not whole {error.encoding} text, at byte {error.start}. "
            "It may be cut short or binary; save it again as UTF-8 text."
        ) from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}: the file is binary, not text (line {line} holds the byte "
            f"0x{ord(control[0]):02x}). Unpack it, or save it as plain UTF-8 text."
        )
    return text


def content_hash(*paths: Path) -> str:
    """SHA-256 of one file's bytes; for several, of their digests in the order given."""
    digests = [hashlib.sha256(_read_bytes(path)) for path in paths]
    if len(digests) == 1:
        return digests[0].hexdigest()
    return hashlib.sha256(b"".join(digest.digest() for digest in digests)).hexdigest()


def _read_bytes(path: Path) -> bytes:
    try:
        _check_readable(path, path.stat())
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such file. {_nearest_name(path)}") from None
    except PermissionError:
        raise InputError(
            f"{path}: no permission to read the file. Change its permissions, or use a copy."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None


def _check_readable(path: Path, status: os.stat_result) -> None:
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: this is not a regular file. Save the data in a file first.")
    if status.st_size > _LARGEST_FILE_MB * 1e6:
        raise InputError(
            f"{path}: the file has {status.st_size / 1e6:,.0f} MB, and the limit is "
            f"{_LARGEST_FILE_MB} MB. Check that it is the right file."
        )


def _nearest_name(path: Path) -> str:
    folder = path.absolute().parent
    try:
        names = sorted(entry.name for entry in folder.iterdir())
    except OSError:
        return f"The folder {folder} does not exist or cannot be opened."
    same_kind = [name for name in names if Path(name).suffix.lower() == path.suffix.lower()]
    if path.name in names:
        return "It is a link to a file that is gone."
    if candidates := (path.suffix and same_kind) or names:
        return suggest(path.name, candidates)
    return f"The folder {folder} is empty."


def _decode(content: bytes) -> str:
    for marks, encoding in _MARKED_ENCODINGS:
        if content.startswith(marks):
            return content.decode(encoding)
    # Without a mark, UTF-16 shows in the zero that is every second byte of ASCII text.
    for high_bytes, encoding in ((content[1::2], "utf-16-le"), (content[::2], "utf-16-be")):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return content.decode(encoding)
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
