"""One job's plain config tree, from its choices of configs and its single values."""

from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from hbmo_experiments.config.catalogue import Catalogue, read_yaml
from hbmo_experiments.config.inputs import input_fields, is_input_key
from hbmo_experiments.config.overrides import interpolated, merged, resolved_name
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.stored import completed_addresses, tree_for_new_job
from hbmo_experiments.config.typed import TARGET, Removed, build
from hbmo_problems.errors import InputError

_ISLANDS = "islands.algorithms"


class LiveChoice(str):
    """The name of a problem's or an algorithm's config, with the keys that a live object sets."""

    settings: Mapping[str, Any] = {}


def compose_tree(
    catalogue: Catalogue, values: Mapping[str, Any], kind: type = JobConfig
) -> dict[str, Any]:
    """Interpolations may refer to the defaults of `kind`. Raises `InputError`."""
    for choice in [value for value in values.values() if isinstance(value, LiveChoice)]:
        values = {**choice.settings, **values}
    saved = saved_tree(values)
    values = {key: value for key, value in values.items() if key != "config"}
    groups = [key for key in values if key in catalogue.groups]
    choices = {
        key: str(resolved_name(key, values[key]))
        for key in groups
        if not isinstance(values[key], Removed)
    }
    rest = {key: value for key, value in values.items() if key not in choices}
    within_islands = {key: rest.pop(key) for key in list(rest) if key.startswith(f"{_ISLANDS}.")}
    algorithm_file = choices.pop("algorithm") if names_file(choices.get("algorithm")) else None
    tree, names = catalogue.compose(choices)
    tree = {"problem_name": names["problem"], "algorithm_name": names["algorithm"], **tree}
    if algorithm_file:
        tree["algorithm_name"] = Path(algorithm_file).stem
        tree["algorithm"], islands = _algorithm_tree(catalogue, algorithm_file)
        tree = merged(tree, {"islands": islands} if islands else {})
    if saved:
        tree = _over_saved(saved, tree, groups, kind)
        # A front's reference point was found for the problem as it was, and may hide all of this.
        changed = {key.split(".")[1] for key in rest if key.startswith("problem.")}
        if changed and "reference_point" not in changed and tree["problem"].get("reference_point"):
            tree["problem"] = {**tree["problem"], "reference_point": None}
        if _ISLANDS not in values:
            values = {"algorithm_name": tree["algorithm_name"], **values}
    if "path" not in tree["problem"]:
        _refuse_inputs(rest, tree["problem"], tree["problem_name"] if saved else names["problem"])
    tree = merged(tree, rest)
    if isinstance(tree.get("islands"), dict):
        _compose_islands(catalogue, tree, values)
    tree = interpolated(merged(tree, within_islands), kind, resolved=saved, now=catalogue.started)
    return completed_addresses(tree, values) if saved else tree


def saved_tree(values: Mapping[str, Any]) -> dict[str, Any]:
    """The config that the key `config` names, if it is given."""
    if (name := values.get("config")) is None:
        return {}
    return tree_for_new_job(Path(str(resolved_name("config", name))).expanduser())


def _over_saved(
    saved: Mapping[str, Any], composed: Mapping[str, Any], chosen: Collection[str], kind: type
) -> dict[str, Any]:
    """A saved config in place of the defaults. A group that is chosen anew replaces its part."""
    left_out = {"search_space"} | {"tune"} - {field.name for field in fields(kind)}
    tree = merged({key: node for key, node in saved.items() if key not in left_out}, {})
    islands = tree.get("islands") or {}
    if "algorithm" in chosen:
        islands.pop("algorithms", None)
    # A lone colony's trade says nothing, and must not let islands.interval pass unread.
    if islands.get("count") == 1 and not islands.get("algorithms"):
        del tree["islands"]
    parts = {group: (group, f"{group}_name") for group in ("problem", "algorithm")}
    tree |= {key: composed[key] for group in parts.keys() & chosen for key in parts[group]}
    others = composed.keys() - {key for keys in parts.values() for key in keys}
    return merged(tree, {key: composed[key] for key in sorted(others)})


def _compose_islands(catalogue: Catalogue, tree: dict[str, Any], values: Mapping[str, Any]) -> None:
    """Puts each named algorithm's tree in its place, and refuses the keys that would go unread."""
    islands = tree["islands"]
    trade = sorted(islands.keys() & {"arrival", "interval", "migrants", "topology"})
    if trade and "count" not in islands:
        fault = f"islands.{trade[0]} has no effect on one colony. Add islands.count=N."
        try:
            build(JobConfig, interpolated(tree, JobConfig))
        except InputError as error:
            raise InputError(*error.faults, fault) from error.__cause__
        raise InputError(fault)
    if not (isinstance(entries := islands.get("algorithms"), list) and entries):
        return
    entries = [resolved_name("algorithm", e) if isinstance(e, str) else e for e in entries]
    is_chosen_apart = values.get("algorithm") not in (None, *entries) and _ISLANDS in values
    if (
        unread := [k for k in values if k.startswith("algorithm.")]
        or ["algorithm"] * is_chosen_apart
    ):
        raise InputError(
            f"{unread[0]} has no effect, since {_ISLANDS} takes the place of the algorithm. List "
            f"it there, and set one entry's keys as {_ISLANDS}.0.KEY=VALUE."
        )
    islands["algorithms"] = [_island_tree(catalogue, entry) for entry in entries]
    if "algorithm_name" not in values:
        labels = (Path(entry).stem if isinstance(entry, str) else "own" for entry in entries)
        tree["algorithm_name"] = "+".join(labels)


def _island_tree(catalogue: Catalogue, entry: Any) -> Any:
    if not isinstance(entry, str):
        return entry
    tree, islands = _algorithm_tree(catalogue, entry)
    if islands:
        raise InputError(
            f"{entry} is one of {_ISLANDS}, so its own islands have no effect. Move them to the "
            "command line."
        )
    return tree


def _refuse_inputs(values: Mapping[str, Any], problem: Mapping[str, Any], name: str) -> None:
    own = {f"problem.{field}" for field in {*problem, *input_fields(problem) - {"path"}}}
    for key in values:
        if key not in own and (key == "problem.network" or is_input_key(key)):
            if name == "python":
                argument = key.replace(".", ".args.", 1)
                raise InputError(f"There is no key {key}. Give it to your class as {argument}.")
            raise InputError(
                f"{key} is given, but {name} has data of its own. "
                f"Add problem={name.partition('/')[0]}/custom to solve your file."
            )


def names_file(choice: str | None) -> bool:
    return choice is not None and choice.lower().endswith((".yaml", ".yml"))


def _algorithm_tree(catalogue: Catalogue, choice: str) -> tuple[dict[str, Any], Any]:
    """A named algorithm, or one in a file, with the file's island settings if it has any."""
    if not names_file(choice):
        return catalogue.compose({"algorithm": choice})[0]["algorithm"], None
    own = read_yaml(Path(choice).expanduser())
    islands = own.pop("islands", None)
    tree: dict[str, Any] = {}
    for base in base_names(choice, own.pop("defaults", [] if TARGET in own else ["hbmo"])):
        tree = merged(tree, catalogue.compose({"algorithm": base})[0]["algorithm"])
    return merged(tree, own), islands


def base_names(file: str, defaults: object) -> list[str]:
    """The named configs that a file builds on, which it lists under `defaults`."""
    if not (isinstance(defaults, list) and all(isinstance(base, str) for base in defaults)):
        raise InputError(f"{file}: defaults must be a list of names, such as [eskandari].")
    return [base for base in defaults if base != "_self_"]
