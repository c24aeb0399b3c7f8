"""The error for a mistake that the user can mend."""

from collections.abc import Iterable
from difflib import get_close_matches

from hbmo_problems.listing import first_few

MOST_FAULTS_SHOWN = 30
_MOST_NAMES_SHOWN = 20


class InputError(ValueError):
    """Bad input. Each fault is one message that names the file or key, the place and the cure."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        lines = list(self.faults[:MOST_FAULTS_SHOWN])
        if hidden := len(self.faults) - len(lines):
            lines.append(f"... and {hidden} more.")
        return "\n".join(lines)


class UnreadData(str):
    """A warning about input that would change the answer, had it been read. It stops a job."""


def refuse_unread(warnings: Iterable[str]) -> None:
    """Raises `InputError` if a case's warnings include any `UnreadData`."""
    if unread := [warning for warning in warnings if isinstance(warning, UnreadData)]:
        raise InputError(*unread, "To go on without what is not read, give ignore_unread=true.")


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists the valid ones."""
    by_folded = {name.casefold(): name for name in valid}
    if nearest := get_close_matches(wrong.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[nearest[0]]}?"
    return f"Choose from: {first_few(list(by_folded.values()), _MOST_NAMES_SHOWN)}."
