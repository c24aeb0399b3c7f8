"""`hbmo report`: one page that compares result folders."""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import reduce
from pathlib import Path

from hbmo_experiments.cli.other_results import with_other_results
from hbmo_experiments.config.overrides import overridden, single_values
from hbmo_experiments.config.stored import with_defaults
from hbmo_experiments.config.typed import build
from hbmo_experiments.references import find_reference
from hbmo_experiments.reporter import Reporter
from hbmo_problems.errors import InputError
from hbmo_tracking.report.grouping import read_results
from hbmo_tracking.report.records import ReportInput

_SETTING = re.compile(r"[+~]*[\w.]+=")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


@dataclass(frozen=True)
class _ReportConfig:
    output: Path | None = None


def main(options: Namespace, reporter: Reporter) -> int:
    paths, overrides = _split(options.arguments)
    config = build(_ReportConfig, overridden({}, single_values(overrides)))
    output = config.output or Path(f"outputs/{datetime.now():%Y-%m-%d_%H-%M-%S}_report").absolute()
    results = _read(paths)
    # SciPy and Matplotlib take seconds to import, and a wrong folder is refused before that.
    from hbmo_experiments.cli.report_summary import show_report
    from hbmo_tracking.report.analysis import analyse
    from hbmo_tracking.report.writing import PAGE, write_report

    findings = analyse(results)
    write_report(findings, output)
    show_report(reporter, findings, output / PAGE)
    return 0


def _read(paths: Sequence[Path]) -> ReportInput:
    tables = [p for p in paths if p.suffix.lower() in _TABLE_SUFFIXES and not p.is_dir()]
    folders = [path for path in paths if path not in tables]
    ours = read_results(folders, find_reference, with_defaults) if folders else ReportInput([])
    return reduce(with_other_results, dict.fromkeys(tables), ours)


def _split(arguments: Sequence[str]) -> tuple[list[Path], list[str]]:
    """The folders and the overrides. A folder may have an equals sign in its name."""
    overrides = [
        argument
        for argument in arguments
        if argument.startswith("output=")
        or (_SETTING.match(argument) and not Path(argument).exists())
    ]
    if not (folders := [Path(argument) for argument in arguments if argument not in overrides]):
        raise InputError("Give the folders to report on, as in `hbmo report outputs`.")
    return folders, overrides
