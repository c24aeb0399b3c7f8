"""One job's plain config tree, from its choices of configs and its single values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hbmo_experiments.config.catalogue import Catalogue, read_yaml
from hbmo_experiments.config.given import Choice
from hbmo_experiments.config.inputs import input_fields, is_input_key
from hbmo_experiments.config.overrides import is_literal, overridden
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import TARGET, flattened
from hbmo_problems.errors import InputError


def compose_tree(catalogue: Catalogue, values: Mapping[str, Any]) -> dict[str, Any]:
    for choice in [value for value in values.values() if isinstance(value, Choice)]:
        values = {**choice.settings, **values}
    choices = {key: str(value) for key, value in values.items() if key in catalogue.groups}
    rest = {key: value for key, value in values.items() if key not in choices}
    algorithm_file = choices.pop("algorithm") if names_file(choices.get("algorithm")) else None
    tree, names = catalogue.compose(choices)
    tree = {"problem_name": names["problem"], "algorithm_name": names["algorithm"], **tree}
    if algorithm_file:
        tree["algorithm_name"] = Path(algorithm_file).stem
        tree["algorithm"] = _algorithm_tree(catalogue, algorithm_file)
        if islands := read_yaml(Path(algorithm_file).expanduser()).get("islands"):
            tree["islands"] = islands
    if "path" not in tree["problem"]:
        _refuse_inputs(rest, tree["problem"], names["problem"])
    literal = {key: rest.pop(key) for key in list(rest) if is_literal(key)}
    tree = overridden(_interpolated(overridden(tree, rest)), literal)
    islands = tree.get("islands")
    if isinstance(islands, dict) and isinstance(islands.get("algorithms"), list):
        entries = islands["algorithms"]
        islands["algorithms"] = [
            _algorithm_tree(catalogue, entry) if isinstance(entry, str) else entry
            for entry in entries
        ]
        if entries and "algorithm_name" not in values:
            labels = (Path(entry).stem if isinstance(entry, str) else "own" for entry in entries)
            tree["algorithm_name"] = "+".join(labels)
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


def _algorithm_tree(catalogue: Catalogue, choice: str) -> dict[str, Any]:
    """A named algorithm, or one in a file, which may build on named ones under `defaults`."""
    if not names_file(choice):
        return catalogue.compose({"algorithm": choice})[0]["algorithm"]
    own = read_yaml(Path(choice).expanduser())
    own.pop("islands", None)
    bases = own.pop("defaults", [] if TARGET in own else ["hbmo"])
    if not (isinstance(bases, list) and all(isinstance(base, str) for base in bases)):
        raise InputError(f"{choice}: defaults must be a list of names, such as [eskandari].")
    tree: dict[str, Any] = {}
    for base in bases:
        if base != "_self_":
            tree = overridden(tree, catalogue.compose({"algorithm": base})[0]["algorithm"])
    return overridden(tree, {str(key): value for key, value in own.items()})


def _interpolated(tree: dict[str, Any]) -> dict[str, Any]:
    if not any("${" in str(value) for _, value in flattened(tree)):
        return tree
    defaults = {"seed": JobConfig.seed, "runs": JobConfig.runs}
    try:
        resolved = OmegaConf.to_container(OmegaConf.create(defaults | tree), resolve=True)
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{error.full_key}: {reason}. Write the value out.") from None
    return {key: cast(dict[str, Any], resolved)[key] for key in tree}
