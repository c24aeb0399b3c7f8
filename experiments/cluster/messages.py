"""What the driver and its end of Ray tell each other: a list of commands, and then one report."""

from typing import NamedTuple

from hbmo_experiments.cluster.errors import TaskError


class Store(NamedTuple):
    """A job's data, for the tasks that name its key. None frees the key."""

    key: str
    data: bytes | None


class Start(NamedTuple):
    """A task, which hangs if it works for longer than its limit."""

    number: int
    key: str
    task: bytes
    limit_seconds: float


class Cancel(NamedTuple):
    number: int


Command = Store | Start | Cancel


class Busy(NamedTuple):
    """The task that has been with a worker for the longest. One at work goes before any loading."""

    number: int
    seconds: float
    is_loading: bool


class Report(NamedTuple):
    """The tasks that have ended since the last report, and how the cluster stands."""

    answers: list[tuple[int, bytes | TaskError]]
    cpus: int
    busy: Busy | None
    warnings: list[str]


class Printed(NamedTuple):
    """Text that a worker or Ray has printed, on `stdout` or `stderr`."""

    stream: str
    text: str
