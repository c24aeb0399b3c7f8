"""The user's own model, and where a feeder's unknowns, taps and currents are found in it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hbmo_problems.estimation.dss.powers import Setting
from hbmo_problems.estimation.dss.script import Script
from hbmo_problems.estimation.dss.syntax import quoted


@dataclass(frozen=True)
class Supply:
    """The element that feeds some phases of a bus."""

    element: str
    bus: int
    conductors: Sequence[int]
    phases: Sequence[int]
    """For each of `conductors`."""


@dataclass(frozen=True)
class Original:
    script: Script
    settings: Mapping[str, Sequence[Setting]]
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
