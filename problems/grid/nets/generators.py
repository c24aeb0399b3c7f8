"""A net's external grids, generators and controllable static generators, with their costs."""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.grid.findings import Findings, printable
from hbmo_problems.grid.nets.document import Document, plain
from hbmo_problems.grid.nets.elements import Elements, Tables
from hbmo_problems.grid.network import Cost, Generators, PiecewiseCost, PolynomialCost
from hbmo_problems.listing import listed

_FREE = PolynomialCost((0.0,))
_ACTIVE = ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
_REACTIVE = ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur")


@dataclass(frozen=True)
class Units:
    """The rows that are generators. Fixed static generators count as negative loads."""

    tables: Tables
    rows: dict[str, IntArray]

    @classmethod
    def of(cls, tables: Tables, *, costs: bool) -> "Units":
        rows = {name: np.arange(len(tables[name])) for name in ("ext_grid", "gen")}
        is_dispatched = costs and tables["sgen"].flags("controllable", False, False)
        return cls(tables, rows | {"sgen": np.flatnonzero(is_dispatched)})

    def places(self) -> list[tuple[str, int]]:
        return [(name, row) for name, rows in self.rows.items() for row in rows.tolist()]

    def column(self, column: str, absent: float = np.nan) -> FloatArray:
        """`absent` stands for an empty cell, and for a column that a kind has not."""
        parts = [
            self.tables[name].columns.get(column, np.full(len(self.tables[name]), np.nan))[rows]
            for name, rows in self.rows.items()
        ]
        values = np.concatenate(parts).astype(np.float64)
        return np.where(np.isnan(values), absent, values)

    def are(self, name: str) -> BoolArray:
        return np.array([kind == name for kind, _ in self.places()], np.bool_)

    @property
    def is_fixed(self) -> BoolArray:
        """Generators that are not controllable: they keep their MW and their voltage."""
        fixed = self.are("gen")
        fixed[fixed] = ~self.tables["gen"].flags("controllable", True, True)
        return fixed


def generators_of(units: Units, bus_of_row: IntArray, base_mva: float) -> Generators:
    bus_rows = units.column("bus").astype(np.int64)
    live = (units.column("in_service") > 0) & units.tables["bus"]["in_service"][bus_rows]
    output_mva = units.column("p_mw", 0) + 1j * units.column("q_mvar", 0)
    output_pu = np.asarray(output_mva * units.column("scaling", 1) / base_mva, np.complex128)
    ids = np.concatenate([units.tables[name].ids[rows] for name, rows in units.rows.items()])
    fixed = units.is_fixed
    return Generators(
        ids=ids,
        in_service=live,
        bus=bus_of_row[bus_rows],
        output_pu=output_pu,
        vm_pu=units.column("vm_pu", 1),
        pmin_pu=np.where(fixed, output_pu.real, units.column("min_p_mw", -np.inf) / base_mva),
        pmax_pu=np.where(fixed, output_pu.real, units.column("max_p_mw", np.inf) / base_mva),
        qmin_pu=units.column("min_q_mvar", -np.inf) / base_mva,
        qmax_pu=units.column("max_q_mvar", np.inf) / base_mva,
        costs=None,
        labels=tuple(f"{name} {n}" for (name, _), n in zip(units.places(), ids, strict=True)),
        is_static=units.are("sgen"),
        va_rad=np.radians(units.column("va_degree", 0)),
    )


def costs_of(
    document: Document, tables: Tables, generators: Generators, findings: Findings
) -> tuple[Cost, ...] | None:
    poly, pwl = (Elements(name, document, findings) for name in ("poly_cost", "pwl_cost"))
    if not len(poly) + len(pwl):
        return None
    position = {label: at for at, label in enumerate(generators.labels)}
    known = {label for name in ("load", "sgen") for label in tables[name].labels()}
    costs: dict[int, Cost] = {}
    for table, read in ((poly, _polynomials), (pwl, _piecewise_lines)):
        numbers = table.numbers("element", needed=True)
        labels = [f"{et} {n:.15g}" for et, n in zip(table.words("et"), numbers, strict=True)]
        owner = np.array([position.get(label, -1) for label in labels], dtype=np.int64)
        used = np.append(generators.in_service, False)[owner]
        _warn_of_idle_costs(table, owner < 0, labels, known)
        is_second = np.zeros(len(table), np.bool_)
        for row, cost in read(table, used).items():
            is_second[row] = owner[row] in costs
            costs[int(owner[row])] = cost
        table.refuse(is_second, lambda _: "is a second cost for its element. Keep one.")
    unpriced = [generators.label(at) for at in np.flatnonzero(generators.in_service).tolist()]
    if unpriced := [label for label in unpriced if position[label] not in costs]:
        findings.warn(f"no cost is given for {listed(unpriced)}, so it is free.")
    return tuple(costs.get(at, _FREE) for at in range(len(generators.ids)))


def _warn_of_idle_costs(
    table: Elements, rows: BoolArray, labels: list[str], known: set[str]
) -> None:
    table.warn(
        rows,
        lambda row: (
            f"is not counted, as in pandapower: {printable(labels[row])} is not "
            + ("controllable." if labels[row] in known else "a generator of this net.")
        ),
    )


def _polynomials(table: Elements, used: BoolArray) -> dict[int, Cost]:
    reactive = np.nan_to_num([table.numbers(column, 0) for column in _REACTIVE])
    table.refuse(
        used & reactive.any(axis=0),
        lambda _: "has a cost of reactive power, which is not modelled. Set its cq columns to 0.",
    )
    figures = np.column_stack([table.numbers(column, 0, used) for column in _ACTIVE])
    rows = np.flatnonzero(used).tolist()
    return {row: PolynomialCost(tuple(figures[row].tolist())) for row in rows}


def _piecewise_lines(table: Elements, used: BoolArray) -> dict[int, Cost]:
    is_active = table.words("power_type", "p") == "p"
    table.refuse(
        used & ~is_active,
        lambda _: "is a cost of reactive power, which is not modelled. Remove it.",
    )
    points = table.cells("points")
    lines = {row: _line_through(points[row]) for row in np.flatnonzero(used & is_active).tolist()}
    table.refuse(
        np.array([row in lines and lines[row] is None for row in range(len(table))], np.bool_),
        lambda _: (
            "has unusable points. Write [[from MW, to MW, cost per MW], ...], with rising MW and "
            "each range starting where the last ends."
        ),
    )
    return {row: line for row, line in lines.items() if line}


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
