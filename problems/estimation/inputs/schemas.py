"""The nine tables that state a feeder, its meters and its unknowns, and their template."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf, isinf

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.model import QUANTITIES
from hbmo_problems.estimation.model.feeder import PHASE_NAMES, Phases
from hbmo_problems.tables import CellSource, Column, Row, Schema, Template, copied_tables

LOAD_EXPONENTS = {"pq": 0, "i": 1, "z": 2}
PHASE_PAIRS = ("aa", "ab", "ac", "bb", "bc", "cc")

_PHASES = ("a", "b", "c", "ab", "ac", "ca", "bc", "abc")
_NAME = Column("name", str)
_BUS = Column("bus", str, refers_to="buses")
_ENDS = (Column("from_bus", str, refers_to="buses"), Column("to_bus", str, refers_to="buses"))
_WINDINGS = (_NAME, *_ENDS, Column("r_ohm", minimum=0), Column("x_ohm", positive=True))

BUSES = Schema(
    "buses",
    (
        Column("bus", str),
        Column("paper_bus", str, optional=True),
        Column("phases", str, choices=_PHASES),
        Column("base_kv", minimum=0.01, maximum=2000),
        Column("min_pu", minimum=0),
        Column("max_pu", positive=True),
        Column("source_voltage_pu", blank=True, minimum=0.5, maximum=1.5),
        Column("source_sigma_pu", optional=True, minimum=0, maximum=1),
    ),
    key=("bus",),
    ordered=(("min_pu", "max_pu"),),
)

LINES = Schema(
    "lines",
    (
        *_ENDS,
        Column("phases", str, choices=_PHASES),
        Column("max_kw", blank=True, default=inf, positive=True),
        *(
            Column(name.format(pair), blank=True, default=0.0)
            for name in ("r_{}_ohm", "x_{}_ohm", "b_{}_us")
            for pair in PHASE_PAIRS
        ),
    ),
    key=("from_bus", "to_bus", "phases"),
)

TRANSFORMERS = Schema("transformers", _WINDINGS, key=("name",), optional=True)

REGULATORS = Schema(
    "regulators",
    (
        *_WINDINGS,
        Column("step_pu", positive=True),
        Column("min_tap", int),
        Column("max_tap", int),
        *(Column(f"start_tap_{phase}", int, blank=True, default=0) for phase in "abc"),
        *(Column(name, positive=True) for name in ("set_v", "band_v", "pt_ratio", "ct_primary_a")),
        Column("r_v"),
        Column("x_v"),
    ),
    key=("name",),
    ordered=(("min_tap", "max_tap"),),
    optional=True,
)

CAPACITORS = Schema(
    "capacitors",
    (
        _NAME,
        _BUS,
        Column("phases", str, optional=True, default="abc", choices=_PHASES),
        Column("q_kvar", positive=True),
        Column("start_state", str, choices=("on", "off")),
        Column("on_below_pu", blank=True, default=0.0, minimum=0),
        Column("off_above_pu", blank=True, default=inf, positive=True),
    ),
    key=("name",),
    ordered=(("on_below_pu", "off_above_pu"),),
    optional=True,
)

LOADS = Schema(
    "loads",
    (
        _NAME,
        _BUS,
        Column("phases", str, choices=_PHASES),
        Column("model", str, choices=tuple(LOAD_EXPONENTS)),
        Column("p_kw"),
        Column("q_kvar"),
    ),
    optional=True,
)

GENERATORS = Schema(
    "generators",
    (
        _NAME,
        _BUS,
        Column("model", str, choices=("pq_joint", "pq_phase", "pv_joint", "pv_phase")),
        Column("p_kw"),
        Column("q_kvar", blank=True),
        *(Column(f"{part}_share_{phase}", optional=True) for part in "pq" for phase in "abc"),
        Column("set_pu", optional=True, default=1.0, minimum=0.5, maximum=1.5),
        Column("min_kvar", optional=True, default=-inf),
        Column("max_kvar", optional=True, default=inf),
    ),
    ordered=(("min_kvar", "max_kvar"),),
    optional=True,
)

UNKNOWNS = Schema(
    "unknowns",
    (
        _NAME,
        Column("kind", str, choices=("dg", "load")),
        Column("mean_kw"),
        Column("sigma_kw", positive=True),
        Column("weight", minimum=0),
        Column("min_kw"),
        Column("max_kw"),
        Column("true_kw", optional=True),
    ),
    key=("name",),
    ordered=(("min_kw", "max_kw"),),
)

METERS = Schema(
    "meters",
    (
        _BUS,
        Column("phase", str, choices=("a", "b", "c")),
        Column("quantity", str, choices=QUANTITIES),
        Column("value"),
        Column("sigma", positive=True),
        Column("weight", minimum=0),
    ),
)

OPENDSS_METERS = replace(
    METERS,
    columns=(
        Column("bus", str),
        Column("phase", str, choices=tuple("abc123")),
        *METERS.columns[2:],
        Column("element", str, optional=True),
    ),
)

OPENDSS_UNKNOWNS = replace(
    UNKNOWNS,
    columns=(*UNKNOWNS.columns[:2], Column("mean_kw", positive=True), *UNKNOWNS.columns[3:]),
)

SCHEMAS = (BUSES, LINES, TRANSFORMERS, REGULATORS, CAPACITORS, LOADS, GENERATORS, UNKNOWNS, METERS)

_TITLES = {
    BUSES: "Buses, and the source",
    LINES: "Lines, as matrices for their whole length",
    TRANSFORMERS: "Wye-wye transformers",
    REGULATORS: "Voltage regulators",
    CAPACITORS: "Capacitor banks",
    LOADS: "Loads",
    GENERATORS: "Distributed generators",
    UNKNOWNS: "The loads and generators to estimate",
    METERS: "Readings",
}
_NOTES = """
A column's name ends in its unit. The feeder is radial, and from_bus is the end nearer the source.
Transformers, regulators, capacitors, loads and generators may be empty or absent.

