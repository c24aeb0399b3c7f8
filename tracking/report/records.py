"""What a report is made from, wherever the runs came from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reference:
    """The best known value of a built-in case."""

    case: str
    objective: float
    kind: str
    """`proven` or `best known`."""
    method: str
