"""A MATPOWER case with the file that it came from."""

from dataclasses import dataclass
from pathlib import Path

from hbmo_problems.files import content_hash
from hbmo_problems.grid.matpower.reader import read_matpower
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.source import Changes


@dataclass(frozen=True)
class MatpowerSource:
    network: Network
    warnings: tuple[str, ...]
    input_hash: str
    label: str
    is_pandapower = False

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        return {}

    def pandapower_net(self, changes: Changes) -> None:
        return None

    def pandapower_flow(self, changes: Changes) -> None:
        raise TypeError(f"{self.label} is not a pandapower net")


def read_m_file(path: Path, *, costs: bool) -> MatpowerSource:
    return MatpowerSource(*read_matpower(path), content_hash(path), str(path))
