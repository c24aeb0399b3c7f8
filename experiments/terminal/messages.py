"""Lines for standard error."""

import re
import sys
from collections.abc import Iterable

from hbmo_experiments.caller import calling_script, is_quiet
from hbmo_tracking.export.address import without_secrets

# Input files can hold what a terminal would take for commands.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_ADDRESS = re.compile(
    r"(?is)(?:uri|url|storage|address)=(.+)|([\w+.-]+://.+)|((?:password|pwd)=.+)"
)


def without_echoed_secrets(text: str, arguments: Iterable[str]) -> str:
    """An error's text, which may echo these arguments, with no secret of an address among them."""
    found = filter(None, map(_ADDRESS.search, arguments))
    return without_secrets(text, [match[1] or match[2] or match[3] for match in found])


def printable(text: str) -> str:
    return _CONTROL_CHARACTERS.sub("?", text)


def tell(text: str) -> None:
    if not is_quiet():
        insist(text)


def insist(text: str) -> None:
    """Even to a script that asked for no progress."""
    script = calling_script.get()
    print(printable(script.worded(text) if script else text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    insist(f"Warning: {text}")


def complain(text: str, cause: BaseException | None = None) -> None:
    """A script gets it as an exception, once the command has ended."""
    if script := calling_script.get():
        script.complaints.append((printable(text), cause))
    else:
        insist(f"Error: {text}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
