"""`run`: Python values in, and results or an exception out."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from hbmo.user_code import CodeError
from hbmo_experiments.api.arguments import Argument, configs_of
from hbmo_experiments.api.isolation import isolated
from hbmo_experiments.api.results import Results, results_of
from hbmo_experiments.cluster.errors import ClusterError
from hbmo_experiments.jobs.executor import Executor
from hbmo_experiments.launch import launch
from hbmo_experiments.reporter import Reporter, printable, without_echoed_secrets
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import FolderError

_Folder = str | os.PathLike[str]


class JobError(RuntimeError):
    """A job failed, its solvers disagree, or Ray cannot be used.

    If the user's code raised, its exception is the `__cause__`.
    """

    results: Results | None = None
    """The results of the jobs that did finish, if any."""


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

    It uses the Ray that this process has joined, or else a private one where that pays.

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
    given = [*arguments, settings if net is None else settings | {"net": net}]
    executor, reporter = Executor(owns_process=False), _ScriptReporter(verbose=verbose)
    with isolated():
        try:
            outcome = launch(configs_of(given, sweep, config_dir), executor, reporter)
            results = results_of(outcome)
        except (InputError, FolderError, CodeError) as error:
            faults = error.faults if isinstance(error, InputError) else [str(error)]
            texts = list(_texts([given, sweep]))
            faults = [without_echoed_secrets(fault, texts) for fault in faults]
            raise InputError(*faults) from error.__cause__
        except ClusterError as error:
            raise JobError(str(error)) from None
    if outcome.status == 1 or results is None:
        failure = JobError("\n".join(reporter.errors))
        failure.results = results
        raise failure from (reporter.cause and reporter.cause.__cause__)
    return results


class _ScriptReporter(Reporter):
    """A reporter that keeps the errors, for one exception at the end."""

    def __init__(self, *, verbose: bool) -> None:
        super().__init__(verbose=verbose)
        self.errors: list[str] = []
        self.cause: BaseException | None = None

    def error(self, text: str, cause: BaseException | None = None) -> None:
        self.errors.append(printable(text))
        self.cause = self.cause or cause

    def way_on(self, root: Path, *, is_unfinished: bool = True) -> str:
        return f"the same call, with output={str(root)!r}"


def _texts(node: object, key: object = "") -> Iterator[str]:
    """Each text among the arguments, as `key=text`."""
    if isinstance(node, str):
        yield f"{key}={node}"
    elif isinstance(node, dict | list | tuple):
        for name, child in node.items() if isinstance(node, dict) else product([key], node):
            yield from _texts(child, name)
