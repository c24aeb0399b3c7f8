"""A user's feeder, from tables or from any network that is read, and the way back into it."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.grid.reading import read_network
from hbmo_problems.grid.source import Changes, NetworkSource
from hbmo_problems.reconfiguration.choices import Choices
from hbmo_problems.reconfiguration.from_network import model_of
from hbmo_problems.reconfiguration.from_tables import read_tables
from hbmo_problems.reconfiguration.model import ReconfigurationModel
from hbmo_problems.reconfiguration.schemas import BRANCH_TABLE, BRANCHES
from hbmo_problems.tables.reader import Row, TableReader
from hbmo_problems.tables.sources import Edit, Tables, is_tables, open_table, open_tables

if TYPE_CHECKING:
    from hbmo_problems.grid.pandapower_flow import Flow


@dataclass(frozen=True)
class TableOrigin:
    tables: Tables
    branch_rows: Sequence[Row]

    def solved_files(self, switched: BoolArray) -> dict[str, bytes]:
        rows = (self.branch_rows[at] for at in np.flatnonzero(switched).tolist())
        other = {"open": "closed", "closed": "open"}
        return self.tables.changed(
            [Edit(row, "initial_state", other[row["initial_state"]]) for row in rows]
        )


@dataclass(frozen=True)
class NetworkOrigin:
    source: NetworkSource

    def solved_files(self, switched: BoolArray) -> dict[str, bytes]:
        return self.source.solved_files(self._changes(switched))

    def flow(self, switched: BoolArray) -> Flow | None:
        return self.source.pandapower_flow(self._changes(switched))

    def _changes(self, switched: BoolArray) -> Changes:
        return Changes(closed=self.source.network.branches.in_service ^ switched)


def load_custom(
    path: Path | None, name: str | None, branch_table: Path | None, choices: Choices
) -> Case:
    choices.checked_objectives()
    rows, side_hash = _read_branch_table(branch_table) if branch_table else ([], "")
    if path is not None and name is None and is_tables(path):
        tables = open_tables(path)
        feeder, where = read_tables(tables, choices), tables.label(BRANCHES.name)
        model, warnings = model_of(
            feeder.network, feeder.choices, where, switchable=feeder.switchable, branch_rows=rows
        )
        origin = TableOrigin(tables, feeder.branch_rows)
        hashes, warnings = (tables.content_hash(), side_hash), [*feeder.warnings, *warnings]
        return _case(model, origin, hashes, warnings)
    return case_of_source(read_network(path, name, costs=False), choices, rows, side_hash)


def case_of_source(
    source: NetworkSource, choices: Choices, rows: Sequence[Row] = (), side_hash: str = ""
) -> Case:
    model, warnings = model_of(source.network, choices, source.label, branch_rows=rows)
    hashes = source.input_hash, side_hash
    return _case(model, NetworkOrigin(source), hashes, [*source.warnings, *warnings])


def _case(
    model: ReconfigurationModel,
    origin: TableOrigin | NetworkOrigin,
    hashes: tuple[str, str],
    warnings: list[str],
) -> Case:
    # Numba is imported only now, so that a mistake is reported at once.
    from hbmo_problems.reconfiguration.case import UsersCase
    from hbmo_problems.reconfiguration.payoff import derivation_note, with_derived_bounds

    if model.is_fuzzy and not model.memberships.keys() >= set(model.objectives):
        model = with_derived_bounds(replace(model, plain_max_min=False))
        warnings.append(derivation_note(model))
    input_hash = hashlib.sha256("".join(hashes).encode()).hexdigest() if hashes[1] else hashes[0]
    own_flow = None
    if isinstance(origin, NetworkOrigin) and origin.source.is_pandapower:
        own_flow = origin.flow
    return UsersCase(model, input_hash, warnings, origin.solved_files, own_flow)


def _read_branch_table(path: Path) -> tuple[list[Row], str]:
    table = open_table(path, BRANCH_TABLE.name)
    reader = TableReader(table)
    rows = reader.read(BRANCH_TABLE)
    reader.finish()
    if all(row["switchable"] is None and row["rating_a"] is None for row in rows):
        raise InputError(f"{path} changes nothing. Fill in a column switchable or rating_a.")
    return rows, table.content_hash()
