"""A net's buses in per unit, with all that is on them: generators and costs, loads and shunts."""

from dataclasses import dataclass, replace

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.generators.model import Cost, PiecewiseCost, PolynomialCost
from hbmo_problems.grid.formats.findings import Findings, first_messages, printable
from hbmo_problems.grid.formats.pandapower.branches import closed_bus_switches
from hbmo_problems.grid.formats.pandapower.document import Document, plain
from hbmo_problems.grid.formats.pandapower.elements import ElementTable, Tables
from hbmo_problems.grid.network import Buses, Generators, component_labels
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


def buses_and_generators(
    document: Document,
    units: Units,
    position: IntArray,
    base_mva: float,
    findings: Findings,
    *,
    costs: bool,
) -> tuple[Buses, Generators]:
    """`position` is what `bus_positions` gives."""
    generators = _generators(units, position, base_mva)
    if costs:
        generators = replace(generators, costs=_costs(document, units.tables, generators, findings))
    buses = _buses(units, position, base_mva)
    return _with_sources(buses, units, generators, findings, costs=costs), generators


def bus_positions(tables: Tables) -> IntArray:
    """For each row of the bus table. A closed switch without impedance makes two buses one."""
    switch, count = tables["switch"], len(tables["bus"])
    fuses = closed_bus_switches(tables) & ~(switch["z_ohm"] > 0)
    ends = switch["bus"][fuses], switch["element"][fuses]
    levels = [tables["bus"]["vn_kv"][end] for end in ends]
    fuses[fuses] = ~np.isclose(levels[0], levels[1], rtol=1e-12, atol=0)
    switch.refuse(fuses, lambda _: "joins buses of different vn_kv. Open it, or make them equal.")
    group = component_labels(count, *ends)
    first_rows = np.unique(group, return_index=True)[1]
    return np.unique(first_rows[group], return_inverse=True)[1].astype(np.int64)


def _buses(units: Units, position: IntArray, base_mva: float) -> Buses:
    tables = units.tables
    bus, load, sgen, shunt = (tables[name] for name in ("bus", "load", "sgen", "shunt"))
    first = np.unique(position, return_index=True)[1]
    load_mva, shunt_mva = np.zeros((2, len(first)), np.complex128)
    is_fixed = ~np.isin(np.arange(len(sgen)), units.rows["sgen"])
    bus_kv = bus["vn_kv"][shunt["bus"]]
    rated_kv = np.where(np.isnan(shunt["vn_kv"]), bus_kv, shunt["vn_kv"])
    for total, table, factor in (
        (load_mva, load, load["scaling"]),
        (load_mva, sgen, -sgen["scaling"] * is_fixed),
        (shunt_mva, shunt, shunt["step"] * (bus_kv / rated_kv) ** 2),
    ):
        on_live_bus = bus["in_service"][table["bus"]]
        power = (table["p_mw"] + 1j * table["q_mvar"]) * factor * table["in_service"]
        table.warn(~on_live_bus & (power != 0), lambda _: "is at a bus that is out of service.")
        np.add.at(total, position[table["bus"]], power * on_live_bus)
    vmin_pu, vmax_pu = np.full(len(first), -np.inf), np.full(len(first), np.inf)
    np.fmax.at(vmin_pu, position, bus["min_vm_pu"])
    np.fmin.at(vmax_pu, position, bus["max_vm_pu"])
    others = np.setdiff1d(np.arange(len(bus)), first)
    return Buses(
        ids=bus.ids[first],
        in_service=bus["in_service"][first],
        is_reference=np.zeros(len(first), np.bool_),
        base_kv=bus["vn_kv"][first],
        load_pu=load_mva / base_mva,
        shunt_pu=shunt_mva.conj() / base_mva,
        vmin_pu=vmin_pu,
        vmax_pu=vmax_pu,
        joined=tuple(zip(bus.ids[others].tolist(), position[others].tolist(), strict=True)),
    )


