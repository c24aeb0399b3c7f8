"""The built-in optimal power flow cases, and the figures that they are checked against."""

import json
from functools import cache
from importlib.resources import files

import yaml

from hbmo_problems.opf.settings import BuiltinCase, CustomCase
from support.matpower_files import FIXTURES

REFERENCE = json.loads((FIXTURES.parent / "opf_reference.json").read_text())


@cache
def builtin_case(name):
    fields = yaml.safe_load((files("hbmo_conf") / f"problem/opf/{name}.yaml").read_text())
    assert fields.pop("_target_") == f"{BuiltinCase.__module__}.{BuiltinCase.__name__}"
    return BuiltinCase(**fields).load()


@cache
def fixture_case(name):
    return CustomCase(FIXTURES / f"{name}.m").load()
