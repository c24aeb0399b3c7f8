"""`hbmo evaluate`: anyone's solution, bare or in a result, before the independent solver."""

import json
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from itertools import zip_longest
from os.path import expanduser
from pathlib import Path
from typing import Any

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.code import FOLDERS, load_code
from hbmo_experiments.config.composition import compose_tree, saved_tree
from hbmo_experiments.config.overrides import overridden, resolved_name, single_values
from hbmo_experiments.config.schema import EvaluateConfig
from hbmo_experiments.config.stored import find_moved_input
from hbmo_experiments.config.typed import build
from hbmo_experiments.reporter import Reporter
from hbmo_problems.errors import InputError, refuse_unread
from hbmo_problems.files import read_text
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import finite

_SEARCH_KEYS = ("algorithm", "algorithm_name", "problem_name")


def main(options: Namespace, reporter: Reporter) -> int:
    # What the user's own code prints must not spoil the JSON.
    with redirect_stdout(sys.stderr):
        report = _report(reporter, options)
    print(json.dumps(report, indent=1, allow_nan=False), flush=True)
    for caution in report["details"].get("cautions", ()):
        reporter.notice(f"CAUTION: {caution}")
    return 0 if report["feasible"] else 3


def _report(reporter: Reporter, options: Namespace) -> dict[str, Any]:
    values = single_values(options.overrides)
    for key in values:
        if key.startswith("algorithm"):
            raise InputError(f"{key} has no part in checking a solution. Leave it out.")
    tree = _tree(reporter, Catalogue(options.config_dir), values)
    config = build(EvaluateConfig, {k: v for k, v in tree.items() if k not in _SEARCH_KEYS})
    load_code(config)
    case, data = config.problem.load(), _read_json(config.solution)
    if not config.ignore_unread:
        refuse_unread(case.warnings)
    name = tree["problem_name"]
    if isinstance(data, dict) and data.get("problem", name) != name:
        reporter.warn(
            f"{config.solution} is a result of {data['problem']}, and is checked against {name}."
        )
    solution = case.read_solution(_solution_in(data), str(config.solution))
    for warning in case.warnings:
        reporter.warn(warning)
    if not case.has_verifier:
        reporter.warn("The problem has no verify method, so this is the word of its own evaluate.")
    verdict = case.verify(solution)
    objectives: dict[str, Any] = {"objective": verdict.objective}
    if case.tradeoffs:
        # One solution has no hypervolume.
        pairs = zip_longest(case.tradeoffs.names, map(finite, verdict.criteria))
        objectives = {"objective": None, "objectives": dict(pairs)}
    return {
        "problem": name,
        **objectives,
        "feasible": verdict.feasible,
        "violations": verdict.violations,
        "details": dict(verdict.details),
    }


def _tree(reporter: Reporter, catalogue: Catalogue, values: dict[str, Any]) -> dict[str, Any]:
    """The config. With no problem named, a file in a result folder belongs to that folder's."""
    if saved := saved_tree(values):
        if "problem" in values:
            raise InputError("config and problem both name the problem. Leave one out.")
        return _problem_of(saved, {k: v for k, v in values.items() if k != "config"})
    if "problem" not in values and values.get("solution"):
        solution = str(resolved_name("solution", values["solution"]))
        folder = ResultFolder(Path(expanduser(solution)).parent)  # noqa: PTH111
        if folder.holds_job:
            stored = folder.read_config()
            find_moved_input(stored.get("problem") or {}, stored.get("output"), folder.path)
            return _problem_of(stored, values)
    tree = compose_tree(catalogue, values)
    if "problem" not in values:
        reporter.progress(f"No problem= is given, so this checks against {tree['problem_name']}.")
    return tree


def _problem_of(job: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    keys = ("problem", "problem_name", FOLDERS, "ignore_unread")
    return overridden({FOLDERS: None} | {key: job[key] for key in keys if key in job}, values)


def _read_json(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        node: dict[str, Any] = {}
        for key, value in pairs:
            if key in node:
                raise InputError(f'{path} gives "{key}" twice. Keep the one that you mean.')
            node[key] = value
        return node

    if path.suffix.lower() == ".csv":
        raise InputError(f"{path} is a table. Give JSON, such as a result folder's solution.json.")
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}, is not JSON: {error.msg}. JSON "
            "has double quotes, decimal points, no comments and no comma before a closing bracket."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has too long a number.") from None


def _solution_in(data: Any) -> Any:
    """The solution itself: a whole `result.json` stands for its best run's."""
    if isinstance(data, dict) and isinstance(data.get("runs"), list):
        runs = (run for run in data["runs"] if isinstance(run, dict))
        data = next((run for run in runs if run.get("run") == data.get("best_run")), data)
    within = data.get("solution") if isinstance(data, dict) else None
    return within if isinstance(within, dict) else data
