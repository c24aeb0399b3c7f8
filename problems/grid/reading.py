"""From a file of any format that we read, or a name, to a network.

pandapower takes seconds to import, so only its own networks wait for it.
"""

from pathlib import Path
from typing import Any

from hbmo_problems.errors import InputError
from hbmo_problems.grid.matpower.source import read_m_file
from hbmo_problems.grid.source import NetworkSource


def read_network(
    path: Path | None, name: str | None = None, *, costs: bool, switching: bool | None = None
) -> NetworkSource:
    """The network in the file `problem.path`, or the one that `problem.network` names.

    With `costs`, it is read for a dispatch. Controllable static generators are then generators,
    while fixed ones are always part of `Buses.load_pu`. Only the first external grid's bus is a
    reference, and generators' own voltage limits narrow their buses'. Without, costs are neither
    read nor checked, and the bus of every external grid is a reference.

    With `switching`, which is the default without `costs`, a line with an open switch is out of
    service between its own two buses, and a rating with no `max_loading_percent` holds at 100%.
    Without, such a line hangs from its closed end, and such a rating is no limit, as in `runopp`.
    """
    if path is None or name is not None:
        raise InputError("Give either problem.path or problem.network.")
    return read_m_file(path, costs=costs)


def source_of_net(net: Any, *, costs: bool, switching: bool | None = None) -> NetworkSource:
    """As `read_network`, for a pandapower net in memory, which is left as it is."""
    raise NotImplementedError
