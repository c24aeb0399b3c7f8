"""Elements under the names that their source gives them: `branch 8`, or `line 8` and `trafo 0`."""

from hbmo_problems.grid.network import Buses, Elements, Network
from hbmo_problems.opf.model import Control


def key_of(elements: Elements, at: int) -> int | str:
    """The number alone where that tells the element, and else its label."""
    if isinstance(elements, Buses):
        has_label = at >= len(elements.ids) - len(elements.inner_labels)
    else:
        has_label = bool(elements.labels)
    return elements.label(at) if has_label else int(elements.ids[at])


def generator_name(network: Network, generator: int) -> str:
    generators = network.generators
    return f"{generators.label(generator)} ({network.buses.label(generators.bus[generator])})"


def capacitor_bus(network: Network, bank: Control) -> int:
    return int(network.buses.ids[bank.element]) if bank.bus_id is None else bank.bus_id


def branch_name(network: Network, branch: int) -> str:
    branches = network.branches
    start, end = (key_of(network.buses, at[branch]) for at in (branches.from_bus, branches.to_bus))
    return f"{branches.label(branch)} ({start}-{end})"


def branch_and_ends(network: Network, branch: int) -> list[int | str]:
    branches = network.branches
    ends = branches.from_bus[branch], branches.to_bus[branch]
    return [key_of(branches, branch), *(key_of(network.buses, bus) for bus in ends)]
