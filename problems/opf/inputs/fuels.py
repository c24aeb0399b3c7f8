"""Generators' fuels, from the rows of our table of them or of a side table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from hbmo_problems.generators.inputs import check_fuel_ranges
from hbmo_problems.generators.model import Fuel, PolynomialCost, Range, ValvePoints
from hbmo_problems.opf.inputs.schemas import COST_COLUMNS, check_ripple
from hbmo_problems.tables import Row, TableReader

# Well above the tolerance at an edge, so that no more than two fuels ever meet.
_NARROWEST_MW = 1e-4


@dataclass(frozen=True)
class FuelColumns:
    """The reader of one generator's rows, by the names that a table gives these columns."""

    edges: tuple[str, str]
    valve_terms: tuple[str, str]

    def check(self, reader: TableReader, rows: Sequence[Row], limits_mw: Range) -> None:
        (start, end), (height, rate) = self.edges, self.valve_terms
        for row in rows:
            if all(row[name] is None for name in COST_COLUMNS):
                reader.fault(row, f"the fuel has no cost. Fill in {', '.join(COST_COLUMNS)}.")
            if len(rows) > 1 and 0 <= row[end] - row[start] < _NARROWEST_MW:
                reader.fault(row, f"{start} to {end} is no range. Widen it, or remove the row.")
            if row[height] and row[rate]:
                check_ripple(reader, row, rate, row[end] - row[start])
        check_fuel_ranges(reader, self._rising(rows), self.edges, limits_mw)

    def fuels(self, rows: Sequence[Row]) -> tuple[Fuel, ...]:
        """Each starts exactly where the one before ends. A blank coefficient is 0."""
        fuels: list[Fuel] = []
        for number, row in enumerate(self._rising(rows), start=1):
            start_mw = fuels[-1].range_mw[1] if fuels else row[self.edges[0]]
            cost = PolynomialCost(tuple(row[name] or 0.0 for name in COST_COLUMNS))
            terms = [row[name] for name in self.valve_terms]
            valves = (ValvePoints(*terms),) if all(terms) else ()
            name = row["fuel"] or str(number)
            fuels.append(Fuel((start_mw, row[self.edges[1]]), cost, valves, name))
        return tuple(fuels)

    def _rising(self, rows: Iterable[Row]) -> list[Row]:
        return sorted(rows, key=lambda row: [row[name] for name in self.edges])


def by_generator(located: Iterable[tuple[int, Row]]) -> dict[int, list[Row]]:
    groups: dict[int, list[Row]] = {}
    for at, row in located:
        groups.setdefault(at, []).append(row)
    return groups
