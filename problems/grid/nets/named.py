"""The networks of `pandapower.networks`, by name."""

import hashlib
import inspect
import json
import random
from collections.abc import Callable
from typing import Any

import pandapower.networks

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.grid.findings import printable
from hbmo_problems.grid.nets.document import Document
from hbmo_problems.grid.nets.engine import encoded
from hbmo_problems.grid.nets.source import NetSource, read_net
from hbmo_problems.grid.pandapower_calls import silence_pandapower


def makers() -> dict[str, Callable[[], Any]]:
    """The package's own public functions that need no argument."""
    return {
        name: maker
        for name, maker in vars(pandapower.networks).items()
        if inspect.isfunction(maker)
        and maker.__module__.startswith("pandapower.networks.")
        and not name.startswith("_")
        and all(
            each.default is not each.empty or each.kind is each.VAR_KEYWORD
            for each in inspect.signature(maker).parameters.values()
        )
    }


def read_named(name: str, *, costs: bool, switching: bool) -> NetSource:
    known = makers()
    if name not in known:
        raise InputError(
            f"pandapower.networks has no network {printable(name)}. {suggest(name[:100], known)}"
        )
    silence_pandapower()
    # Some makers draw their cables at random, and a name must always mean the same network.
    state = random.getstate()
    random.seed(0)
    try:
        net = known[name]()
    finally:
        random.setstate(state)
    return read_in_memory(net, name, costs=costs, switching=switching)


def read_in_memory(net: Any, label: str, *, costs: bool, switching: bool) -> NetSource:
    text = encoded(net)
    return read_net(text, label, _hash(Document(text, label)), costs=costs, switching=switching)


def _hash(document: Document) -> str:
    """Without stored results, whose last digits differ between machines."""
    content = [document.value("sn_mva"), document.value("f_hz")] + [
        [name, frame.columns, frame.index, frame.rows]
        for name, frame in sorted(document.frames.items())
        if frame.rows and not name.startswith("res_")
    ]
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
