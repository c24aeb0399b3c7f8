"""Numbers of buses or branches within a sentence."""

from collections.abc import Iterable

_MOST_LISTED = 25


def listing(ids: Iterable[int]) -> str:
    names = [str(number) for number in sorted(ids)]
    hidden = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")
