"""The keys of `problem=dispatch/...`, which load a case."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hbmo_problems.case import Case, Parts
from hbmo_problems.dispatch.inputs import builtin_tables, model_from, template_of, with_tradeoffs
from hbmo_problems.tables import Template, open_tables
from hbmo_problems.tradeoffs import TradeoffKeys, refuse_in_template

PARTS = Parts("hbmo_problems.dispatch", "DispatchProblem", "DispatchVerifier")


@dataclass(frozen=True)
class BuiltinCase(TradeoffKeys):
    system: Literal["sinha13", "sinha40", "gaing15", "chiang10", "day5", "day10"]

    def load(self) -> Case:
        tables = builtin_tables(self.system)
        model, warnings = model_from(tables)
        model = with_tradeoffs(model, self, self.system, warnings)
        return Case(PARTS, model, tables.content_hash(), warnings)

    def template(self) -> Template:
        refuse_in_template(self.tradeoffs)
        return template_of(builtin_tables(self.system))


@dataclass(frozen=True)
class CustomCase(TradeoffKeys):
    path: Path

    def load(self) -> Case:
        source = open_tables(self.path)
        model, warnings = model_from(source)
        model = with_tradeoffs(model, self, str(self.path), warnings)
        return Case(PARTS, model, source.content_hash(), warnings, source)
