"""The column `hour` of a table: whole numbers, or times of day with or without a date."""

import re
from collections.abc import Sequence
from itertools import pairwise

from hbmo_problems.tables.cells import DateCell, shown
from hbmo_problems.tables.model import Column, Row, Schema, Value
from hbmo_problems.tables.reader import TableReader

_DAY_MINUTES = 24 * 60
_TIME = re.compile(
    r"(?P<date>\d{1,4}[./-]\d\d?[./-]\d{1,4}(?![\d:]))?[ T]?"
    r"(?:(?P<hour>\d{1,4})(?=:| ?[ap])(?::(?P<minute>[0-5]\d)(?::00)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?:Z|\+\d\d:\d\d)?)?",
    re.IGNORECASE,
)


class HourColumn(Column):
    """A whole number reads as an `int`, and a time as text such as `2026-01-05 07:15`."""

    def parse(self, text: str, decimal_mark: str | None = ".") -> Value | None:
        text = text.written if isinstance(text, DateCell) else text
        time = _TIME.fullmatch(text)
        if time and (time["date"] or time["hour"]):
            hour = int(time["hour"] or 0)
            if time["half"]:
                hour = hour % 12 + 12 * (time["half"].lower() == "p")
            return f"{time['date'] or ''} {hour:02}:{time['minute'] or '00'}".lstrip()
        if type(text) is str and ":" in text:
            raise ValueError(f"is '{shown(text)}'. Write a time such as 07:15, or a whole number.")
        return super().parse(text, decimal_mark)


HOUR = HourColumn("hour", int, minimum=0)


def minutes_of(rows: Sequence[Row]) -> list[int]:
    """Each row's time, from the first midnight.

    Days count in the order in which they appear, so 01/02 need not be told from 02/01.
    """
    days: dict[str, int] = {}
    minutes = []
    for row in rows:
        is_time = isinstance(row["hour"], str)
        date, _, clock = (row["hour"] if is_time else f"{row['hour']}:00").rpartition(" ")
        hour, minute = map(int, clock.split(":"))
        minutes.append(days.setdefault(date, len(days)) * _DAY_MINUTES + 60 * hour + minute)
    if any(isinstance(row["hour"], str) for row in rows) and max(minutes) < _DAY_MINUTES:
        # A night from 22:00 to 06:00 has no gap.
        earlier = [time for time in minutes if time < minutes[0]]
        if earlier and minutes[0] - max(earlier) > _DAY_MINUTES + min(earlier) - max(minutes):
            return [time + _DAY_MINUTES * (time < minutes[0]) for time in minutes]
    return minutes


def number_hours(reader: TableReader, schema: Schema, rows: list[Row]) -> None:
    """Sorts a table with one row for each hour, and numbers it from 1. Reports any gap.

    Numbers start at 0 or 1, and may stand in any order. Times must follow each other.
    """
    # A row that could not be read is left out, and would look like a gap.
    met = reader.all_rows(schema)
    known = met if all("hour" in row.values for row in met) else []
    if any(isinstance(row["hour"], str) for row in met if "hour" in row.values):
        for row, (before, time) in zip(known[1:], pairwise(minutes_of(known)), strict=True):
            if (time - before) % _DAY_MINUTES != 60:
                cure = "Give one row for each hour, in order, with its mean values."
                reader.fault(row, f"this is not one hour after the row above. {cure}")
    else:
        rows.sort(key=lambda row: row["hour"])
        for before, hour in pairwise([0, *sorted(row["hour"] for row in known)]):
            if hour > before + 1:
                cure = "Number the hours 1, 2, 3 and so on."
                reader.fault(schema, f"hour {before + 1} is missing. {cure}")
    for number, row in enumerate(rows, start=1):
        row.values["hour"] = number