def _with_sources(
    buses: Buses, units: Units, generators: Generators, findings: Findings, *, costs: bool
) -> Buses:
    """The buses with their references marked and, for a dispatch, their generators' limits."""
    live, at = generators.in_service, generators.bus
    is_grid = live & units.are("ext_grid")
    sources = np.flatnonzero(is_grid | (live & (units.column("slack", 0) > 0)))
    if not sources.size:
        findings.refuse(
            "no external grid or slack gen is in service. Add one with create_ext_grid."
        )
    is_reference = np.isin(np.arange(len(buses.ids)), at[sources[:1] if costs else sources])
    if not costs:
        _check_shared_set_points(units, generators, findings)
        return replace(buses, is_reference=is_reference)
    findings.refuse_each(
        generators.label,
        is_grid & (np.bincount(at[is_grid], minlength=len(buses.ids))[at] > 1),
        "shares its bus with another external grid. Make all but one a gen.",
    )
    vmin_pu, vmax_pu = buses.vmin_pu.copy(), buses.vmax_pu.copy()
    np.fmax.at(vmin_pu, at[live], units.column("min_vm_pu")[live])
    np.fmin.at(vmax_pu, at[live], units.column("max_vm_pu")[live])
    has_range = (vmin_pu > 0) & np.isfinite(vmax_pu)
    held = (live & units.is_fixed) | (is_grid & ~has_range[at])
    # Unlike runopp, a grid is held only where the net says so: the published cases do not say.
    grids = units.are("ext_grid")
    held[grids] |= live[grids] & ~units.tables["ext_grid"].flags("controllable", True, True)
    is_outside = held & ((generators.vm_pu < vmin_pu[at]) | (generators.vm_pu > vmax_pu[at]))
    for row, remark in first_messages(is_outside, lambda _: "as in runopp, its vm_pu holds."):
        findings.warn(f"{generators.label(row)} is held outside its bus's voltage limits: {remark}")
    vmin_pu[at[held]] = vmax_pu[at[held]] = generators.vm_pu[held]
    return replace(buses, is_reference=is_reference, vmin_pu=vmin_pu, vmax_pu=vmax_pu)


def _check_shared_set_points(units: Units, generators: Generators, findings: Findings) -> None:
    for column in ("vm_pu", "va_degree"):
        values = np.where(generators.in_service, units.column(column), np.nan)
        lowest = np.full(generators.bus.max(initial=0) + 1, np.inf)
        np.fmin.at(lowest, generators.bus, values)
        fault = f"has another {column} than a generator on the same bus. Make them agree."
        findings.refuse_each(generators.label, values > lowest[generators.bus], fault)


def _generators(units: Units, bus_of_row: IntArray, base_mva: float) -> Generators:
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


def _costs(
    document: Document, tables: Tables, generators: Generators, findings: Findings
) -> tuple[Cost, ...] | None:
    poly, pwl = (ElementTable(name, document, findings) for name in ("poly_cost", "pwl_cost"))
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
    table: ElementTable, rows: BoolArray, labels: list[str], known: set[str]
) -> None:
    table.warn(
        rows,
        lambda row: (
            f"is not counted, as in pandapower: {printable(labels[row])} is not "
            + ("controllable." if labels[row] in known else "a generator of this net.")
        ),
    )


def _polynomials(table: ElementTable, used: BoolArray) -> dict[int, Cost]:
    reactive = np.nan_to_num([table.numbers(column, 0) for column in _REACTIVE])
    table.refuse(
        used & reactive.any(axis=0),
        lambda _: "has a cost of reactive power, which is not modelled. Set its cq columns to 0.",
    )
    figures = np.column_stack([table.numbers(column, 0, used) for column in _ACTIVE])
    rows = np.flatnonzero(used).tolist()
    return {row: PolynomialCost(tuple(figures[row].tolist())) for row in rows}


def _piecewise_lines(table: ElementTable, used: BoolArray) -> dict[int, Cost]:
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
