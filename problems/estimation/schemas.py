"""The nine tables that state a feeder, its meters and its unknowns."""

from dataclasses import replace
from math import inf

from hbmo_problems.estimation.model import QUANTITIES
from hbmo_problems.tables import Column, Schema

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
        Column("mean_kw", positive=True),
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
    ),
)

SCHEMAS = (BUSES, LINES, TRANSFORMERS, REGULATORS, CAPACITORS, LOADS, GENERATORS, UNKNOWNS, METERS)
