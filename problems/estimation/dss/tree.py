"""The order and direction in which the source feeds a circuit's branches."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.dss.elements import Element, Node
from hbmo_problems.listing import first_few

_MOST_NAMED = 12


@dataclass(frozen=True)
class Feed:
    element: Element
    near: str
    far: str

    @property
    def far_winding(self) -> int:
        return self.element.terminal_buses.index(self.far) + 1

    def nodes(self, bus: str) -> list[Node]:
        return [(bus, phase) for phase in self.element.phases_at(bus)]


def outward(source_bus: str, branches: Sequence[Element]) -> list[Feed]:
    """The branches that the source reaches. Raises `InputError` for a mesh."""
    waiting: dict[str, dict[str, Element]] = defaultdict(dict)
    for element in branches:
        for bus in element.buses:
            waiting[bus][element.key] = element
    supply: dict[Node, Feed | None] = {(source_bus, phase): None for phase in range(3)}
    feeds, reached = [], [source_bus]
    for bus in reached:
        for element in list(waiting[bus].values()):
            feed = Feed(element, bus, next(other for other in element.buses if other != bus))
            if not all(node in supply for node in feed.nodes(bus)):
                continue
            del waiting[bus][element.key], waiting[feed.far][element.key]
            for node in feed.nodes(feed.far):
                if node in supply:
                    raise _mesh(feed, node, supply, branches)
                supply[node] = feed
            feeds.append(feed)
            reached.append(feed.far)
    return feeds


def _mesh(
    feed: Feed, node: Node, supply: Mapping[Node, Feed | None], branches: Sequence[Element]
) -> InputError:
    def path(step: Feed | None) -> set[str]:
        keys = set()
        while step:
            keys.add(step.element.key)
            near = step.nodes(step.near)
            step = supply[next((each for each in near if each[1] == node[1]), near[0])]
        return keys

    keys = path(feed) ^ path(supply[node])
    # The last to be defined is the likeliest to be the tie.
    *others, last = (element for element in branches if element.key in keys)
    names = first_few([element.definition.name for element in others], _MOST_NAMED)
    return last.refusal(
        f"closes a loop with {names}. The feeder must be radial, with no mesh: open or "
        "disable one of them."
    )
