"""Names of buses or branches within a sentence."""

from collections.abc import Iterable

from hbmo_problems.listing import listed
from hbmo_problems.reconfiguration.model import Name, in_order

_MOST_LISTED = 25


def listing(names: Iterable[Name]) -> str:
    return listed([str(name) for name in in_order(names)], _MOST_LISTED)
