"""The user's input as it came, and the commands that put an estimate into a script."""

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
    windings: Sequence[tuple[str, int]]
    """For each regulator, its transformer and the winding with the taps."""
    capacitors: Sequence[tuple[str, int]]
    """For each switched bank, its element and how many steps that has."""
    source: tuple[str, float]
    """The Vsource, and its own `pu` at 1 pu of its bus's base."""

    def power_edits(self, unknown: str, p_kw: float) -> Iterator[str]:
        for setting in self.settings[unknown]:
            yield f"Edit {quoted(setting.element)} {setting.properties(p_kw)}"

    def tap_edit(self, regulator: int, ratio: float) -> str:
        element, winding = self.windings[regulator]
        return f"Edit {quoted(element)} wdg={winding} tap={ratio:.15g}"

    def step_edits(self, bank: int, steps: int) -> list[str]:
        element, count = self.capacitors[bank]
        # As its control does. Closed with no step on, a floating neutral makes the matrix singular.
        switch = "Close" if steps else "Open"
        return [
            f"{switch} {quoted(element)} 1",
            f"Edit {quoted(element)} {states_of(steps, count)}",
        ]

    def source_edit(self, source_pu: float) -> str:
        element, scale = self.source
        return f"Edit {quoted(element)} pu={source_pu * scale:.15g}"


def states_of(steps: int, count: int) -> str:
    """A capacitor's property, with the first `steps` on."""
    return f"states=[{' '.join('1' * steps + '0' * (count - steps))}]"


@dataclass(frozen=True)
class PowerSetting:
    """How to give an element its share of an unknown."""

    element: str
    per_kw: Mapping[str, float]
    fixed: str = ""

    def properties(self, p_kw: float) -> str:
        scaled = (f"{name}={p_kw * share:.15g}" for name, share in self.per_kw.items())
        return " ".join([*scaled, self.fixed]).strip()
