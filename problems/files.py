"""Users' files: their text however it was saved, and a hash of their content."""

import hashlib
import os
import re
import stat
import sys
from collections.abc import Iterable
from pathlib import Path

from charset_normalizer import from_bytes

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.limits import FILE_MB, Limit

# Python 3.11 lets only the system's own kind of path be a base class.
if sys.platform == "win32":
    from pathlib import WindowsPath as _SystemPath
else:
    from pathlib import PosixPath as _SystemPath

PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")

_PREFERENCE = {"utf_8": 0, "cp1252": 1, "cp850": 2} | dict.fromkeys(
    ("utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"), 3
)
"""The encodings that are read. cp850 has a letter even for the five bytes that cp1252 lacks."""
_BYTE_ORDER_MARKS = re.compile("(?:\ufeff|\xef\xbb\xbf)*")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_PICKLE = re.compile(b"\x80[\x02-\x05]")
_DOS_END_OF_FILE = "\x1a"
_NOT_TEXT = "the file is binary or cut short, not text"
_SAVE_AS_TEXT = "Unpack it, or save it as plain UTF-8 text."


class FileInMemory(_SystemPath):
    """An input that a script holds. It stands where a path does, and reads as `content`.

    Its text is what messages call it, such as `the net west`.
    """

    content: bytes
    file_name: str

    def is_file(self) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<{self}, {hashlib.sha256(self.content).hexdigest()}>"


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with \\n at each line's end."""
    return text_of(read_bytes(path), path)


def text_of(content: bytes, path: Path | str, allow_nul: bool = False) -> str:
    """Like `read_text`, for bytes that were read from `path`."""
    if _PICKLE.match(content):
        raise InputError(
            f"{path}: the file is a Python pickle, which could run code, and is never loaded. "
            "Save the data as text."
        )
    whole = decoded(content, path)[0]
    text = whole[mark_length(whole) :].rstrip(_DOS_END_OF_FILE)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL_CHARACTER.search(text.replace("\0", " ") if allow_nul else text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}: {_NOT_TEXT} (line {line} holds the byte 0x{ord(control[0]):02x}). "
            f"{_SAVE_AS_TEXT}"
        )
    return text


def decoded(content: bytes, path: Path | str = "") -> tuple[str, str]:
    """The text, with its byte-order mark and line ends, and the encoding that gives its bytes."""
    # Tables are no prose, so short samples and a high threshold rule out only what is not text.
    matches = from_bytes(
        content,
        cp_isolation=list(_PREFERENCE),
        steps=8,
        chunk_size=8,
        threshold=2.5,
        preemptive_behaviour=False,
    )
    fitting = [encoding for match in matches for encoding in match.could_be_from_charset]
    if not fitting:
        raise InputError(f"{path}: {_NOT_TEXT}. {_SAVE_AS_TEXT}")
    return min(((content.decode(encoding), encoding) for encoding in fitting), key=_rank)


def _rank(reading: tuple[str, str]) -> tuple[bool, int, int]:
    """The library's own order is by likeness to a language, and can take a table for Chinese."""
    text, encoding = reading
    return not text.startswith("\ufeff"), _PREFERENCE[encoding], -text.count("\n")


def mark_length(text: str) -> int:
    """The length of the byte-order marks that start a decoded text."""
    return marks.end() if (marks := _BYTE_ORDER_MARKS.match(text)) else 0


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
    if isinstance(path, FileInMemory):
        return path.content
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
