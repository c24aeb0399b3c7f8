"""Why Ray cannot be used, or a task gave no result."""


class ClusterError(Exception):
    """Ray cannot be used. The message says why, and what to do."""


class TaskError(Exception):
    """A task gave no result. The message says why."""


class LostTaskError(TaskError):
    """A task never came back. The message goes on from the task's name, as in `hangs: ...`."""


class SearchError(TaskError):
    """The algorithm or the problem raised, and would again from the same seed."""


class CodeFaultError(SearchError):
    """The user's code raised. The message's first line says where and how."""
