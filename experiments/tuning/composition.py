"""A study's plain config tree, from the command line."""

from collections.abc import Iterable, Mapping
from os.path import lexists
from pathlib import Path
from typing import Any

from hbmo.colony import Hbmo
from hbmo_experiments.config.catalogue import Catalogue, read_yaml
from hbmo_experiments.config.code import as_given
from hbmo_experiments.config.composition import base_names, compose_tree, names_file, saved_tree
from hbmo_experiments.config.overrides import (
    interpolated,
    merged,
    parse_overrides,
    resolved_name,
    single_values,
)
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import REQUIRED, TARGET, Removed, build, describe
from hbmo_experiments.tuning.settings import FRESH_RUNS, StudyConfig
from hbmo_experiments.tuning.space import is_range, tunable_values, written_ranges
from hbmo_problems.errors import InputError, suggest

SPACE = "search_space"

_MOST_SHOWN = 12
_LISTS = ("tune.problems", "tune.holdout")


def compose_study(
    catalogue: Catalogue, arguments: Iterable[str], given: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A study's tree, with a flat search space by dotted key. `given` are a script's values."""
    lists, values = _parsed(arguments, given or {})
    chosen = lists.pop(SPACE, None)
    changes = {
        key.partition(".")[2]: values.pop(key)
        for key in list(values)
        if key.startswith(f"{SPACE}.")
    }
    saved = saved_tree(values)
    runs = {} if SPACE in saved else {"runs": FRESH_RUNS}
    tree = compose_tree(catalogue, runs | values, StudyConfig)
    job = build(JobConfig, {key: value for key, value in tree.items() if key != "tune"})
    saved_space = None if "algorithm" in values else saved.get(SPACE)
    space = _space(catalogue, chosen, changes, job, saved_space)
    _check_read(space, job)
    budget = {"budget": tree["budget"]} if "budget" in tree else {}
    further = {
        key: [_further(catalogue, key, entry) | budget for entry in _entries(catalogue, text)]
        for key, text in lists.items()
    }
    whole = describe(job, code=as_given)
    space = interpolated(whole | {SPACE: space}, resolved=whole)[SPACE]
    return merged(tree, further) | {SPACE: space}


def _check_read(space: Mapping[str, Any], job: JobConfig) -> None:
    """A study of keys that no trial reads would find only noise."""
    for key in space:
        if key.startswith("algorithm.") and job.islands.algorithms:
            raise InputError(
                f"{SPACE}.{key} has no effect, since islands.algorithms takes the place of the "
                "algorithm. Tune each algorithm by itself."
            )
        if key.startswith("islands.") and job.islands.count == 1 and "islands.count" not in space:
            raise InputError(f"{SPACE}.{key} has no effect on one colony. Add islands.count=N.")


def _parsed(
    arguments: Iterable[str], given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Lists may hold paths, which Hydra's grammar would not take as they stand."""
    lists, rest = {}, []
    for argument in arguments:
        if argument == f"~{SPACE}":
            raise InputError(f"A study needs a {SPACE}. Drop one of its keys as ~{SPACE}.KEY.")
        key, _, text = argument.lstrip("+").partition("=")
        if key in (*_LISTS, SPACE):
            lists[key] = text
        else:
            rest.append(argument)
    overrides = parse_overrides(rest, sweep=True)
    if "experiment" in (*given, *(override.key for override in overrides)):
        raise InputError("A study takes no experiment. List problems in tune.problems=[a,b].")
    for override in overrides:
        if len(override.values) > 1:
            cure = (
                "List further problems in tune.problems=[a,b]"
                if override.key.startswith("problem")
                else f"Give one value, or tune it with 'search_space.{override.key}="
                f"{{choices:[{','.join(map(str, override.values[:_MOST_SHOWN]))}]}}'"
            )
            raise InputError(f"{override.key} has several values, but a study is no sweep. {cure}.")
    values = {override.key: override.values[0] for override in overrides} | dict(given)
    return lists | {key: values.pop(key) for key in (*_LISTS, SPACE) if key in given}, values


def _unlisted(text: str | list[Any]) -> list[str]:
    if not isinstance(text, str):
        return list(map(str, text)) if isinstance(text, list) else [str(text)]
    if lexists(text):
        return [text]
    text = text.strip()
    return (text[1:-1] if text.startswith("[") and text.endswith("]") else text).split(",")


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _entries(catalogue: Catalogue, text: str | list[Any] | None) -> list[Any]:
    """A list's entries: each `name`, `name:input`, or a mapping of a problem's keys."""
    if not isinstance(text, str):
        return text if isinstance(text, list) else [text] if text else []
    if text.lstrip("[ ").startswith("{") or ",{" in text.replace(" ", ""):
        parsed = single_values([f"entries={text}"])["entries"]
        return parsed if isinstance(parsed, list) else [parsed]
    entries: list[str] = []
    for part in _unlisted(text):
        begins_entry = part.strip(" '\"").partition(":")[0] in catalogue.options("problem")
        path = _unquoted(entries[-1]).partition(":")[2] if entries else ""
        if path and not begins_entry and not lexists(path):
            entries[-1] += f",{part}"
        else:
            entries.append(part)
    return [_unquoted(entry) for entry in entries if entry.strip() not in ("", "null")]


def _further(catalogue: Catalogue, key: str, entry: Any) -> dict[str, Any]:
    try:
        values = dict(entry) if isinstance(entry, Mapping) else _named(catalogue, str(entry))
        if "problem" not in values or not all(name.startswith("problem") for name in values):
            raise InputError("Write an entry as NAME, NAME:PATH or {problem:NAME,problem.KEY:...}.")
        tree = compose_tree(catalogue, values)
    except InputError as error:
        raise InputError(*(f"{key}: {fault}" for fault in error.faults)) from None
    return {name: tree[name] for name in ("problem_name", "problem")}


def _named(catalogue: Catalogue, entry: str) -> dict[str, str]:
    name, _, source = entry.partition(":")
    settings = catalogue.compose({"problem": name})[0]["problem"]
    required = [key for key, value in settings.items() if value == REQUIRED]
    if not required and name.endswith("/custom") and not settings.get("path"):
        required = ["path"]
    if required and not source:
        raise InputError(
            f"{name} needs its {required[0]}. Write it as {name}:{required[0].upper()}."
        )
    if source and not required and "path" not in settings:
        raise InputError(f"{name} has data of its own, and takes no {source}.")
    return {"problem": name} | ({f"problem.{[*required, 'path'][0]}": source} if source else {})


def _space(
    catalogue: Catalogue,
    chosen: str | None,
    changes: Mapping[str, Any],
    config: JobConfig,
    saved: dict[str, Any] | None,
) -> dict[str, Any]:
    space: dict[str, Any] = {}
    if chosen is None:
        space = saved or _usual_space(catalogue, config)
    else:
        for choice in _unlisted(chosen):
            space |= _read_space(catalogue, resolved_name(SPACE, _unquoted(choice)), config)
    for key, change in changes.items():
        parent, _, end = key.rpartition(".")
        if is_range({end: change}) and not isinstance(change, Mapping):
            other_kind = ("choices" in (space.get(parent) or {})) != (end == "choices")
            space[parent] = {**({} if other_kind else space.get(parent) or {}), end: change}
        elif isinstance(change, Mapping):
            space |= written_ranges({key: change})
        elif within := [k for k in space if f"{k}.".startswith(f"{key}.")]:
            space |= dict.fromkeys(within, change)
        else:
            raise InputError(
                f"search_space.{key} is not in the search space, which has: {', '.join(space)}. "
                f"Add it with search_space.{key}={{low:...,high:...}}."
            )
    space = {key: node for key, node in space.items() if not isinstance(node, Removed | None)}
    if not space:
        raise InputError(
            f"{config.algorithm_name} has no search space, so there is nothing to tune. Give one "
            "as search_space=FILE.yaml, or as search_space.algorithm.KEY={low:...,high:...}."
        )
    return space


def _usual_space(catalogue: Catalogue, config: JobConfig) -> dict[str, Any]:
    """The algorithm's own or its nearest kin's, and with islands the settings of their trade."""
    values, space = tunable_values(config), dict[str, Any]()
    if not config.islands.algorithms and (name := _kin(catalogue, config)):
        space = _read_space(catalogue, name, config)
    if config.islands.count > 1 and isinstance(config.algorithms[0], Hbmo):
        trade = _read_space(catalogue, "islands", config)
        space |= {key: node for key, node in trade.items() if key != "islands.count"}
    return {key: node for key, node in space.items() if key in values}


def _kin(catalogue: Catalogue, config: JobConfig) -> str | None:
    """The algorithm with a search space that has this one's name, or else most of its parts."""
    names = [name for name in catalogue.options(SPACE) if name in catalogue.options("algorithm")]
    if config.algorithm_name in catalogue.options(SPACE):
        return config.algorithm_name
    own, likeness = tunable_values(config), {}
    for name in names:
        theirs = tunable_values(build(JobConfig, compose_tree(catalogue, {"algorithm": name})))
        if theirs[f"algorithm.{TARGET}"] == own[f"algorithm.{TARGET}"]:
            same = [key for key in theirs if key in own and own[key] == theirs[key]]
            likeness[name] = (sum(key.endswith(TARGET) for key in same), len(same))
    return max(likeness, key=likeness.__getitem__, default=None)


def _read_space(catalogue: Catalogue, choice: str, config: JobConfig) -> dict[str, Any]:
    if not names_file(choice):
        return dict(written_ranges(catalogue.compose({SPACE: choice})[0][SPACE]))
    own = read_yaml(Path(choice).expanduser())
    space: dict[str, Any] = {}
    for base in base_names(choice, own.pop("defaults", [])):
        space |= written_ranges(catalogue.compose({SPACE: base})[0][SPACE])
    known = [*space, *tunable_values(config)]
    for key, node in written_ranges(own):
        within = [name for name in known if f"{name}.".startswith(f"{key}.")]
        if node is None and not within:
            raise InputError(f"{choice}: there is no {key} to leave out. {suggest(key, known)}")
        space |= dict.fromkeys(within) if node is None else {key: node}
    return space
