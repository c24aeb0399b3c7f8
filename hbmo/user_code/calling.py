"""Calling the user's classes and functions with what their signatures ask for."""

import inspect
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from inspect import Parameter
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.user_code.faults import CodeError, place_of
from hbmo.user_code.reference import UserCode

_NAMED = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
_PLACED = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)

LIMITS_ARE_NUMBERS = (
    "A constraint is a number that is 0 or less where it is met, so write `value - limit` for "
    "`value <= limit`"
)


def is_maker(target: object, method: str) -> bool:
    """Whether it is a class or a factory, rather than an object that has the method itself."""
    return isinstance(target, type) or (callable(target) and not hasattr(target, method))


def parameters_of(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Those that can be given by name."""
    return {p.name: p for p in _parameters(function) if p.kind in _NAMED}


def positional_range(function: Callable[..., Any]) -> tuple[int, float]:
    """The fewest and the most arguments that it takes in a row."""
    parameters = _parameters(function)
    placed = [p for p in parameters if p.kind in _PLACED]
    is_open = any(p.kind is Parameter.VAR_POSITIONAL for p in parameters)
    return sum(p.default is p.empty for p in placed), np.inf if is_open else len(placed)


def check_arguments(
    code: UserCode,
    method: str,
    args: Mapping[str, Any],
    key: str,
    offered: Collection[str] = (),
    forms: str | None = None,
) -> None:
    """That the target can be made from `args`, which stand under `key`, and what is `offered`.

    `forms` says what a function as a target may be, if it need not return an object with `method`.
    """
    target = code.load()
    if not is_maker(target, method):
        if args:
            raise CodeError(
                f"{key}.{next(iter(args))} is given, but {code.name} is an object that is made "
                "already. Name its class, or a function that makes it."
            )
        return
    known = parameters_of(target)
    if not any(p.kind is Parameter.VAR_KEYWORD for p in _parameters(target)):
        for name in (name for name in args if name not in known):
            near = get_close_matches(name, known, n=1)
            cure = (
                f"Did you mean {near[0]}?" if near else f"It takes: {', '.join(known) or 'none'}."
            )
            raise CodeError(f"{code.place}: {code.name} has no parameter for {key}.{name}. {cure}")
    for parameter in _parameters(target):
        if parameter.kind is Parameter.POSITIONAL_ONLY and parameter.default is parameter.empty:
            raise CodeError(
                f"{code.place}: {code.name} takes {parameter.name} only by position, and hbmo "
                "gives arguments by name. Remove the / from its parameters."
            )
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in (*args, *offered):
            cure = f"Give it as {key}.{name}=..."
            if offered:
                cure += f", or call it one of {', '.join(offered)}, which hbmo fills in"
            if forms is None and not isinstance(target, type):
                cure += f". A function as a target must return an object with {method}"
            elif forms:
                cure += f". {forms}"
            raise CodeError(f"{code.place}: {code.name} needs its parameter {name}. {cure}.")


def method_of(owner: object, form: str, code: UserCode) -> Callable[..., Any]:
    """The method that can be called as `form`, such as `plot(solution, figure)`, says."""
    name, _, listed = form.rstrip(")").partition("(")
    method = getattr(owner, name, None)
    if not callable(method):
        raise lacking(owner, f"method {form}", code)
    fewest, most = positional_range(method)
    if not fewest <= len(listed.split()) <= most:
        raise CodeError(
            f"{place_of(method) or code.place}: {name} is called as {form}, "
            f"but is written {name}{inspect.signature(method)}."
        )
    return method


def lacking(owner: object, what: str, code: UserCode) -> CodeError:
    kind = owner if isinstance(owner, type) else type(owner)
    found = "None" if owner is None else f"a {kind.__name__}"
    file = place_of(owner) or code.place
    return CodeError(f"{file}: {code.name} gives {found}, which has no {what}.")


def numbers(value: object, what: str, source: object) -> FloatArray:
    """A copy, since the user's code may fill the same array again."""
    try:
        found = np.asarray(value)
        # NumPy would read None as NaN, and drop an imaginary part.
        if found.dtype.kind in "biuf" or (found.dtype.kind == "O" and None not in found.flat):
            return found.astype(np.float64, order="C")
    except (TypeError, ValueError):
        pass
    shown = f"{value!r:.60}".replace("\n", " ")
    raise wrong(source, f"{what} must be real numbers, in rows of one length, not {shown}")


def limit_values(value: object, what: str, source: object) -> FloatArray:
    """As `numbers`, where true might mean met as well as broken."""
    found = numbers(value, what, source)
    if np.asarray(value).dtype == np.bool_ and found.size:
        raise wrong(source, f"{what} are true and false. {LIMITS_ARE_NUMBERS}")
    return found


def wrong(source: object, fault: str) -> CodeError:
    return CodeError(f"{place_of(source)}: {fault}.".removeprefix(": "))


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        # Compiled code that does not tell may take anything.
        return [Parameter("a", Parameter.VAR_POSITIONAL), Parameter("k", Parameter.VAR_KEYWORD)]
