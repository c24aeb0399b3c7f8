"""The side table: valve points, fuels, zones, emissions, taps and capacitors for any network."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import isfinite, nan
from pathlib import Path
from typing import Any

from hbmo_problems.generators.model import ValvePoints
from hbmo_problems.grid.formats import PandapowerSource
from hbmo_problems.grid.network import Branches, Changes, Directory, Elements, Network
from hbmo_problems.opf.inputs.fuels import FuelColumns, by_generator
from hbmo_problems.opf.inputs.schemas import (
    COST_COLUMNS,
    EMISSION_COLUMNS,
    check_emission,
    check_ripple,
    check_setting,
)
from hbmo_problems.opf.inputs.tables import Extras, emission_of
from hbmo_problems.opf.model import Control, Zone
from hbmo_problems.tables import Column, Row, Schema, TableReader, open_table

_VALVE_TERMS = ("d_usd_per_h", "e_rad_per_mw")
_FUEL_COLUMNS = FuelColumns(("min", "max"), _VALVE_TERMS)
_NEEDED = {
    "valve": _VALVE_TERMS,
    "zone": ("min", "max"),
    "tap": ("min", "max"),
    "capacitor": ("min", "max"),
    "emission": (),
    "fuel": ("min", "max"),
}
_OPTIONAL = {
    "tap": ("step",),
    "capacitor": ("step",),
    "emission": EMISSION_COLUMNS,
    "fuel": ("fuel", *COST_COLUMNS, *_VALVE_TERMS),
}
_STEPPED = ("tap", "capacitor")
_CELLS = (
    Column("min", optional=True),
    Column("max", optional=True),
    Column("step", optional=True, minimum=0),
    Column("d_usd_per_h", optional=True, minimum=0),
    Column("e_rad_per_mw", optional=True, minimum=0),
    *(Column(name, optional=True) for name in (*EMISSION_COLUMNS, *COST_COLUMNS)),
    Column("fuel", str, optional=True),
)
_EXTRAS = Schema(
    "extras",
    (Column("kind", str, choices=tuple(_NEEDED)), Column("element", str), *_CELLS),
    ordered=(("min", "max"),),
)
_TAP_CHANGER = (
    "tap_min",
    "tap_max",
    "tap_pos",
    "tap_neutral",
    "tap_step_percent",
    "tap_step_degree",
)


@dataclass(frozen=True)
class SideTable:
    extras: Extras
    """With those that the network's own tables had."""
    content_hash: str
    warnings: tuple[str, ...]


def read_extras(
    path: Path, source: PandapowerSource | None, network: Network, own: Extras
) -> SideTable:
    """`network` lacks what is cut off. Raises `InputError`, with all faults."""
    tables = open_table(path, _EXTRAS.name)
    reader = TableReader(tables)
    found: dict[str, list[tuple[int, Row]]] = {kind: [] for kind in _NEEDED}
    taken = {("valve", at) for at in own.valve_points}
    taken |= {("tap", tap.element) for tap in own.taps}
    taken |= {("capacitor", bank.element) for bank in own.capacitors}
    taken |= {("emission", curve.generator) for curve in own.emissions}
    warnings, net = [], cache(lambda: source and source.pandapower_net(Changes()))
    located = 0
    for row, elements, at in _located_rows(reader, network):
        located += 1
        kind, label = row["kind"], elements.label(at)
        if kind == "fuel" and at in own.fuels:
            reader.fault(row, f"{label} has fuels in its own tables. Give them in one place.")
        elif kind not in ("zone", "fuel") and (kind, at) in taken:
            reader.fault(row, f"{label} has {_a(kind)} already. Keep one.")
        elif not elements.in_service[at]:
            warnings.append(f"{row.place}: left out, since {label} is out of service.")
        elif kind in ("valve", "zone", "fuel") and label.startswith(("dcline", "xward")):
            reader.fault(row, f"element: {label} is no plant, and takes no {kind}. Remove the row.")
        elif kind == "tap" and not network.branches.takes_tap[at]:
            reader.fault(
                row,
                f"element: {label} can take no tap, since its file has no place for another ratio. "
                "Name a transformer, or the hv winding of one with three.",
            )
        elif whole := _completed(reader, row, network, at, net):
            _check_row(reader, whole, network, at)
            found[kind].append((at, whole))
        taken.add((kind, at))
    # A fuel that was refused is left out, and would look like a gap.
    is_whole = reader.is_whole(_EXTRAS) and located == len(reader.all_rows(_EXTRAS))
    fuels = by_generator(found["fuel"])
    for at, rows in fuels.items() if is_whole else ():
        _FUEL_COLUMNS.check(reader, rows, _range_mw(network, at))
    reader.finish()
    taps = tuple(Control(at, r["min"], r["max"], r["step"] or 0.0) for at, r in found["tap"])
    capacitors = tuple(
        Control(at, r["min"], r["max"], r["step"] or 0.0, _bus_number(r["element"]))
        for at, r in found["capacitor"]
    )
    valves = {at: ValvePoints(r["d_usd_per_h"], r["e_rad_per_mw"]) for at, r in found["valve"]}
    extras = Extras(
        {**own.valve_points, **valves},
        (*own.zones, *(Zone(at, row["min"], row["max"]) for at, row in found["zone"])),
        own.taps + taps,
        own.capacitors + capacitors,
        (*own.emissions, *filter(None, (emission_of(at, row) for at, row in found["emission"]))),
        {**own.fuels, **{at: _FUEL_COLUMNS.fuels(rows) for at, rows in fuels.items()}},
    )
    warnings += _idle_zones(found["zone"], network)
    return SideTable(extras, tables.content_hash(), (*warnings, *reader.warnings))


