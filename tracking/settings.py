"""A stored config's settings, one by one and as text."""

from collections.abc import Iterator, Mapping
from typing import Any


def dotted(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """A config's values by dotted key. Lists of plain values stay whole."""
    if isinstance(node, list) and any(isinstance(child, Mapping) for child in node):
        node = dict(enumerate(node))
    if isinstance(node, Mapping) and node:
        for name, child in node.items():
            yield from dotted(child, f"{key}.{name}" if key else str(name))
    else:
        yield key, node


def value_text(value: Any, digits: int = 6) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
