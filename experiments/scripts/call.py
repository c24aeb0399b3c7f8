"""`run`: a command's own code, with Python values in and results or an exception out."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

from hbmo.user_code import CodeError
from hbmo_experiments.caller import Script, calling_script
from hbmo_experiments.cluster.connection import ClusterError
from hbmo_experiments.scripts.arguments import Argument, read_arguments
from hbmo_experiments.scripts.guest import as_guest
from hbmo_experiments.scripts.nets import StagedNets
from hbmo_experiments.scripts.results import Results, results_of
from hbmo_experiments.terminal.messages import without_echoed_secrets
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import FolderError

_Folder = str | os.PathLike[str]


class JobError(RuntimeError):
    """A job failed, its solvers disagree, or Ray cannot be used.

    If the user's code raised, its exception is the `__cause__`.
    """

    results: Results | None = None
    """Of the jobs that did finish, if any."""


def run(
    *arguments: Argument,
    net: Any = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    config_dir: _Folder | Iterable[_Folder] | None = None,
    verbose: bool = False,
    **settings: Any,
) -> Results:
    """Run a job, a sweep, a study or a reproduction, as the `hbmo` command does.

        run("problem=opf/case30", "runs=2")
        run(problem="opf/custom", net=net, budget={"evaluations": 500})
        run("tune", {"tune.trials": 8}, problem="opf/case30", algorithm="de")

    It uses the Ray that this process has joined, or else starts a private one and ends it.

    Args:
        arguments: The command line's words, and mappings of dotted keys to Python values. The
            first word may be `run`, which is the default, `tune`, `reproduce` or `resume`.
        net: A pandapower net, for `opf/custom` or `reconfiguration/custom`. It is not changed.
        sweep: For some keys, the values to sweep over. Each combination is a job.
        config_dir: One or more folders of the user's own configs.
        verbose: Print the command's progress and summary. Warnings are printed anyway.
        settings: Keys with Python values, which win over words. `problem`, `algorithm` and any
            key that names code also take the object itself.

    Raises:
        InputError: A setting or an input is wrong. Nothing has run.
        JobError: A job failed. An infeasible answer is a result, and no failure.
        KeyboardInterrupt: All is saved, and the same call with the same `output` goes on.
    """
    script = Script(verbose)
    given_as = [f"{key}={value}" for key, value in _texts([*arguments, settings, sweep])]
    with as_guest(), TemporaryDirectory(prefix="hbmo-") as folder, _working_for(script, given_as):
        nets = StagedNets(Path(folder), script.aliases)
        settings = settings if net is None else settings | {"net": net}
        name, options, given = read_arguments([*arguments, settings], sweep, config_dir, nets)
        outcome = import_module(f"hbmo_experiments.commands.{name}").launch(options, given)
        results = results_of(outcome)
    if outcome.status == 1 or results is None:
        _raise_failure(script, results)
    return results


def _texts(node: object, key: object = "") -> Iterator[tuple[object, str]]:
    if isinstance(node, str):
        yield key, node
    elif isinstance(node, dict | list | tuple):
        for name, child in node.items() if isinstance(node, dict) else product([key], node):
            yield from _texts(child, name)


@contextmanager
def _working_for(script: Script, arguments: list[str]) -> Iterator[None]:
    """What the command answers with the status 2 is an `InputError` here."""
    token = calling_script.set(script)
    try:
        yield
    except (InputError, FolderError, CodeError) as error:
        faults = error.faults if isinstance(error, InputError) else [str(error)]
        faults = [without_echoed_secrets(script.worded(fault), arguments) for fault in faults]
        raise InputError(*faults) from error.__cause__
    except ClusterError as error:
        raise JobError(str(error)) from None
    finally:
        calling_script.reset(token)


def _raise_failure(script: Script, results: Results | None) -> NoReturn:
    error = JobError("\n".join(text for text, _ in script.complaints))
    error.results = results
    cause = next((cause for _, cause in script.complaints if cause), None)
    raise error from (cause and cause.__cause__)
