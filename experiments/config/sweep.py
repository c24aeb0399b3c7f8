"""A sweep: each job's own values, from swept overrides and an experiment file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice, product
from pathlib import Path
from typing import Any

from hbmo_experiments.config.catalogue import Catalogue, read_yaml
from hbmo_experiments.config.composition import compose_tree, names_file
from hbmo_experiments.config.inputs import is_input_key
from hbmo_experiments.config.overrides import MOST_JOBS, Override, resolved_name
from hbmo_experiments.config.stored import is_saved_config
from hbmo_experiments.config.typed import flattened
from hbmo_problems.errors import InputError, suggest

_SHARED_KEYS = ("output", "ray", "tracking")
_LISTS = {"problems": "problem", "algorithms": "algorithm"}


def job_values(catalogue: Catalogue, overrides: Sequence[Override]) -> list[dict[str, Any]]:
    """The command line wins over an experiment, and its choice of a group over the list of them."""
    swept = {override.key: override.values for override in overrides}
    for key, values in swept.items():
        if len(values) > 1 and _is_shared(key):
            raise InputError(f"{key} is the same for all jobs of a sweep. Give it one value.")
    experiments = swept.pop("experiment", (None,))
    jobs = (values for name in experiments for values in _jobs_of(catalogue, name, swept))
    if len(some := list(islice(jobs, MOST_JOBS + 1))) > MOST_JOBS:
        raise InputError(f"This sweep has more than {MOST_JOBS:,} jobs. Split it, or use runs=N.")
    if len(some) > 1:
        _check_shared(catalogue, some)
    return some


def _check_shared(catalogue: Catalogue, jobs: Iterable[Mapping[str, Any]]) -> None:
    """An interpolation or a user's config may yet give one job another value than the next."""
    first = None
    for values in jobs:
        # The job's own composition reports its faults, along with those of the others.
        shared = None
        with suppress(InputError):
            shared = {k: v for k, v in flattened(compose_tree(catalogue, values)) if _is_shared(k)}
        first = shared if first is None else first
        if shared is not None and first is not None and shared != first:
            key = next(k for k in shared | first if shared.get(k) != first.get(k))
            raise InputError(
                f"{key} is the same for all jobs of a sweep, but differs between these. Give it "
                "one value: each job gets a folder and a name of its own anyway."
            )


def _jobs_of(
    catalogue: Catalogue, experiment: str | None, swept: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    with_code = [group for group in _LISTS.values() if "python" in swept.get(group, ())]
    listed: Iterable[dict[str, Any]] = [{}]
    if experiment:
        listed = _listed_jobs(_experiment_path(catalogue, experiment), swept)
        swept = {key: values for key, values in swept.items() if key not in _LISTS.values()}
    for own in listed:
        for values in product(*swept.values()):
            yield _without_others_code(own | dict(zip(swept, values, strict=True)), with_code)


def _without_others_code(values: dict[str, Any], groups: Iterable[str]) -> dict[str, Any]:
    """In `algorithm=hbmo,python algorithm.target=...`, the target concerns only the second."""
    others = [group for group in groups if values.get(group) != "python"]
    keys = tuple(f"{group}.{name}." for group in others for name in ("target", "args"))
    return {key: value for key, value in values.items() if not f"{key}.".startswith(keys)}


def _is_shared(key: str) -> bool:
    return key.partition(".")[0] in _SHARED_KEYS


def _experiment_path(catalogue: Catalogue, name: str) -> Path:
    name = resolved_name("experiment", name)
    return Path(name).expanduser() if names_file(name) else catalogue.find("experiment", name)


def _listed_jobs(path: Path, given: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    if is_saved_config(content := read_yaml(path)):
        chosen = {group: given[group] for group in _LISTS.values() if group in given}
        for names in product(*chosen.values()):
            yield {"config": str(path)} | dict(zip(chosen, names, strict=True))
        return
    lists = {group: content.pop(name, None) for name, group in _LISTS.items()}
    for key in content:
        is_other_key = "." in str(key) or (
            key in _LISTS.values() and not isinstance(content[key], list)
        )
        if not is_other_key and (hint := suggest(str(key), _LISTS)).startswith("Did"):
            raise InputError(f"{path}: {key} is no list of an experiment. {hint}")
    entries = {group: _entries(path, group, listed) for group, listed in lists.items()}
    for group in entries.keys() & given.keys():
        # A name on the command line keeps the settings that the experiment gives it.
        entries[group] = [
            entry
            for name in given[group]
            for entry in [e for e in entries[group] if e.get(group) == name] or [{group: name}]
        ]
    shared = _located(path, dict(flattened(content)))
    for problem, algorithm in product(entries["problem"], entries["algorithm"]):
        yield shared | algorithm | problem


def _entries(path: Path, group: str, listed: object) -> list[dict[str, Any]]:
    if listed is None:
        return [{}]
    if not isinstance(listed, list) or not listed:
        raise InputError(f"{path}: {group}s must be a list, with a dash before each {group}.")
    entries = []
    for number, entry in enumerate(listed, start=1):
        values = dict(flattened(entry)) if isinstance(entry, dict) else {group: entry}
        where = f"{path}, entry {number} of {group}s"
        if not isinstance(values.get(group), str):
            raise InputError(f"{where} names no {group}. Start it with `- {group}: NAME`.")
        if shared := [key for key in values if _is_shared(key)]:
            raise InputError(f"{where}: {shared[0]} is the same for all jobs. Move it to the top.")
        entries.append(_located(path, values))
    return entries


def _located(path: Path, values: dict[str, Any]) -> dict[str, Any]:
    """Input files are found from the experiment's own folder, wherever the command is run."""

    def located(key: str, value: Any) -> Any:
        is_path = key == "config" or is_input_key(key)
        if not (isinstance(value, str) and (key == "algorithm" or is_path)):
            return value
        # Only its value says whether such a path is absolute.
        name = resolved_name(key, value) if value.startswith("${oc.") else value
        is_file = name and (is_path or names_file(name))
        return str(path.parent / Path(name).expanduser()) if is_file else name

    if isinstance(entries := values.get("islands.algorithms"), list):
        values["islands.algorithms"] = [located("algorithm", entry) for entry in entries]
    return {key: located(key, value) for key, value in values.items()}
