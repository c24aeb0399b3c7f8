"""`hbmo report`: one page that compares result folders."""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial, reduce
from os.path import lexists
from pathlib import Path

from hbmo_experiments.cli.other_results import with_other_results
from hbmo_experiments.cluster.worker import is_built_in
from hbmo_experiments.config.overrides import overridden, single_values
from hbmo_experiments.config.schema import InitConfig
from hbmo_experiments.config.stored import find_moved_input, with_defaults
from hbmo_experiments.config.typed import TARGET, build
from hbmo_experiments.references import find_reference
from hbmo_experiments.reporter import Reporter
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError, suggest
from hbmo_tracking.folder import FolderError, ResultFolder
from hbmo_tracking.records import dotted
from hbmo_tracking.report.grouping import read_results
from hbmo_tracking.report.labels import relabelled, typed_key
from hbmo_tracking.report.records import ReportInput
from hbmo_tracking.report.sweeps import swept_keys

_SETTING = re.compile(r"[+~]*[\w.]+=")
_LABEL = "labels."
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class _ReportConfig:
    output: Path | None = None


def main(options: Namespace, reporter: Reporter) -> int:
    paths, overrides, labels = _split(options.arguments)
    config = build(_ReportConfig, overridden({}, single_values(overrides)))
    output = config.output or Path(f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_report").absolute()
    results = _labelled(_read(paths), labels)
    # SciPy and Matplotlib take seconds to import, and a wrong folder is refused before that.
    from hbmo_experiments.cli.report_summary import show_report
    from hbmo_tracking.report.analysis import analyse
    from hbmo_tracking.report.writing import PAGE, write_report

    findings = analyse(results)
    write_report(findings, output, partial(_painted, reporter))
    show_report(reporter, findings, output / PAGE)
    return 0


def _painted(reporter: Reporter, path: Path) -> bytes | None:
    """The plot of a job's best answer, from its input. The result folder is not changed."""
    from hbmo_tracking.plots import png_of

    folder = ResultFolder(path)
    try:
        case, config = _case_of(folder), folder.read_config()
        solution = case.read_solution(folder.best_run(config["runs"])[1].solution, str(path))
    except (InputError, FolderError) as error:
        reporter.warn(
            f"The report lacks the plot of the best answer in {path}. {error} To draw it, run: "
            f"{folder.resume_command} plots=true"
        )
        return None
    return png_of(partial(case.draw, solution))


def _case_of(folder: ResultFolder) -> Case:
    """Raises `InputError`. A report imports nobody's code but our own."""
    config = folder.read_config()
    targets = [value for key, value in dotted(config["problem"]) if key.endswith(TARGET)]
    settings = None
    if all(str(target).startswith("hbmo_problems.") for target in targets):
        find_moved_input(config["problem"], config.get("output"), folder.path)
        settings = build(InitConfig, {"problem": config["problem"]}).problem
    if settings is None or not is_built_in(settings):
        raise InputError("A report runs none of your own code.")
    if (case := settings.load()).input_hash != folder.read_job().input_hash:
        raise InputError("Its input has changed, and must first be restored.")
    return case


def _read(paths: Sequence[Path]) -> ReportInput:
    tables = [p for p in paths if p.suffix.lower() in _TABLE_SUFFIXES and not p.is_dir()]
    folders = [path for path in paths if path not in tables]
    ours = read_results(folders, find_reference, with_defaults) if folders else ReportInput([])
    return reduce(with_other_results, dict.fromkeys(tables), ours)


def _labelled(results: ReportInput, written: Sequence[str]) -> ReportInput:
    """`written` are of the form OLD=NEW, where either side may hold any character, `=` too."""
    if not written:
        return results
    known = [text for own in results.problems for text in (own.name, own.label) if text]
    known += [text for own in results.problems for g in own.groups for text in (g.name, g.label)]
    known += map(typed_key, swept_keys(results.problems))
    labels = dict[str, str]()
    for text in written:
        fitting = [old for old in known if text.startswith(f"{old}=")]
        old = max(fitting, key=len, default=text.rpartition("=")[0] or text)
        labels[old] = text[len(old) + 1 :]
    for old, new in labels.items():
        if old not in known:
            raise InputError(
                f"labels: the report has no algorithm, problem or swept key {old}. "
                + suggest(old, known)
            )
        if not new.strip():
            raise InputError(f"The label of {old} is empty. Write it as {_LABEL}{old}=TEXT.")
    return relabelled(results, labels)


def _split(arguments: Sequence[str]) -> tuple[list[Path], list[str], list[str]]:
    """The folders, the overrides and the labels. A folder may have an equals sign in its name."""
    labels = [a for a in arguments if a.lstrip("+").startswith(_LABEL) and not lexists(a)]
    if any(argument.startswith("labels=") and not lexists(argument) for argument in arguments):
        raise InputError(f"Give each label apart, as in {_LABEL}de=DE {_LABEL}hbmo=HBMO.")
    arguments = [argument for argument in arguments if argument not in labels]
    overrides = [
        argument
        for argument in arguments
        if argument.startswith("output=")
        or (_SETTING.match(argument) and not Path(argument).exists())
    ]
    if not (folders := [Path(argument) for argument in arguments if argument not in overrides]):
        raise InputError("Give the folders to report on, as in `hbmo report outputs`.")
    return folders, overrides, [label.lstrip("+").removeprefix(_LABEL) for label in labels]
