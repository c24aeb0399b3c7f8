"""Users' files: their text however it was saved, and a hash of their content."""

import codecs
import hashlib
import os
import re
import stat
from collections.abc import Iterable
from pathlib import Path

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.limits import FILE_MB, Limit

PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_PICKLE = re.compile(b"\x80[\x02-\x05]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with \\n at each line's end."""
    return text_of(read_bytes(path), path)


def text_of(content: bytes, path: Path | str) -> str:
    """Like `read_text`, for bytes that were read from `path`."""
    if _PICKLE.match(content):
        raise InputError(
            f"{path}: the file is a Python pickle, which could run code, and is never loaded. "
            "Save the data as text."
        )
    try:
        text = decoded(content)[0].rstrip(_DOS_END_OF_FILE)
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
    if len(paths) == 1:
        return hashlib.sha256(read_bytes(paths[0])).hexdigest()
    return hash_of_parts(map(read_bytes, paths))


def hash_of_parts(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def joined_hash(input_hash: str, side_hash: str) -> str:
    """Of an input with its side table."""
    return hashlib.sha256(f"{input_hash}{side_hash}".encode()).hexdigest()


def read_bytes(path: Path, megabytes: Limit = FILE_MB) -> bytes:
    try:
        _check_readable(path, path.stat(), megabytes.most)
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no such file. {_nearest_name(path)}") from None
    except PermissionError:
        raise InputError(
            f"{path}: no permission to read the file. Change its permissions, or use a copy."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None


def _check_readable(path: Path, status: os.stat_result, most_mb: int) -> None:
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: this is not a regular file. Save the data in a file first.")
    if status.st_size > most_mb * 1e6:
        raise InputError(
            f"{path}: the file has {status.st_size / 1e6:,.0f} MB, and the limit is "
            f"{most_mb} MB. Check that it is the right file."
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


def decoded(content: bytes) -> tuple[str, str]:
    """The text, with any byte-order mark and its own line ends, and the encoding that it has."""
    for encoding in _MARKED_ENCODINGS:
        if content.startswith("\ufeff".encode(encoding)):
            return content.decode(encoding), encoding
    # Without a mark, UTF-16 shows in the zero that is every second byte of ASCII text.
    for high_bytes, encoding in ((content[1::2], "utf-16-le"), (content[::2], "utf-16-be")):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return content.decode(encoding), encoding
    try:
        return content.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), "cp1252"
