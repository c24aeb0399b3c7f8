"""A built-in case's settings, from its config file, without Hydra."""

from importlib.resources import files

import yaml


def builtin_settings(kind, name):
    """`kind` is the dataclass that the file must name, and `name` such as `opf/case30`."""
    fields = yaml.safe_load((files("hbmo_conf") / f"problem/{name}.yaml").read_text())
    assert fields.pop("_target_") == f"{kind.__module__}.{kind.__name__}"
    return kind(**fields)
