"""A pandapower net in memory goes in as the file that the command takes, and comes back solved."""

import hashlib
import re
import sys
from copy import deepcopy
from pathlib import Path
from typing import Any

from hbmo_problems.errors import InputError

_LONGEST_NAME = 40
_MISMATCH_PU = 1e-8


def is_net(value: object) -> bool:
    """Imports nothing."""
    pandapower = sys.modules.get("pandapower")
    return pandapower is not None and isinstance(value, pandapower.pandapowerNet)


class StagedNets:
    def __init__(self, folder: Path, aliases: dict[str, str]) -> None:
        """`aliases` gets what messages are to call each file."""
        self._folder = folder
        self._aliases = aliases
        self.paths: list[Path] = []

    def add(self, net: Any) -> Path:
        content, name = _text_of(net).encode(), net.get("name")
        name = re.sub(r"[\W_]+", "-", name if isinstance(name, str) else "")
        name = name[:_LONGEST_NAME].strip("-")
        path = self._folder / hashlib.sha256(content).hexdigest()[:12] / f"{name or 'net'}.json"
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
        self.paths.append(path)
        self._aliases[str(path)] = f"the net {name}".strip()
        return path


def _text_of(net: Any) -> str:
    """Without results, so that it is the same input after the user's own power flow."""
    from hbmo_problems.grid.nets.engine import encoded
    from hbmo_problems.grid.pandapower_calls import empty_net

    try:
        bare, empty = deepcopy(net), empty_net()
        for key in list(bare):
            if key.startswith("res_") or key in ("converged", "OPF_converged"):
                del bare[key]
                if key in empty:
                    bare[key] = deepcopy(empty[key])
        return encoded(bare)
    except Exception as error:
        raise InputError(
            f"The net cannot be saved by pandapower.to_json, as the result folder needs: {error}. "
            "Remove objects of your own from it."
        ) from error


def solved_net(text: str) -> Any:
    """From a result folder's `solved.json`, with the results of a power flow if it converges."""
    from hbmo_problems.grid.nets.engine import decoded
    from hbmo_problems.grid.pandapower_calls import converges

    net = decoded(text)
    any(converges(net, _MISMATCH_PU, init=start) for start in ("dc", "flat"))
    return net
