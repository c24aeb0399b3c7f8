"""A user's network with the file that it came from, into which an answer can be written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.grid.flow import Flow
from hbmo_problems.grid.network import Network


@dataclass(frozen=True, kw_only=True)
class Changes:
    """An answer, by positions in the source's `Network`. What is left out stays as it was."""

    p_mw: FloatArray | None = None
    q_mvar: FloatArray | None = None
    vm_pu: FloatArray | None = None
    """These three have an entry for each generator. NaN, or being out of service, leaves it."""
    ratios: Mapping[int, float] = field(default_factory=dict)
    """The new `Branches.ratio` of branches that take a tap."""
    capacitors_mvar: Mapping[int, float] = field(default_factory=dict)
    """Added to a bus's shunts, at 1 pu."""
    closed: BoolArray | None = None
    """For each branch. One that is not closed is open at both ends."""
    lost_circuit: int | None = None
    """For `pandapower_flow`: the branch that loses a circuit, or all its transformer's windings."""
    voltage_pu: ComplexArray | None = None
    """For each bus, the solved state, with the slack at the angle 0."""


class NetworkSource(Protocol):
    """It holds plain data, so unpickling it imports no pandapower."""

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
