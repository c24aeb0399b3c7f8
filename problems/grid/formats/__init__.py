"""The formats of networks: the choice of a reader, and the source that each reader gives.

pandapower takes seconds to import, so only its own networks wait for it.
"""

import hashlib
import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from hbmo_problems.errors import InputError
from hbmo_problems.files import PICKLE_SUFFIXES, read_bytes, text_of
from hbmo_problems.grid.formats.matpower import is_mat, read_case
from hbmo_problems.grid.formats.pandapower import makers, read_in_memory, read_named, read_net
from hbmo_problems.grid.network import Changes, Flow, Network

_PREFIXED_NAME = re.compile(r"pandapower(?::|\.networks[.:])(\w+?)(?:\(\))?")
_PICKLE = re.compile(rb"\x80[\x02-\x05]|ccopy_reg\n|cpandapower|\(dp[01]\n|\}q[\x00\x01]")
_A_PICKLE = "a Python pickle, which could run code, and is never loaded"
_SAVE = "Save it with MATPOWER's savecase or pandapower.to_json."
_PSSE = (
    "PSS/E's format",
    "Convert it with MATPOWER's psse2mpc('grid.raw', 'grid.m'), or save it as .mat with pypowsybl.",
)
_CGMES = (
    "CGMES or other XML",
    "Convert CGMES with pandapower.converter.cim.from_cim.from_cim, and save that net with "
    "pandapower.to_json.",
)
_CONVERTED = {
    **dict.fromkeys((".raw", ".rawx"), _PSSE),
    **dict.fromkeys((".xml", ".rdf", ".cim"), _CGMES),
    ".zip": ("an archive", f"Unpack it. {_CGMES[1]}"),
}
_OTHER_FORMATS = {
    ".dss": "OpenDSS's format",
    ".csv": "one CSV file",
    **dict.fromkeys((".xls", ".xlsx", ".ods"), "a workbook"),
    **dict.fromkeys(PICKLE_SUFFIXES, _A_PICKLE),
    ".gz": "an archive",
    **dict.fromkeys((".db", ".sqlite"), "a database"),
    ".py": "Python code",
}


class NetworkSource(Protocol):
    """A user's network with the file that it came from, into which an answer can be written.

    It holds plain data, so unpickling it imports no pandapower.
    """

    @property
    def network(self) -> Network: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    @property
    def input_hash(self) -> str: ...

    @property
    def label(self) -> str:
        """The path or name, as messages give it."""

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        """The input with the changes in it, as `solved.m`, `solved.mat` or `solved.json`."""


@runtime_checkable
class PandapowerSource(NetworkSource, Protocol):
    """A source that is a pandapower net. Any other is verified with `PandapowerFlow`."""

    def pandapower_net(self, changes: Changes) -> Any:
        """A fresh copy of the user's own net, changed as in `solved_files`."""

    def pandapower_flow(self, changes: Changes) -> Flow | None:
        """The net as pandapower decodes it, with the changes, solved by `runpp` with its options.

        None if that does not converge.
        """

    def with_couplers(self, ids: Collection[int]) -> "PandapowerSource":
        """The net read again, with these of `Network.couplers` as branches of no impedance."""


def read_network(
    path: Path | None, name: str | None = None, *, costs: bool, switching: bool | None = None
) -> NetworkSource:
    """The network in the file `problem.path`, or the one that `problem.network` names.

    With `costs`, it is read for a dispatch. Controllable static generators, loads and storage are
    then generators, while fixed ones are always part of `Buses.load_pu`. Only the bus of each
    island's first external grid is a reference, and generators' own voltage limits narrow their
    buses'. Without, costs are neither read nor checked, and every external grid's bus is one.

    With `switching`, which is the default without `costs`, a line with an open switch is out of
    service between its own two buses, and a rating with no `max_loading_percent` holds at 100%.
    Without, such a line hangs from its closed end, and such a rating is no limit, as in `runopp`.
    """
    switching = not costs if switching is None else switching
    if path is not None and name is not None:
        raise InputError("problem.path and problem.network are both given. Keep one.")
    if path is not None and (name := _name_in_path(path)) is None:
        return _read_file(path, costs=costs, switching=switching)
    if name is None:
        raise InputError(
            "problem.path is missing. Give it a network's file, or else give a name from "
            "pandapower.networks, such as problem.network=case14."
        )
    prefixed = _PREFIXED_NAME.fullmatch(name)
    return read_named(prefixed[1] if prefixed else name, costs=costs, switching=switching)


def source_of_net(net: Any, *, costs: bool, switching: bool | None = None) -> NetworkSource:
    """As `read_network`, for a pandapower net in memory, which is left as it is."""
    switching = not costs if switching is None else switching
    return read_in_memory(net, "the net", costs=costs, switching=switching)


def _name_in_path(path: Path) -> str | None:
    """The network that is meant where there is no such file. Paths arrive made absolute."""
    if os.path.lexists(path):
        return None
    if _PREFIXED_NAME.fullmatch(path.name):
        return path.name
    if not path.name.isidentifier() or not os.path.lexists(path.parent):
        return None
    if any(os.path.lexists(path.with_suffix(suffix)) for suffix in (".m", ".mat", ".json")):
        return None
    return path.name if path.name in makers() else None


def _read_file(path: Path, *, costs: bool, switching: bool) -> NetworkSource:
    content, suffix, label = read_bytes(path), path.suffix.lower(), str(path)
    kind, cure = _CONVERTED.get(suffix, (_OTHER_FORMATS.get(suffix), _SAVE))
    if _PICKLE.match(content):
        kind, cure = _A_PICKLE, _SAVE
    if kind:
        raise InputError(
            f"{path}: this is {kind}. Networks are read from MATPOWER .m and .mat files and "
            f"pandapower's JSON. {cure}"
        )
    input_hash = hashlib.sha256(content).hexdigest()
    is_binary = is_mat(content) or suffix == ".mat"
    if not is_binary and (suffix == ".json" or _starts_as_json(content)):
        text = text_of(content, path)
        if b"\r" in content[:100]:
            # The answer goes back with the file's own line ends.
            text = text.replace("\n", "\r\n")
        return read_net(text, label, input_hash, costs=costs, switching=switching)
    return read_case(content, label, input_hash, is_binary=is_binary, costs=costs)


def _starts_as_json(content: bytes) -> bool:
    return content[:100].lstrip(b"\xef\xbb\xbf\xfe\xff\x00 \t\r\n").startswith(b"{")
