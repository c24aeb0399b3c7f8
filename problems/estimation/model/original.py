"""The user's input as it came, and where a feeder's unknowns, taps and currents are found in it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hbmo_problems.grid.formats.opendss.script import Script
from hbmo_problems.grid.formats.opendss.syntax import quoted
from hbmo_problems.tables import Row, Tables


@dataclass(frozen=True)
class OriginalTables:
    """The user's tables, and the rows that were read from them."""

    tables: Tables
    rows: Mapping[str, list[Row]]
    """By table."""
    side: Sequence[str] = ()
    """The tables that came from files of their own, and not from `tables`."""


@dataclass(frozen=True)
class OriginalScript:
    """The user's OpenDSS model, on which answers are verified."""

    script: Script
    settings: Mapping[str, Sequence[PowerSetting]]
    """By unknown."""
    supplies: Sequence[Supply]
    windings: Sequence[tuple[str, int]]
    """For each of the feeder's transformers, its element and its far winding."""
    source: tuple[str, float]
    """The Vsource, and its own `pu` at 1 pu of its bus's base."""

    def power_edits(self, unknown: str, p_kw: float) -> Iterator[str]:
        for setting in self.settings[unknown]:
            yield f"Edit {quoted(setting.element)} {setting.properties(p_kw)}"

    def tap_edit(self, unit: int, ratio: float) -> str:
        element, winding = self.windings[unit]
        return f"Edit {quoted(element)} wdg={winding} tap={ratio:.15g}"

    def source_edit(self, source_pu: float) -> str:
        element, scale = self.source
        return f"Edit {quoted(element)} pu={source_pu * scale:.15g}"


@dataclass(frozen=True)
class Supply:
    """The element that feeds some phases of a bus."""

    element: str
    bus: int
    conductors: Sequence[int]
    phases: Sequence[int]
    """For each of `conductors`."""


@dataclass(frozen=True)
class PowerSetting:
    """How to give an element its share of an unknown."""

    element: str
    per_kw: Mapping[str, float]
    fixed: str = ""

    def properties(self, p_kw: float) -> str:
        scaled = (f"{name}={p_kw * share:.15g}" for name, share in self.per_kw.items())
        return " ".join([*scaled, self.fixed]).strip()
