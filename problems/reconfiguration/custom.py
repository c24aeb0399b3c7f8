"""A user's feeder, from tables or from any network that is read, and the way back into it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.files import joined_hash
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource, read_network
from hbmo_problems.grid.network import Changes, Flow
from hbmo_problems.reconfiguration.choices import Choices
from hbmo_problems.reconfiguration.from_network import model_of
from hbmo_problems.reconfiguration.from_tables import read_tables
from hbmo_problems.reconfiguration.model import ReconfigurationModel
from hbmo_problems.reconfiguration.schemas import BRANCH_TABLE, BRANCHES
from hbmo_problems.tables import Edit, Row, TableReader, Tables, is_tables, open_table, open_tables


@dataclass(frozen=True)
class _TableOrigin:
    tables: Tables
    branch_rows: Sequence[Row]

    def solved_files(self, switched: BoolArray) -> dict[str, bytes]:
        rows = (self.branch_rows[at] for at in np.flatnonzero(switched).tolist())
        other = {"open": "closed", "closed": "open"}
        return self.tables.changed(
            [Edit(row, "initial_state", other[row["initial_state"]]) for row in rows]
        )


@dataclass(frozen=True)
class _NetworkOrigin:
    source: NetworkSource

    def solved_files(self, switched: BoolArray) -> dict[str, bytes]:
        return self.source.solved_files(_changes(self.source, switched))


def _own_flow(source: PandapowerSource, switched: BoolArray) -> Flow | None:
    return source.pandapower_flow(_changes(source, switched))


def _changes(source: NetworkSource, switched: BoolArray) -> Changes:
    return Changes(closed=source.network.branches.in_service ^ switched)


@dataclass(frozen=True)
class _BranchTable:
    rows: Sequence[Row] = ()
    content_hash: str = ""
    warnings: Sequence[str] = ()


def load_custom(
    path: Path | None, name: str | None, branch_table: Path | None, choices: Choices
) -> Case:
    choices.checked_objectives()
    side = _read_branch_table(branch_table) if branch_table else _BranchTable()
    if path is not None and name is None and is_tables(path):
        tables = open_tables(path)
        feeder, where = read_tables(tables, choices), tables.label(BRANCHES.name)
        model, warnings = model_of(
            feeder.network,
            feeder.choices,
            where,
            switchable=feeder.switchable,
            branch_rows=side.rows,
        )
        origin = _TableOrigin(tables, feeder.branch_rows)
        return _case(model, origin, tables.content_hash(), side, [*feeder.warnings, *warnings])
    source = read_network(path, name, costs=False)
    model, warnings = model_of(source.network, choices, source.label, branch_rows=side.rows)
    warnings = [*source.warnings, *warnings]
    return _case(model, _NetworkOrigin(source), source.input_hash, side, warnings)


def _case(
    model: ReconfigurationModel,
    origin: _TableOrigin | _NetworkOrigin,
    input_hash: str,
    side: _BranchTable,
    warnings: list[str],
) -> Case:
    # Numba is imported only now, so that a mistake is reported at once.
    from hbmo_problems.reconfiguration.case import UsersCase
    from hbmo_problems.reconfiguration.payoff import derivation_note, with_derived_bounds

    if model.is_fuzzy and not model.memberships.keys() >= set(model.objectives):
        model = with_derived_bounds(replace(model, plain_max_min=False))
        warnings.append(derivation_note(model))
    if side.content_hash:
        input_hash = joined_hash(input_hash, side.content_hash)
    own_flow = None
    if isinstance(origin, _NetworkOrigin) and isinstance(origin.source, PandapowerSource):
        own_flow = partial(_own_flow, origin.source)
    return UsersCase(model, input_hash, [*side.warnings, *warnings], origin.solved_files, own_flow)


def _read_branch_table(path: Path) -> _BranchTable:
    table = open_table(path, BRANCH_TABLE.name)
    reader = TableReader(table)
    rows = reader.read(BRANCH_TABLE)
    reader.finish()
    if all(row["switchable"] is None and row["rating_a"] is None for row in rows):
        raise InputError(f"{path} changes nothing. Fill in a column switchable or rating_a.")
    return _BranchTable(rows, table.content_hash(), reader.warnings)
