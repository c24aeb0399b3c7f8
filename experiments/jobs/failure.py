"""Why a job failed, in words."""

import traceback

from hbmo.user_code import CodeError
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import FolderError


class EpochError(Exception):
    """An epoch gave no result. The message says why."""


class SearchError(EpochError):
    """The algorithm or the problem raised, and would again from the same seed."""


class CodeFaultError(SearchError):
    """So did the user's code. The message's first line says where and how."""


def failure_text(error: BaseException) -> str:
    if isinstance(error, CodeError | EpochError | FolderError | InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename and error.errno:
        return f"Cannot write {error.filename}: {error.strerror}. What was saved before is whole."
    return "".join(traceback.format_exception(error)).strip()
