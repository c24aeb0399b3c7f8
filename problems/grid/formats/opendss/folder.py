"""The files of a model: which is the master, and which others it may name."""

import os
import re
from pathlib import Path, PureWindowsPath

from hbmo_problems.errors import InputError
from hbmo_problems.files import read_bytes, text_of
from hbmo_problems.grid.formats.opendss.syntax import LineError

_DATA_SUFFIXES = (".csv", ".txt", ".dat", ".dss", ".xy", ".sng", ".dbl")
_CIRCUIT = re.compile(r"^[ \t]*new[ \t]+(object[ \t]*=[ \t]*)?\W?circuit\.", re.I | re.M)
_INCLUDE = re.compile(r"^[ \t]*(?:redirect|compile)[ \t]+(.*)", re.I | re.M)


def scripts_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.[dD][sS][sS]") if path.is_file())


def script_text(content: bytes, path: Path) -> str:
    """The text of a script. Published ones hold stray NUL bytes."""
    return text_of(content, path, allow_nul=True)


def master_of(path: Path) -> Path:
    """`path` itself, or a folder's master.dss, or its one script that no other names."""
    if not path.is_dir():
        return path
    scripts = scripts_in(path)
    masters = [script for script in scripts if script.stem.lower() == "master"]
    if not masters:
        texts = {script: script_text(read_bytes(script), script) for script in scripts}
        included = " ".join(line for text in texts.values() for line in _INCLUDE.findall(text))
        names = set(re.findall(r"[^\s/\\\"'()\[\]]+", included.lower()))
        masters = [
            script
            for script, text in texts.items()
            if script.name.lower() not in names and (_CIRCUIT.search(text) or _INCLUDE.search(text))
        ]
    if len(masters) != 1:
        offered = masters or [*scripts, *sorted(path.glob("*/*.[dD][sS][sS]"))]
        choices = ", ".join(script.relative_to(path).as_posix() for script in offered)
        raise InputError(
            f"{path}: no one file is plainly the master. Set problem.path to one of: {choices}."
        )
    return masters[0]


class ScriptFolder:
    """A model may name any file under its master's folder, and .dss files under the one above."""

    def __init__(self, master: Path) -> None:
        self.home = master.absolute().parent.resolve()
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def script(self, written: str, here: Path) -> Path:
        path = self._find(written, here) or self._find(f"{written}.dss", here)
        if path is None:
            raise LineError(f"there is no file {written} in {here}. Correct the name, or add it.")
        real = path.resolve()
        nearby = real.suffix.lower() == ".dss" and real.is_relative_to(self.home.parent)
        if not (nearby or real.is_relative_to(self.home)):
            raise LineError(
                f"{written} is outside the model's folder, and is not a .dss file in the folder "
                "above that. Copy it into the model's folder, and name it there."
            )
        return path

    def subfolder(self, written: str, here: Path, must_exist: bool) -> Path:
        """The folder that CD or DataPath names. Another computer's is the master's, or near it."""
        path = PureWindowsPath(written)
        if not path.anchor:
            if (found := self._walk(here, path.parts)) and found.is_dir():
                return found
            if must_exist:
                raise LineError(f"there is no folder {written} in {here}. Correct it, or add it.")
            return here.joinpath(*path.parts)
        if os.path.isdir(written):  # noqa: PTH112
            return Path(os.path.normpath(written))
        starts = (self.home, self.home.parent)
        near = (self._walk(start, parts) for parts in _ends(path) for start in starts)
        return next((found for found in near if found and found.is_dir()), self.home)

    def data(self, written: str, here: Path) -> Path | None:
        """A file of coordinates or other numbers, if it plainly belongs to the model."""
        if (path := self._find(written, here)) is None:
            return None
        real = path.resolve()
        is_ours = real.suffix.lower() in _DATA_SUFFIXES and real.is_relative_to(self.home)
        return path if is_ours else None

    def _find(self, written: str, here: Path) -> Path | None:
        """Of a path from another computer, the longest end that exists here."""
        path = PureWindowsPath(written)
        if path.anchor and os.path.isfile(written):  # noqa: PTH113
            return Path(os.path.normpath(written))
        near = (self._walk(here, parts) for parts in (_ends(path) if path.anchor else [path.parts]))
        return next((found for found in near if found and found.is_file()), None)

    def _walk(self, path: Path, parts: tuple[str, ...]) -> Path | None:
        for part in parts:
            if part == "..":
                path = path.parent
                continue
            names = self._listing(path).get(part.casefold(), [])
            if not names:
                return None
            if len(names) > 1 and part not in names:
                raise LineError(f"{part} could be {' or '.join(names)}. Spell it as one of them.")
            path /= part if part in names else names[0]
        return path

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings.setdefault(folder, {})
            try:
                names = sorted(entry.name for entry in folder.iterdir())
            except OSError:
                names = []
            for name in names:
                listing.setdefault(name.casefold(), []).append(name)
        return self._listings[folder]


def _ends(path: PureWindowsPath) -> list[tuple[str, ...]]:
    """The longest first."""
    return [path.parts[-count:] for count in range(min(len(path.parts) - 1, 8), 0, -1)]
