"""An estimate written back into the user's own input."""

from collections.abc import Iterator, Mapping, Sequence

from hbmo_problems.case import Table
from hbmo_problems.estimation.inputs.schemas import source_row
from hbmo_problems.estimation.model import POWER_TOLERANCE_KW, Estimate, EstimationModel
from hbmo_problems.estimation.model.feeder import PHASE_NAMES
from hbmo_problems.estimation.model.original import OriginalScript, OriginalTables
from hbmo_problems.grid.formats.opendss.circuit import SOLVER_LIMITS
from hbmo_problems.tables import Edit, Row

_Taps = Mapping[int, Sequence[float]]
# At 0 a load would lose its power factor, and no estimate could scale it again.
_LEAST_KW = POWER_TOLERANCE_KW / 1000


def solved_script(
    original: OriginalScript,
    model: EstimationModel,
    estimate: Estimate,
    taps: _Taps,
    steps: Sequence[int],
) -> Mapping[str, bytes]:
    """A copy of the model, with the estimates in a few lines at the end of its master."""
    lines = ["! The state that hbmo estimated"]
    for name, p_kw in estimate.p_kw.items():
        lines += original.power_edits(name, p_kw)
    if estimate.source_pu is not None:
        lines.append(original.source_edit(estimate.source_pu))
    for unit, (tap, *_) in taps.items():
        step_pu = model.circuit.regulators[unit].changer.step_pu
        lines.append(original.tap_edit(unit, 1 + step_pu * tap))
    for bank, count in enumerate(steps):
        lines += original.step_edits(bank, count)
    if taps or steps:
        lines.append("Set ControlMode=Off  ! holds taps and capacitors where the estimate has them")
    # OpenDSS's usual tolerance, 1e-4 pu, is as large as a good meter's error.
    lines += [f"Set Tolerance=1e-8 MinIterations=10 {SOLVER_LIMITS}", "Solve"]
    return original.script.copy(lines)


def solved_tables(
    original: OriginalTables,
    model: EstimationModel,
    estimate: Estimate,
    taps: _Taps,
    steps: Sequence[int],
) -> Mapping[str, bytes]:
    """The tables with the estimated powers, and the controls starting where they came to rest."""
    rows, p_kw = original.rows, {name: kw or _LEAST_KW for name, kw in estimate.p_kw.items()}
    edits = [*_power_edits(rows, model, p_kw), *_control_edits(rows, model, taps, steps)]
    if estimate.source_pu is not None:
        edits.append(Edit(source_row(rows), "source_voltage_pu", estimate.source_pu))
    in_place = [edit for edit in edits if edit.row.layout.table not in original.side]
    brought_in = [_edited_table(name, rows[name], edits) for name in original.side]
    return original.tables.changed(in_place, brought_in)


def _edited_table(name: str, rows: Sequence[Row], edits: Sequence[Edit]) -> Table:
    """A table from a file of its own, to stand in for the one that the estimate did not use."""
    columns = list(rows[0].layout.positions)
    new = {(e.row.number, e.column): e.value for e in edits if e.row.layout.table == name}
    cells = [[new.get((row.number, column), row[column]) for column in columns] for row in rows]
    return Table(name, name, columns, cells)


def _power_edits(
    rows: Mapping[str, list[Row]], model: EstimationModel, p_kw: Mapping[str, float]
) -> Iterator[Edit]:
    """The means move too, since they must equal the tables' powers."""
    scales = {(str(x.kind), x.name): p_kw[x.name] / x.mean_kw for x in model.unknowns}
    for kind, table in (("load", "loads"), ("dg", "generators")):
        for row in rows[table]:
            for column in ("p_kw", "q_kvar"):
                if (kind, row["name"]) in scales and row[column]:
                    yield Edit(row, column, row[column] * scales[kind, row["name"]])
    yield from (Edit(row, "mean_kw", p_kw[row["name"]]) for row in rows["unknowns"])


def _control_edits(
    rows: Mapping[str, list[Row]],
    model: EstimationModel,
    taps: _Taps,
    steps: Sequence[int],
) -> Iterator[Edit]:
    for unit, row in enumerate(rows["regulators"], start=len(rows["transformers"])):
        for phase, tap in zip(model.feeder.transformers[unit].phases, taps[unit], strict=True):
            yield Edit(row, f"start_tap_{PHASE_NAMES[phase]}", tap)
    for row, is_on in zip(rows["capacitors"], steps, strict=True):
        yield Edit(row, "start_state", "on" if is_on else "off")
