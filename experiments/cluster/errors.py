"""Why Ray cannot be used, or an epoch gave no result."""


class ClusterError(Exception):
    """Ray cannot be used. The message says why, and what to do."""


class EpochError(Exception):
    """An epoch gave no result. The message says why."""


class SearchError(EpochError):
    """The algorithm or the problem raised, and would again from the same seed."""


class CodeFaultError(SearchError):
    """The user's code raised. The message's first line says where and how."""
