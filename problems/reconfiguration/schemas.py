"""The tables that state a feeder, and the side table that any network may have."""

from hbmo_problems.reconfiguration.model import OBJECTIVES
from hbmo_problems.tables import Column, Schema

_VOLTAGE_LIMITS = (
    Column("vmin_pu", optional=True, positive=True, maximum=2),
    Column("vmax_pu", optional=True, positive=True, maximum=2),
)

BUSES = Schema(
    "buses",
    (
        Column("bus", int),
        Column("base_kv", minimum=0.01, maximum=1200),
        Column("p_kw"),
        Column("q_kvar"),
        Column("source_voltage_pu", blank=True, minimum=0.5, maximum=1.5),
        Column("generation_kw", optional=True),
        Column("generation_kvar", optional=True),
        Column("capacitor_kvar", optional=True),
        *_VOLTAGE_LIMITS,
    ),
    key=("bus",),
    ordered=(("vmin_pu", "vmax_pu"),),
)

BRANCHES = Schema(
    "branches",
    (
        Column("branch", int),
        Column("from_bus", int, refers_to="buses"),
        Column("to_bus", int, refers_to="buses"),
        Column("r_ohm", minimum=0),
        Column("x_ohm"),
        Column("rating_a", blank=True, positive=True, maximum=1e9),
        Column("initial_state", str, choices=("closed", "open")),
        Column("switchable", bool, optional=True),
        Column("tap", optional=True, minimum=0.5, maximum=1.5),
        Column("g_us", optional=True, minimum=0),
        Column("b_us", optional=True),
    ),
    key=("branch",),
)

MEMBERSHIPS = Schema(
    "memberships",
    (
        Column("objective", str, choices=OBJECTIVES),
        Column("f_min", minimum=-1e12),
        Column("f_max", maximum=1e12),
    ),
    key=("objective",),
    ordered=(("f_min", "f_max"),),
    optional=True,
)

SETTINGS = (
    Column("objectives", str, optional=True),
    Column("plain_max_min", bool, optional=True),
    *_VOLTAGE_LIMITS,
    Column("max_loading_percent", optional=True, positive=True),
    Column("max_current_a", optional=True, positive=True),
)

BRANCH_TABLE = Schema(
    "branches",
    (
        Column("branch", str),
        Column("switchable", bool, optional=True),
        Column("rating_a", optional=True, positive=True, maximum=1e9),
    ),
    key=("branch",),
)

NOTES = """\
Every branch that is not open is closed, and each bus must be fed from one source along one path.

buses
  bus                 a whole number
  base_kv             line to line
  p_kw, q_kvar        the three-phase load
  source_voltage_pu   blank, except at a substation
  generation_kw, generation_kvar   fixed generation; may be blank, as may all that follow
  capacitor_kvar      at 1 pu; negative for a reactor
  vmin_pu, vmax_pu    this bus's voltage limits

branches
  branch              a whole number
  from_bus, to_bus    power may flow either way
  r_ohm, x_ohm        per phase; a transformer's are referred to its to_bus
  rating_a            blank for no limit; a transformer's is that of its low side
  initial_state       closed, or open for a tie
  switchable          yes or no; if blank, a line may switch and a transformer may not
  tap                 blank for a line; a transformer's ratio at its from_bus, 1 if nominal
  g_us, b_us          the whole shunt admittance in microsiemens, referred like the ohms; b_us is
                      positive for line charging and negative for magnetising

memberships (used where there are several objectives; bounds that are missing are derived)
  objective           its name
  f_min, f_max        the values at which it satisfies fully, and not at all

settings (each may be blank; a problem.* key of the same name wins)
  objectives          one or more of loss_kw, voltage_deviation_pu, switch_operations and
                      load_balance_a, with spaces between
  plain_max_min       yes in the built-in compromises. Clear it for your own, so that the search
                      can rank configurations of equal satisfaction
  vmin_pu, vmax_pu    voltage limits for every bus
  max_loading_percent the share of its rating that a branch may carry
  max_current_a       a limit for every line
"""
