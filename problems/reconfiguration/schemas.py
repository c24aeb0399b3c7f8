"""The tables that state a feeder of one voltage level."""

from math import inf

from hbmo_problems.reconfiguration.model import OBJECTIVES
from hbmo_problems.tables.schema import Column, Schema

BUSES = Schema(
    "buses",
    (
        Column("bus", int),
        Column("base_kv", minimum=0.01, maximum=1200),
        Column("p_kw"),
        Column("q_kvar"),
        Column("source_voltage_pu", blank=True, minimum=0.5, maximum=1.5),
    ),
    key=("bus",),
)

BRANCHES = Schema(
    "branches",
    (
        Column("branch", int),
        Column("from_bus", int, refers_to="buses"),
        Column("to_bus", int, refers_to="buses"),
        Column("r_ohm", minimum=0),
        Column("x_ohm"),
        Column("rating_a", blank=True, default=inf, positive=True),
        Column("initial_state", str, choices=("closed", "open")),
    ),
    key=("branch",),
)

MEMBERSHIPS = Schema(
    "memberships",
    (Column("objective", str, choices=OBJECTIVES), Column("f_min"), Column("f_max")),
    key=("objective",),
    ordered=(("f_min", "f_max"),),
)
