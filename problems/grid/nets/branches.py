"""A net's lines, transformers and switches as one list of branches between rows of its bus table.

The star point of each three-winding transformer counts as a further row.
"""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo_problems.grid.nets.checks import ENDS, SWITCHED
from hbmo_problems.grid.nets.elements import Elements, Tables

# For a rating that is not known, pandapower's converters write 999, 9,999 or 99,999 as the kA of
# a line or the MVA of a transformer. MATPOWER's older cases have 9,900 MVA, which they keep.
_PLACEHOLDER_KA = 999
_PLACEHOLDER_MVA = (9900, 9999, 99999)
_ET = {name: et for et, name in SWITCHED.items()}


@dataclass(frozen=True)
class BranchRow:
    """Where a branch is in the net."""

    table: str
    row: int
    winding: str = ""


@dataclass(frozen=True)
class Layout:
    """In the order of pandapower's own branch matrix. Pairs of rows are the from and to ends."""

    places: list[BranchRow]
    labels: tuple[str, ...]
    ids: IntArray
    ends: IntArray
    in_service: BoolArray
    switches: list[list[tuple[int, int]]]
    """For each branch: the end, and the row in the switch table, of each of its switches."""
    is_open: BoolArray


def closed_bus_switches(tables: Tables) -> BoolArray:
    switch, live = tables["switch"], tables["bus"]["in_service"]
    closed: BoolArray = (switch["et"] == "b") & switch["closed"]
    closed[closed] = live[switch["bus"][closed]] & live[switch["element"][closed]]
    return closed


def lay_out(tables: Tables) -> Layout:
    line, trafo, trafo3w, switch = (tables[name] for name in (*ENDS, "switch"))
    stars = len(tables["bus"]) + np.arange(len(trafo3w))
    resistive = np.flatnonzero(closed_bus_switches(tables) & (switch["z_ohm"] > 0))
    places = [
        *(BranchRow(table.name, row) for table in (line, trafo) for row in range(len(table))),
        *(BranchRow("trafo3w", r, side) for side in ENDS["trafo3w"] for r in range(len(trafo3w))),
        *(BranchRow("switch", row) for row in resistive.tolist()),
    ]
    pairs = [
        (line["from_bus"], line["to_bus"]),
        (trafo["hv_bus"], trafo["lv_bus"]),
        (trafo3w["hv_bus"], stars),
        (stars, trafo3w["mv_bus"]),
        (stars, trafo3w["lv_bus"]),
        (switch["bus"][resistive], switch["element"][resistive]),
    ]
    ends = np.hstack([np.array(pair, dtype=np.int64) for pair in pairs])
    ids = np.concatenate([line.ids, trafo.ids, *[trafo3w.ids] * 3, switch.ids[resistive]])
    in_service = [table["in_service"] for table in (line, trafo, *[trafo3w] * 3)]
    switches = _switches_of(places, ends, switch)
    is_open = np.zeros(ends.shape, np.bool_)
    for at, own in enumerate(switches):
        for end, row in own:
            is_open[end, at] |= not switch["closed"][row]
    return Layout(
        places=places,
        labels=tuple(
            f"{place.table} {number} {place.winding}".rstrip()
            for place, number in zip(places, ids.tolist(), strict=True)
        ),
        ids=ids,
        ends=ends,
        in_service=np.concatenate([*in_service, switch["closed"][resistive]]),
        switches=switches,
        is_open=is_open,
    )


def _switches_of(
    places: list[BranchRow], ends: IntArray, switch: Elements
) -> list[list[tuple[int, int]]]:
    rows_at: dict[tuple[str, int, int], list[int]] = {}
    keys = zip(switch["et"], switch["element"].tolist(), switch["bus"].tolist(), strict=True)
    for row, key in enumerate(keys):
        rows_at.setdefault(key, []).append(row)
    return [
        [
            (end, row)
            for end, bus in enumerate(buses)
            for row in rows_at.get((_ET.get(place.table, ""), place.row, bus), ())
        ]
        for place, buses in zip(places, ends.T.tolist(), strict=True)
    ]


