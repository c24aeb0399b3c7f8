"""The named configs that there are, ours and the user's, and Hydra's composition of them."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import compose, initialize_config_module
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.version import VersionBase
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.files import read_text

_OURS = Path(str(files("hbmo_conf")))
# A folder of configs may well hold other folders with these names.
_NEVER_GROUPS = {"output", "runs", "seed", "solution"}
_PER_APPLICATION: tuple[type, ...] = (GlobalHydra, JobRuntime, VersionBase)
_HYDRAS_OWN_CONFIGS = ("hydra", "_dummy_empty_config_.yaml")


class Catalogue:
    """The named configs, ours and those in the user's folders."""

    def __init__(self, user_folders: Iterable[Path] = ()) -> None:
        self._user_folders = [folder.absolute() for folder in user_folders]
        for folder in self._user_folders:
            if not folder.is_dir():
                raise InputError(f"--config-dir: there is no folder {folder}.")
        self.started = datetime.now()
        """What `${now:...}` gives, in every job of a sweep."""
        self._composed = cache(self._compose)
        self._options_in = cache(_options_in)

    @cached_property
    def groups(self) -> set[str]:
        folders = (_OURS, *self._user_folders)
        names = {path.name for folder in folders for path in folder.iterdir() if path.is_dir()}
        return names - _NEVER_GROUPS

    def options(self, group: str) -> dict[str, Path]:
        """A group's files by name. Of equal names, Hydra takes ours, or else the first folder's."""
        folders = (*reversed(self._user_folders), _OURS)
        found = {name: p for f in folders for name, p in self._options_in(f / group).items()}
        return dict(sorted(found.items()))

    def find(self, group: str, name: object) -> Path:
        """The file of a named config. Raises `InputError`."""
        options, name = self.options(group), str(name)
        if name not in options:
            raise InputError(f"There is no {group} named {name}. {_hint(name, options)}")
        for folder in self._user_folders:
            theirs = folder / group / f"{name}.yaml"
            if theirs.exists() and not theirs.samefile(options[name]):
                # Hydra would take the other in silence.
                raise InputError(f"{theirs} has the name of {options[name]}. Rename it.")
        return options[name]

    def compose(self, choices: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, str]]:
        """The tree for these choices of groups, not to be changed, and the name chosen in each."""
        return self._composed(tuple(choices.items()))

    def _compose(self, choices: tuple[tuple[str, str], ...]) -> tuple[dict[str, Any], Any]:
        paths = [self.find(group, name) for group, name in choices]
        for path in paths:
            if "hydra" in read_yaml(path):
                raise InputError(f"{path}: hydra.* has no effect here. Give the folder as output.")
        folders = ",".join(_quoted(f"file://{folder}") for folder in self._user_folders)
        arguments = [f"hydra.searchpath=[{folders}]"] + [
            f"{'' if group in ('problem', 'algorithm') else '+'}{group}={_quoted(name)}"
            for group, name in choices
        ]
        try:
            with _own_hydra():
                config = compose("config", arguments, return_hydra_config=True)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
            reason = str(error).strip().partition("\n")[0]
            raise InputError(f"{', '.join(map(str, paths))}: {reason}") from None
        tree = cast(dict[str, Any], OmegaConf.to_container(config))
        return tree, tree.pop("hydra")["runtime"]["choices"]


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra keeps its state in globals, which a script that calls us may be using too."""
    instances, store = Singleton._instances, ConfigStore.instance()
    theirs = {kind: instances.pop(kind) for kind in _PER_APPLICATION if kind in instances}
    configs, resolvers = store.repo, dict(BaseContainer._resolvers)
    store.repo = {name: configs[name] for name in _HYDRAS_OWN_CONFIGS if name in configs}
    try:
        with initialize_config_module("hbmo_conf", version_base="1.3"):
            yield
    finally:
        for kind in _PER_APPLICATION:
            instances.pop(kind, None)
        instances.update(theirs)
        # Hydra's plugins store their configs only once, when they are first found.
        configs.update(store.repo)
        store.repo = configs
        BaseContainer._resolvers.update(resolvers)


def read_yaml(path: Path) -> dict[str, Any]:
    """Raises `InputError`."""
    text = read_text(path)
    try:
        if not isinstance(yaml.safe_load(text), dict):
            raise InputError(f"{path} must hold keys with values, such as `size: 50`.")
        return cast(dict[str, Any], OmegaConf.to_container(OmegaConf.create(text)))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cure = "Indent with spaces, and put a space after each colon"
        raise InputError(f"{path}{line} is not valid YAML: {error.problem}. {cure}.") from None
    except (yaml.YAMLError, OmegaConfBaseException, RecursionError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path} is not valid YAML: {reason}.") from None


def description(path: Path) -> str:
    """A config's first line, if that is a comment."""
    first = read_text(path).partition("\n")[0]
    return first[1:].strip() if first.startswith("#") and "@package" not in first else ""


def _options_in(folder: Path) -> dict[str, Path]:
    return {p.relative_to(folder).with_suffix("").as_posix(): p for p in folder.rglob("*.yaml")}


def _hint(name: str, options: Iterable[str]) -> str:
    if "," in name:
        return "Add -m to sweep over several."
    if within := [option for option in options if option.startswith(f"{name.rstrip('/')}/")]:
        return f"Choose from: {', '.join(within)}."
    if same_case := [option for option in options if option.endswith(f"/{name}")]:
        return f"Did you mean {' or '.join(same_case)}?"
    return suggest(name, options)


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()