buses         base_kv is line to line. Exactly one bus has a source_voltage_pu. Its
              source_sigma_pu is how far the true voltage may be from that, and 0 holds it there.
              For a real feeder leave it blank, which is 0.05, so that the voltage meters decide.
              paper_bus is only a label.
lines         r, x and b are the upper triangles of the series and shunt matrices; b is in
              microsiemens. A blank max_kw is no limit.
transformers  r_ohm and x_ohm are for one phase, on the side of from_bus.
regulators    A tap changes the ratio by step_pu. set_v, band_v, r_v and x_v are the relay's volts.
capacitors    q_kvar is for the whole bank. With blank thresholds it stays in its start_state.
loads         phases is a, b or c to ground, ab, bc or ca in delta, or abc in balanced wye.
              model is pq, i or z: constant power, current or impedance.
generators    model is pq_joint, pq_phase, pv_joint or pv_phase. The phase models take shares, and
              the pv models set_pu, min_kvar and max_kvar.
unknowns      name is that of some loads or generators, whose p_kw must sum to mean_kw. kind is load
              or dg. sigma_kw is the deviation of the forecast. true_kw may be blank.
meters        quantity is v_pu, or the p_kw, q_kvar or i_a that arrives at the bus from its supply.
              value and sigma are in that unit. A weight of 0 leaves the meter out.

The objective sums weight x (difference / sigma)^2 over the meters and the unknowns.
"""


def template_of(source: CellSource, source_sigma_pu: float) -> Template:
    """A built-in case as tables for users to start from."""
    buses, *others = [
        replace(table, rows=[[_blank_if_endless(cell) for cell in row] for row in table.rows])
        for table in copied_tables(source, _TITLES)
    ]
    voltage, sigma = (buses.columns.index(f"source_{x}_pu") for x in ("voltage", "sigma"))
    rows = [
        [*row[:sigma], source_sigma_pu, *row[sigma + 1 :]] if row[voltage] else row
        for row in buses.rows
    ]
    return Template([replace(buses, rows=rows), *others], _NOTES)


def _blank_if_endless(cell: str | float | None) -> str | float | None:
    return None if isinstance(cell, float) and isinf(cell) else cell


def phases_of(row: Row) -> Phases:
    return tuple(sorted(PHASE_NAMES.index(name) for name in row["phases"]))


def matrix_of(row: Row, column: str) -> FloatArray:
    """A line's symmetric matrix, over the phases that it has."""
    names = sorted(row["phases"])
    return np.array([[row[column.format(min(i, j) + max(i, j))] for j in names] for i in names])


def impedance_ohm(row: Row) -> ComplexArray:
    return matrix_of(row, "r_{}_ohm") + 1j * matrix_of(row, "x_{}_ohm")


def shares_of(row: Row, part: str, default: FloatArray) -> FloatArray:
    """A generator's shares of P or of Q, by phase."""
    given = [row[f"{part}_share_{name}"] for name in PHASE_NAMES]
    return np.array([d if g is None else g for g, d in zip(given, default, strict=True)])


def source_row(rows: Mapping[str, list[Row]]) -> Row:
    return next(row for row in rows["buses"] if row["source_voltage_pu"])