def is_placeholder_mva(rated_mva: FloatArray) -> BoolArray:
    """Of a transformer."""
    return rated_mva >= min(_PLACEHOLDER_MVA)


def is_placeholder_ka(rated_ka: FloatArray, kv: FloatArray) -> BoolArray:
    """Of one circuit of a line. The largest real ones carry as much as some placeholders say."""
    rated_mva = np.sqrt(3) * rated_ka * kv
    is_round = np.isclose(rated_mva[:, np.newaxis], _PLACEHOLDER_MVA, rtol=1e-6).any(axis=1)
    return np.asarray((rated_ka >= _PLACEHOLDER_KA) | is_round)


def ratings_mva(tables: Tables, layout: Layout, usual_percent: float) -> FloatArray:
    """At each end, the rated current as MVA at the bus's nominal voltage.

    These are the currents at which pandapower's `loading_percent` is `max_loading_percent`.
    """
    line, trafo, trafo3w, switch = (tables[name] for name in (*ENDS, "switch"))

    def share(table: Elements) -> FloatArray:
        return np.nan_to_num(table["max_loading_percent"], nan=usual_percent) / 100

    def real_mva(rated_mva: FloatArray) -> FloatArray:
        return np.where(is_placeholder_mva(rated_mva), np.nan, rated_mva)

    def real_ka(table: Elements, column: str, bus: str) -> FloatArray:
        is_unknown = is_placeholder_ka(table[column], tables["bus"]["vn_kv"][table[bus]])
        return np.where(is_unknown, np.nan, table[column])

    def winding_ka(side: str) -> FloatArray:
        own_mva = real_mva(trafo3w[f"sn_{side}_mva"])
        return share(trafo3w) * own_mva / trafo3w[f"vn_{side}_kv"] / np.sqrt(3)

    line_ka = share(line) * real_ka(line, "max_i_ka", "from_bus") * line["df"] * line["parallel"]
    trafo_mva = share(trafo) * real_mva(trafo["sn_mva"]) * trafo["df"] * trafo["parallel"]
    at_star = np.full(len(trafo3w), np.nan)
    rows = [place.row for place in layout.places if place.table == "switch"]
    rated_ka = np.hstack(
        [
            [line_ka, line_ka],
            [trafo_mva / trafo[f"vn_{side}_kv"] / np.sqrt(3) for side in ENDS["trafo"]],
            [winding_ka("hv"), at_star],
            [at_star, winding_ka("mv")],
            [at_star, winding_ka("lv")],
            [real_ka(switch, "in_ka", "bus")[rows] * usual_percent / 100] * 2,
        ]
    )
    base_kv = np.concatenate([tables["bus"]["vn_kv"], at_star])
    rated_mva = np.sqrt(3) * rated_ka * base_kv[layout.ends]
    return np.where(rated_mva > 0, rated_mva, np.inf)


def tap_changer_for(tables: Tables, place: BranchRow) -> str | None:
    """The one that can carry a ratio at the high-voltage end: in use for that, or else unused."""
    if place.table != "trafo" and place.winding != "hv":
        return None
    table, row = tables[place.table], place.row
    if place.winding and table["tap_at_star_point"][row]:
        return None
    taps = ["tap"] if place.winding else ["tap", "tap2"]
    usable = [tap for tap in taps if sets_ratio(table, row, tap)]
    unused = [tap for tap in taps if table[f"{tap}_side"][row] not in ENDS["trafo3w"]]
    return next(iter(usable + unused), None)


def sets_ratio(table: Elements, row: int, tap: str) -> bool:
    steps = table[f"{tap}_pos"][row] - table[f"{tap}_neutral"][row]
    return bool(
        table[f"{tap}_side"][row] == "hv"
        and table[f"{tap}_changer_type"][row] in ("Ratio", "Symmetrical")
        and abs(table[f"{tap}_step_percent"][row]) > 0
        and not abs(table[f"{tap}_step_degree"][row]) > 0
        and np.isfinite(steps)
    )
