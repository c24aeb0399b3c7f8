"""The built-in optimal power flow cases, and the figures that they are checked against."""

import json
from functools import cache

from hbmo_problems.opf.settings import BuiltinCase, CustomCase
from support.builtin_settings import builtin_settings
from support.matpower_files import FIXTURES

REFERENCE = json.loads((FIXTURES.parent / "opf_reference.json").read_text())


@cache
def builtin_case(name):
    return builtin_settings(BuiltinCase, f"opf/{name}").load()


@cache
def fixture_case(name):
    return CustomCase(FIXTURES / f"{name}.m").load()
