"""The built-in expansion cases, their reference plans, and studies made from tables of text."""

import json
from dataclasses import asdict
from functools import cache
from importlib.resources import files

from hbmo_problems.case import Case
from hbmo_problems.expansion.inputs import model_from
from hbmo_problems.expansion.inputs.schemas import SCHEMAS
from hbmo_problems.expansion.settings import PARTS, BuiltinCase
from hbmo_problems.tables import CsvFiles
from support.builtin_settings import builtin_settings
from support.reference_data import PROJECT

REFERENCE = json.loads((PROJECT / "tests/fixtures/expansion_reference.json").read_text())
PARK = {
    schema.name: (files("hbmo_problems") / f"expansion/data/{schema.name}.csv").read_text()
    for schema in SCHEMAS
}


@cache
def builtin_case(name):
    return builtin_settings(BuiltinCase, f"expansion/{name}").load()


def table(name, *rows):
    """Text with the header of the built-in table."""
    return "\n".join([PARK[name].splitlines()[0], *(",".join(map(str, row)) for row in rows)])


def made_case(tables, **switches):
    """`park6` with some tables and switches replaced."""
    texts = (item for item in (PARK | tables).items() if item[1] is not None)
    source = CsvFiles({f"{name}.csv": text.encode() for name, text in texts})
    park6 = builtin_settings(BuiltinCase, "expansion/park6")
    model, warnings = model_from(source, asdict(park6) | switches)
    return Case(PARTS, model, "", warnings)
