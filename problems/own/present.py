"""A solution of the user's problem as a table, and as their plot or a plain one."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

from matplotlib.figure import Figure

from hbmo.user_code import blaming
from hbmo_problems.case import Solution, Table
from hbmo_problems.own.verify import OwnVerifier

_MOST_LABELS = 40


def tabulate(_: OwnVerifier, solution: Solution) -> list[Table]:
    rows = [(name, str(v) if isinstance(v, bool) else v) for name, v in _leaves(solution)]
    return [Table("values", "Solution", ("name", "value"), rows)]


def draw(verifier: OwnVerifier, solution: Solution, figure: Figure) -> None:
    model = verifier.model
    figure.set_size_inches(8, 4.5)
    if model.plot is not None:
        with blaming("plot", model.plot):
            model.plot(deepcopy(solution), figure)
        return
    values = {name: v for name, v in _leaves(solution) if isinstance(v, int | float)}
    axes = figure.subplots()
    axes.plot(list(values.values()), "o")
    if len(values) <= _MOST_LABELS:
        axes.set_xticks(range(len(values)), list(values), rotation=45, ha="right")
    axes.set(title=f"Best solution of {model.name}", xlabel="variable", ylabel="value")
    axes.margins(x=0.1)
    axes.grid(alpha=0.3)


def _leaves(node: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _leaves(child, f"{name}.{key}" if name else key)
    elif isinstance(node, list):
        for place, child in enumerate(node):
            yield from _leaves(child, f"{name}[{place}]")
    else:
        yield name, node
