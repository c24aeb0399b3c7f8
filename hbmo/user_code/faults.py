"""Saying where in the user's code something went wrong."""

import inspect
import linecache
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import FunctionType
from typing import Any

from hbmo.user_code.ownership import is_users

_MOST_FRAMES = 8


class CodeError(ValueError):
    """A fault in the user's code. If that code raised, its exception is the `__cause__`."""


@contextmanager
def blaming(what: str, code: object = None, ours: type[Exception] = CodeError) -> Iterator[None]:
    """Turns what is raised within into a `CodeError` that shows the user's own frames alone.

    `code` is named in their place where there are none, as after a call with wrong arguments.
    An error of the kind `ours` passes, unless it came through the user's code.
    """
    try:
        yield
    except CodeError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, ours) and not users_frames(error):
            raise
        raise blamed(what, error, code) from error


def blamed(what: str, error: BaseException, code: object = None) -> CodeError:
    frames = users_frames(error)
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno or 1, "<module>"))
    reason = error.msg if isinstance(error, SyntaxError) else str(error)
    place = f"{frames[-1][0]}, line {frames[-1][1]}" if frames else place_of(code)
    lines = [f"{place}: {what} raised {type(error).__name__}: {reason}".strip(": ")]
    for file, line, function in frames[-_MOST_FRAMES:]:
        text = linecache.getline(file, line).strip()
        lines.append(f'  File "{file}", line {line}, in {function}' + (text and f"\n    {text}"))
    if isinstance(error, SystemExit):
        lines.append('Put what only a script should do under `if __name__ == "__main__":`.')
    return CodeError("\n".join(lines))


def users_frames(error: BaseException) -> list[tuple[str, int, str]]:
    """File, line and function, outermost first."""
    return [
        (frame.f_code.co_filename, line, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_users(frame.f_globals.get("__name__"), frame.f_code.co_filename)
        and frame.f_code.co_filename != "<string>"
    ]


def place_of(code: Any) -> str:
    """The file and line of a function, a class or an object's class. Empty if there are none."""
    while isinstance(code, partial):
        code = code.func
    code = getattr(code, "__func__", code)
    code = getattr(code, "__wrapped__", code)
    if isinstance(code, FunctionType):
        return f"{code.__code__.co_filename}, line {code.__code__.co_firstlineno}"
    kind = code if isinstance(code, type) else type(code)
    try:
        file = inspect.getfile(kind)
        is_theirs = is_users(kind.__module__, file)
        return f"{file}, line {inspect.getsourcelines(kind)[1]}" if is_theirs else ""
    except (OSError, TypeError):
        # A class that has travelled has no file, but its methods remember theirs.
        methods = [value for value in vars(kind).values() if isinstance(value, FunctionType)]
        return place_of(methods[0]) if methods else ""
