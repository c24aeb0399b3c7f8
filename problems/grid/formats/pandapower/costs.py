"""A net's costs, as those of the network's generators."""

from dataclasses import replace

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.generators.model import Cost, PiecewiseCost, PolynomialCost, mirrored
from hbmo_problems.grid.formats.findings import Findings, printable
from hbmo_problems.grid.formats.pandapower.document import Document, plain
from hbmo_problems.grid.formats.pandapower.elements import ElementTable
from hbmo_problems.grid.formats.pandapower.units import CONSUMERS, Units
from hbmo_problems.grid.network import Generators
from hbmo_problems.listing import listed

_FREE = PolynomialCost((0.0,))
_TERMS = {
    "p": ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"),
    "q": ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur"),
}
_Costs = dict[tuple[int, str], Cost]
"""By a row or a generator, and by `p` or `q`."""


def with_costs(
    generators: Generators, document: Document, units: Units, findings: Findings
) -> Generators:
    """Each cost is a function of its element's own power: of what a load or a DC line takes."""
    poly, pwl = (ElementTable(name, document, findings) for name in ("poly_cost", "pwl_cost"))
    if not len(poly) + len(pwl):
        return generators
    position = {label.removesuffix(" from"): at for at, label in enumerate(generators.labels)}
    takes, costs = units.are(*CONSUMERS, "dcline"), _Costs()
    for table, read in ((poly, _polynomials), (pwl, _piecewise_lines)):
        numbers = table.numbers("element", needed=True)
        labels = [f"{et} {n:.15g}" for et, n in zip(table.words("et"), numbers, strict=True)]
        owner = np.array([position.get(label, -1) for label in labels], dtype=np.int64)
        _warn_of_idle_costs(table, owner < 0, labels, units)
        is_second, is_curved = np.zeros((2, len(table)), np.bool_)
        for (row, power), cost in read(
            table, np.append(generators.in_service, False)[owner]
        ).items():
            at = int(owner[row])
            is_second[row] |= (at, power) in costs
            is_curved[row] |= takes[at] and not _is_proportional(cost)
            costs[at, power] = mirrored(cost) if takes[at] else cost
        table.refuse(is_second, lambda _: "is a second cost for its element. Keep one.")
        table.warn(
            is_curved,
            lambda _: (
                "is read as a function of the power that its element takes. runopp negates that "
                "power and then the cost, and so may find another optimum."
            ),
        )
    running = np.flatnonzero(generators.in_service & ~units.are("xward", "dcline")).tolist()
    if unpriced := [generators.label(at) for at in running if (at, "p") not in costs]:
        findings.warn(f"no cost is given for {listed(unpriced)}, so it is free.")
    return replace(
        generators,
        costs=tuple(costs.get((at, "p"), _FREE) for at in range(len(generators.ids))),
        reactive_costs={at: cost for (at, power), cost in costs.items() if power == "q"},
    )


def _is_proportional(cost: Cost) -> bool:
    if isinstance(cost, PolynomialCost):
        return not any(cost.coefficients[::2])
    return bool(np.ptp(np.diff(cost.usd_per_h) / np.diff(cost.p_mw)) < 1e-9)


def _warn_of_idle_costs(
    table: ElementTable, rows: BoolArray, labels: list[str], units: Units
) -> None:
    known = {label for name in ("sgen", *CONSUMERS) for label in units.tables[name].labels()}
    table.warn(
        rows,
        lambda row: (
            f"is not counted, as in pandapower: {printable(labels[row])} is not "
            + ("controllable, or not in service." if labels[row] in known else "a generator here.")
        ),
    )


def _polynomials(table: ElementTable, used: BoolArray) -> _Costs:
    active = np.column_stack([table.numbers(column, 0, used) for column in _TERMS["p"]])
    reactive = np.nan_to_num(np.column_stack([table.numbers(column, 0) for column in _TERMS["q"]]))
    # A row that prices only MVAr leaves the MW to another row.
    has_reactive = reactive.any(axis=1)
    kinds = ("p", active, active.any(axis=1) | ~has_reactive), ("q", reactive, has_reactive)
    return {
        (row, power): PolynomialCost(tuple(figures[row].tolist()))
        for power, figures, is_given in kinds
        for row in np.flatnonzero(used & is_given).tolist()
    }


def _piecewise_lines(table: ElementTable, used: BoolArray) -> _Costs:
    power, points = table.words("power_type", "p"), table.cells("points")
    table.refuse(
        used & ~np.isin(power, list(_TERMS)), lambda _: "has an unknown power_type. Write p or q."
    )
    lines = {row: _line_through(points[row]) for row in np.flatnonzero(used).tolist()}
    table.refuse(
        np.array([row in lines and lines[row] is None for row in range(len(table))], np.bool_),
        lambda _: (
            "has unusable points. Write [[from MW, to MW, cost per MW], ...], with rising MW and "
            "each range starting where the last ends."
        ),
    )
    return {(row, power[row]): line for row, line in lines.items() if line}


def _line_through(points: object) -> Cost | None:
    """As in pandapower, the first range's line passes through no cost at no output."""
    ranges = [plain(each) for each in points] if isinstance(points, list) else []
    if not ranges or not all(isinstance(each, list) and len(each) == 3 for each in ranges):
        return None
    figures = [plain(figure) for each in ranges for figure in each]
    if not all(type(figure) in (int, float) and abs(figure) < 1e15 for figure in figures):
        return None
    low, high, slope = np.array(figures, np.float64).reshape(-1, 3).T
    if np.any(high <= low) or np.any(low[1:] != high[:-1]):
        return None
    usd_per_h = np.cumsum([low[0] * slope[0], *((high - low) * slope)])
    return PiecewiseCost((float(low[0]), *high.tolist()), tuple(usd_per_h.tolist()))
