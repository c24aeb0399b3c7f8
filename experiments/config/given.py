"""What a script adds to a command's own arguments."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from operator import is_
from pathlib import Path
from typing import Any, TypeVar

from hbmo_experiments.config.overrides import Override
from hbmo_tracking.files import replacing

Config = TypeVar("Config")


class Choice(str):
    """The name of a problem's or an algorithm's config, with the keys that a live object sets."""

    settings: Mapping[str, Any] = {}


@dataclass(frozen=True)
class Given:
    overrides: Sequence[Override] = ()
    """They win over the command's own."""
    staged: Sequence[Path] = ()
    """Temporary input files, each in a folder that is named after its content."""

    @property
    def values(self) -> dict[str, Any]:
        return {override.key: override.values[0] for override in self.overrides}

    def kept_in(self, root: Path, config: Config) -> Config:
        """The config with its temporary inputs in the result folder, where this puts them."""
        if not self.staged:
            return config
        moved: Any = config
        if isinstance(config, Path) and config in self.staged:
            moved = root / "inputs" / config.parent.name / config.name
            moved.parent.mkdir(parents=True, exist_ok=True)
            with config.open("rb") as source, replacing(moved) as file:
                shutil.copyfileobj(source, file)
        elif isinstance(config, tuple):
            entries = tuple(self.kept_in(root, entry) for entry in config)
            moved = config if all(map(is_, entries, config)) else entries
        elif is_dataclass(config) and not isinstance(config, type):
            old = {
                field.name: getattr(config, field.name) for field in fields(config) if field.init
            }
            new = {name: self.kept_in(root, value) for name, value in old.items()}
            moved = config if all(map(is_, new.values(), old.values())) else replace(config, **new)
        return moved
