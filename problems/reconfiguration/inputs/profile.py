"""The table of `problem.profile`, and what its factors make of a network's loads and generation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import cast

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems import limits
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import BusPowers, Network
from hbmo_problems.reconfiguration.model import Profile, hour_name, listing
from hbmo_problems.tables import (
    HOUR,
    Column,
    Row,
    Schema,
    TableReader,
    Value,
    minutes_of,
    open_table,
)
from hbmo_problems.tables.cells import hundredth

# A larger factor is a percentage or a power.
_LARGEST_FACTOR = 10


class _FactorColumn(Column):
    """It also reads 85% as 0.85."""

    def parse(self, text: str, decimal_mark: str | None = ".") -> Value | None:
        if not text.endswith("%"):
            return super().parse(text, decimal_mark)
        in_percent = Column("factor_pct", minimum=self.minimum, maximum=100 * self.maximum)
        return hundredth(cast(float, in_percent.parse(text, decimal_mark)))


PROFILE = Schema(
    "profile",
    (
        HOUR,
        Column("bus", int, optional=True),
        _FactorColumn("load_factor", blank=True, minimum=0, maximum=_LARGEST_FACTOR),
        _FactorColumn("generation_factor", optional=True, minimum=0, maximum=_LARGEST_FACTOR),
    ),
    key=("hour", "bus"),
)
_HOURS = limits.Limit(8_784, "hours")
_HOURS_BY_BUSES = limits.Limit(2_000_000, "pairs of an hour and a bus")
_SHORTEN = "Give a few typical days, one after the other."


@dataclass(frozen=True)
class ProfileTable:
    """A profile's rows, before they are held against a network."""

    label: str
    hours: tuple[float, ...]
    step_h: float
    rows: Sequence[Row]
    places: Sequence[int]
    """Of each row among the hours."""
    content_hash: str
    warnings: Sequence[str]


def read_profile(path: Path) -> ProfileTable:
    table = open_table(path, PROFILE.name)
    reader, label = TableReader(table), table.label(PROFILE.name)
    rows = reader.read(PROFILE)
    minutes = minutes_of(rows)
    times = sorted(set(minutes))
    step = min([60, *(time - before for before, time in pairwise(times))])
    for row in rows:
        if row["load_factor"] is None and row["generation_factor"] is None:
            reader.fault(row, "load_factor is empty. Fill it in, or remove the row.")
    for before, time in pairwise(times if reader.is_whole(PROFILE) else ()):
        if time > before + step:
            cure = f"Leave no gap, as each row counts for {step} minutes."
            reader.fault(PROFILE, f"{hour_name((before + step) / 60)} is missing. {cure}")
    reader.finish()
    limits.check_count(_HOURS, len(times), label, _SHORTEN)
    hours = tuple(time / 60 if time % 60 else time // 60 for time in times)
    places = [(time - times[0]) // step for time in minutes]
    return ProfileTable(
        label, hours, step / 60, rows, places, table.content_hash(), reader.warnings
    )


def profile_of(table: ProfileTable, network: Network, warnings: list[str]) -> Profile:
    """Adds to `warnings`."""
    powers, position = network.powers or _powers_of(network), network.buses.positions()
    limits.check_count(_HOURS_BY_BUSES, len(table.hours) * len(powers.ids), table.label, _SHORTEN)
    column_of = {number: at for at, number in enumerate(powers.ids.tolist())}
    unknown = {row["bus"]: row for row in reversed(table.rows) if row["bus"] not in column_of}
    if faults := [
        f"{row.place}: the network has no bus {bus}. Its buses run from {powers.ids.min()} to "
        f"{powers.ids.max()}. Leave bus blank for a factor that holds at every bus."
        for bus, row in sorted(unknown.items(), key=lambda entry: entry[1].number)
        if bus is not None
    ]:
        raise InputError(*faults)

    generators = network.generators
    is_scaled = generators.in_service & (powers.generator_ids >= 0)
    is_scaled &= ~network.buses.is_reference[generators.bus]
    plants = [column_of[number] for number in powers.generator_ids[is_scaled].tolist()]
    has_load = powers.load_pu != 0
    has_generation = (powers.generation_pu != 0) | np.isin(np.arange(len(powers.ids)), plants)
    load, generation = (_factors(table, n, column_of) for n in ("load_factor", "generation_factor"))
    if faults := [
        *_gaps(table, "load_factor", load[:, has_load], powers.ids[has_load]),
        *_gaps(
            table, "generation_factor", generation[:, has_generation], powers.ids[has_generation]
        ),
    ]:
        raise InputError(*faults)
    for kind, factors, has_any in (
        ("load", load, has_load),
        ("generation", generation, has_generation),
    ):
        is_given = ~np.isnan(factors).all(axis=0)
        if len(steady := powers.ids[has_any & ~is_given]):
            warnings.append(
                f"{table.label}: there is no {kind}_factor for bus {listing(steady)}, so the "
                f"{kind} there is the same in every hour."
            )
        elif is_given.any() and not has_any.any():
            warnings.append(f"{table.label}: {kind}_factor has no effect, as there is no {kind}.")
        factors[np.isnan(factors)] = 1

    load_pu = np.tile(network.buses.load_pu, (len(table.hours), 1))
    added_pu = (load - 1) * powers.load_pu - (generation - 1) * powers.generation_pu
    np.add.at(load_pu.T, [position[number] for number in column_of], added_pu.T)
    output_pu = np.tile(generators.output_pu, (len(table.hours), 1))
    output_pu[:, is_scaled] *= generation[:, plants]
    return Profile(table.hours, powers.ids, load, generation, load_pu, output_pu, table.step_h)


def _powers_of(network: Network) -> BusPowers:
    """Of a MATPOWER file, whose generation is all in its generators."""
    buses, generators = network.buses, network.generators
    return BusPowers(
        ids=buses.ids,
        load_pu=buses.load_pu,
        generation_pu=np.zeros(len(buses.ids), np.complex128),
        generator_ids=np.where(generators.is_plant, buses.ids[generators.bus], -1),
        share_rank=np.full(len(buses.ids), -1),
    )


def _factors(table: ProfileTable, name: str, column_of: dict[int, int]) -> FloatArray:
    """By hour and bus: that of the bus's own row, or else of the row with no bus, or else NaN."""
    factors = np.full((len(table.hours), len(column_of)), np.nan)
    placed = zip(table.rows, table.places, strict=True)
    for row, at in sorted(placed, key=lambda entry: entry[0]["bus"] is not None):
        if row[name] is not None:
            buses = slice(None) if row["bus"] is None else column_of[row["bus"]]
            factors[at, buses] = row[name]
    return factors


def _gaps(table: ProfileTable, name: str, factors: FloatArray, ids: IntArray) -> Iterator[str]:
    """A bus has a factor in every hour, or in none."""
    is_missing = np.isnan(factors) & ~np.isnan(factors).all(axis=0)
    for at in np.flatnonzero(is_missing.any(axis=1)).tolist():
        yield (
            f"{table.label}: {hour_name(table.hours[at])} has no {name} for bus "
            f"{listing(ids[is_missing[at]])}, though other hours have. Add it, or give that hour a "
            "row with no bus."
        )
