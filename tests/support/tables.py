"""Markdown tables, as the manual shows them."""

import math


def print_table(columns, rows):
    lines = [columns, ["---"] * len(columns), *rows]
    print("\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))


def percent(gap):
    """Two figures, and 0 for what is within the rounding of a reference value."""
    if math.isinf(gap):
        return "infeasible"
    return "0" if abs(gap) < 1e-6 else f"{float(f'{100 * gap:.2g}'):f}".rstrip("0").rstrip(".")


def short_name(case):
    return f"`{case.replace('pglib_opf_case', 'pglib ').strip()}`"
