"""The range of a pandapower transformer's own tap changer, as ratios."""

from math import isfinite, nan
from typing import Any

from hbmo_problems.grid.network import Branches

_FIGURES = ("tap_min", "tap_max", "tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree")


def own_steps(net: Any, branches: Branches, at: int) -> dict[str, float] | None:
    """`min`, `max` and `step`, or None unless it sets only the ratio, at the high-voltage side."""
    row = net[branches.label(at).split()[0]].loc[branches.ids[at]].dropna()
    try:
        *positions, percent, degrees = (float(row.get(name, nan)) for name in _FIGURES)
    except (TypeError, ValueError):
        return None
    is_plain = row.get("tap_changer_type") in ("Ratio", "Symmetrical") and not abs(degrees) > 0
    if not (is_plain and row.get("tap_side") == "hv" and isfinite(sum(positions)) and percent):
        return None
    first, last, now, _ = (1 + (each - positions[-1]) * percent / 100 for each in positions)
    if not (isfinite(percent) and now > 0):
        return None
    neutral = branches.ratio[at] / now
    ratios = (*sorted((neutral * first, neutral * last)), neutral * abs(percent) / 100)
    return {k: float(f"{v:.15g}") for k, v in zip(("min", "max", "step"), ratios, strict=True)}
