"""The keys of `problem=dispatch/...`, which load a case."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case, Parts
from hbmo_problems.dispatch.inputs import builtin_tables, model_from, template_of
from hbmo_problems.tables import Template, open_tables

PARTS = Parts("hbmo_problems.dispatch", "DispatchProblem", "DispatchVerifier")


@dataclass(frozen=True)
class BuiltinCase:
    system: Literal["sinha13", "sinha40", "gaing15", "chiang10", "day5", "day10"]

    def load(self) -> Case:
        tables = builtin_tables(self.system)
        model, warnings = model_from(tables)
        return Case(PARTS, model, tables.content_hash(), warnings)

    def template(self) -> Template:
        return template_of(builtin_tables(self.system))


@dataclass(frozen=True)
class CustomCase:
    path: Path

    def load(self) -> Case:
        source = open_tables(self.path)
        model, warnings = model_from(source)
        return Case(PARTS, model, source.content_hash(), warnings, source)
