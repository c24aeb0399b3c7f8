"""The faults of several tables, told so that no table or column crowds out another."""

from collections import Counter
from dataclasses import dataclass

from hbmo_problems.errors import MOST_FAULTS_SHOWN


@dataclass(frozen=True)
class _Fault:
    table: str
    repeat: int
    """How many of its kind came before it in its table."""
    message: str


class Faults:
    def __init__(self) -> None:
        self._kept: list[_Fault] = []
        self._kinds: Counter[tuple[str, str]] = Counter()
        self.counts: Counter[str] = Counter()
        """By the label of the table."""

    def add(self, table: str, kind: str, message: str) -> None:
        if (repeat := self._kinds[table, kind]) < MOST_FAULTS_SHOWN:
            self._kept.append(_Fault(table, repeat, message))
        self._kinds[table, kind] += 1
        self.counts[table] += 1

    def messages(self) -> list[str]:
        """All, or else as many as are shown, with the number of the rest in each table."""
        if self.counts.total() <= MOST_FAULTS_SHOWN:
            return [fault.message for fault in self._kept]
        turns, taken = {}, Counter[str]()
        for at, fault in sorted(enumerate(self._kept), key=lambda entry: entry[1].repeat):
            turns[at] = fault.repeat, taken[fault.table]
            taken[fault.table] += 1
        chosen = sorted(turns, key=turns.__getitem__)[: MOST_FAULTS_SHOWN - len(self.counts)]
        shown = [self._kept[at] for at in sorted(chosen)]
        rest = self.counts - Counter(fault.table for fault in shown)
        return [
            *(fault.message for fault in shown),
            *(f"{table}: and {count:,} more." for table, count in rest.items()),
        ]
