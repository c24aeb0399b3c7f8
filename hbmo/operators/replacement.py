"""Who makes up the next colony, in the papers."""

from dataclasses import dataclass

from hbmo.bees import Bees
from hbmo.hive import Hive


@dataclass(frozen=True)
class KeepBest:
    """The best of the bees and the broods go on."""

    def replace(self, colony: Bees, broods: Bees, hive: Hive) -> Bees:
        return hive.sort(colony + broods)[: len(colony)]