def _located_rows(reader: TableReader, network: Network) -> Iterator[tuple[Row, Elements, int]]:
    """The rows that have the cells of their kind, and name an element."""
    owners: dict[str, Elements] = {
        "valve": network.generators,
        "zone": network.generators,
        "emission": network.generators,
        "fuel": network.generators,
        "tap": network.branches,
        "capacitor": network.buses,
    }
    directories = {kind: Directory(elements) for kind, elements in owners.items()}
    for row in reader.read(_EXTRAS):
        kind = row["kind"]
        filled = [column.name for column in _CELLS if row[column.name] is not None]
        allowed = (*_NEEDED[kind], *_OPTIONAL.get(kind, ()))
        if unwanted := [name for name in filled if name not in allowed]:
            reader.fault(row, f"{_a(kind)} has no {' or '.join(unwanted)}. Leave that blank.")
        takes_own_steps = kind == "tap" and not filled and network.branches.labels
        missing = [] if takes_own_steps else [n for n in _NEEDED[kind] if n not in filled]
        if kind == "emission" and not filled:
            missing = [f"one or more of {', '.join(EMISSION_COLUMNS)}"]
        if kind == "fuel" and any(name in filled for name in _VALVE_TERMS):
            missing += [name for name in _VALVE_TERMS if name not in filled]
        if missing:
            reader.fault(row, f"{_a(kind)} needs {' and '.join(missing)}. Fill that in.")
        try:
            at = directories[kind].find(row["element"])
        except ValueError as error:
            reader.fault(row, f"element: {error}")
        else:
            if not missing:
                yield row, owners[kind], at


def _bus_number(name: str) -> int:
    return int(re.sub(r"[^\d-]", "", name.removesuffix(".0")))


def _a(kind: str) -> str:
    return "an emission" if kind == "emission" else f"a {kind}"


def _completed(
    reader: TableReader, row: Row, network: Network, at: int, net: Callable[[], Any]
) -> Row | None:
    """A tap with no figures has those of its transformer's own tap changer."""
    if row["kind"] != "tap" or row["min"] is not None:
        return row
    if steps := _tap_changer_range(net(), network.branches, at):
        return replace(row, values={**row.values, **steps})
    reader.fault(
        row,
        f"min and max are blank, and {network.branches.label(at)} has no tap changer of the type "
        "Ratio, with tap_min and tap_max, on its hv side. Give the ratio's min, max and step.",
    )
    return None


def _check_row(reader: TableReader, row: Row, network: Network, at: int) -> None:
    kind = row["kind"]
    if kind in _STEPPED:
        check_setting(reader, row, is_tap=kind == "tap")
        return
    label, (low_mw, high_mw) = network.generators.label(at), _range_mw(network, at)
    if kind == "emission":
        check_emission(reader, row, low_mw, high_mw)
    elif kind == "valve" and not isfinite(high_mw - low_mw):
        reader.fault(row, f"{label} lacks a limit of MW, and valve points need both. Set them.")
    elif kind == "valve":
        check_ripple(reader, row, "e_rad_per_mw", high_mw - low_mw)
    elif kind == "zone" and row["min"] < low_mw and high_mw < row["max"]:
        reader.fault(
            row, f"the zone covers all of {label}'s {low_mw:g} to {high_mw:g} MW. Narrow it."
        )


def _idle_zones(zones: list[tuple[int, Row]], network: Network) -> Iterator[str]:
    for at, row in zones:
        low_mw, high_mw = _range_mw(network, at)
        if row["max"] <= low_mw or row["min"] >= high_mw:
            yield (
                f"{row.place}: the zone has no effect, since {network.generators.label(at)} runs "
                f"from {low_mw:g} to {high_mw:g} MW."
            )


def _range_mw(network: Network, at: int) -> tuple[float, float]:
    generators = network.generators
    return generators.pmin_pu[at] * network.base_mva, generators.pmax_pu[at] * network.base_mva


def _tap_changer_range(net: Any, branches: Branches, at: int) -> dict[str, float] | None:
    """`min`, `max` and `step`, or None unless it sets only the ratio, at the high-voltage side."""
    row = net[branches.label(at).split()[0]].loc[branches.ids[at]].dropna()
    try:
        *positions, percent, degrees = (float(row.get(name, nan)) for name in _TAP_CHANGER)
    except (TypeError, ValueError):
        return None
    is_plain = row.get("tap_changer_type") in ("Ratio", "Symmetrical") and not abs(degrees) > 0
    is_plain &= not row.get("tap_dependency_table")
    if not (is_plain and row.get("tap_side") == "hv" and isfinite(sum(positions)) and percent):
        return None
    first, last, now, _ = (1 + (each - positions[-1]) * percent / 100 for each in positions)
    if not (isfinite(percent) and now > 0):
        return None
    neutral = branches.ratio[at] / now
    ratios = (*sorted((neutral * first, neutral * last)), neutral * abs(percent) / 100)
    return {k: float(f"{v:.15g}") for k, v in zip(("min", "max", "step"), ratios, strict=True)}
