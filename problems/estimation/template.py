"""A built-in case as tables for users to start from."""

from dataclasses import replace
from math import isinf

from hbmo_problems.estimation import schemas
from hbmo_problems.tables import CellSource, Template, copied_tables

_TITLES = {
    schemas.BUSES: "Buses, and the source",
    schemas.LINES: "Lines, as matrices for their whole length",
    schemas.TRANSFORMERS: "Wye-wye transformers",
    schemas.REGULATORS: "Voltage regulators",
    schemas.CAPACITORS: "Capacitor banks",
    schemas.LOADS: "Loads",
    schemas.GENERATORS: "Distributed generators",
    schemas.UNKNOWNS: "The loads and generators to estimate",
    schemas.METERS: "Readings",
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
meters        quantity is v_pu, or the p_kw or q_kvar that arrives at the bus from its supply. value
              and sigma are in that unit. A weight of 0 leaves the meter out.

The objective sums weight x (difference / sigma)^2 over the meters and the unknowns.
"""


def template_of(source: CellSource, source_sigma_pu: float) -> Template:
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
