"""Who makes up the next colony, in the papers."""

from dataclasses import dataclass

from hbmo.bees import Bees
from hbmo.hive import Hive


@dataclass(frozen=True)
class KeepBest:
    """The best of the bees and the broods go on."""

    def replace(self, colony: Bees, broods: Bees, hive: Hive) -> Bees:
        return hive.sort(colony + broods)[: len(colony)]


@dataclass(frozen=True)
class NewDrones:
    """The best brood replaces the worst queen until none beats any. The old drones all die."""

    keep_broods: bool = False
    """Whether the broods that are not crowned stay as drones. The rest are drawn anew."""
    crown_drones: bool = True
    """Whether a new drone that beats a queen takes her place."""

    def replace(self, colony: Bees, broods: Bees, hive: Hive) -> Bees:
        ranked = hive.sort(colony[: hive.queens] + broods)
        queens = ranked[: hive.queens]
        drones = ranked[hive.queens : len(colony) if self.keep_broods else 0]
        if missing := len(colony) - len(queens) - len(drones):
            drones += hive.draw(missing, guessed=hive.use_guess)
        return hive.sort(queens + drones) if self.crown_drones else queens + hive.sort(drones)
