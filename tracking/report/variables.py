"""A stored solution as named values, a row for each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

# By problem and key, what a solution's lists and mappings run over. A list that lies deeper is one
# value, as papers print a stage's new units or the open branches.
_AXES: dict[str, dict[str, tuple[str, ...]]] = {
    "dispatch": {"p_mw": ("hour", "unit")},
    "expansion": {"units": ("stage",)},
    "hydrothermal": {"discharge": ("plant", "hour"), "thermal_mw": ("unit", "hour")},
    "opf": {
        **dict.fromkeys(("p_mw", "q_mvar", "vm_pu"), ("generator",)),
        "tap": ("branch",),
        "shunt_mvar": ("bus",),
    },
    "reconfiguration": {"open": ()},
}


def named_values(solution: Mapping[str, Any], problem_class: str) -> dict[str, Any]:
    """`problem_class` is the import path of the problem's settings."""
    package = problem_class.removeprefix("hbmo_problems.").partition(".")[0]
    axes, rest = _AXES.get(package, {}), dict(solution)
    generators = rest.pop("generators", None) if package == "opf" else None
    values = dict[str, Any]()
    for key, node in rest.items():
        if generators and isinstance(node, list):
            node = dict(zip(generators, node, strict=False))
        values |= _along(key, node, axes[key]) if key in axes else _flattened(key, node)
    return values


def _along(name: str, node: Any, axes: Sequence[str]) -> Iterator[tuple[str, Any]]:
    if not (axes and isinstance(node, list | dict)):
        yield name, ", ".join(map(str, node)) if isinstance(node, list) else node
    elif axes[0] == "hour" and len(node) == 1:
        yield from _along(name, node[0], axes[1:])
    else:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node, start=1):
            place = f"{axes[0]} {key}" if str(key).isdecimal() else key
            yield from _along(f"{name}, {place}", child, axes[1:])


def _flattened(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _flattened(f"{name}, {key}", child)
    elif isinstance(node, list):
        for place, child in enumerate(node):
            yield from _flattened(f"{name}[{place}]", child)
    else:
        yield name, node
