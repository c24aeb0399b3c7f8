"""Names of buses or branches within a sentence."""

from collections.abc import Iterable

from hbmo_problems.reconfiguration.model import Name, in_order

_MOST_LISTED = 25


def listing(names: Iterable[Name]) -> str:
    texts = [str(name) for name in in_order(names)]
    hidden = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")
