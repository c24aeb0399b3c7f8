"""Many names within one sentence."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 10) -> str:
    """Such as `a, b and 3 more`."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def first_few(names: Sequence[str], most: int) -> str:
    """Such as `a, b, ...`."""
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")
