"""A built-in system with its switches and outages, as tables for users to change."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, replace
from math import inf

from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.opf.inputs import OpfOptions, read_model
from hbmo_problems.opf.inputs.objective import text_of_weights
from hbmo_problems.opf.inputs.outages import chosen_outages
from hbmo_problems.opf.inputs.schemas import (
    BRANCHES,
    BUSES,
    CONTROLS,
    EMISSION_COLUMNS,
    FUELS,
    GENERATORS,
    OUTAGES,
    SWITCHES,
)
from hbmo_problems.opf.inputs.tables import Extras, SystemTables, TableSource
from hbmo_problems.opf.model import Emission, Objective, Outage
from hbmo_problems.tables import Row, Schema, Template, settings_table

_NOTES = """\
buses: one bus is of the kind slack. Loads draw constant MW and MVAr. Voltage limits are in pu.
  Optional columns: shunt_mw (drawn) and shunt_mvar (given), both at 1 pu.
branches: pi sections in pu on base_mva, with b_total_pu the whole charging. A blank rating_mva is
  no limit. Optional columns: ratio and shift_degrees, at the from end, and in_service.
generators: at P MW the cost is a P^2 + b P + c, in $/h. Valve points add |d sin(e (pmin - P))|.
  A generator may not run strictly inside a zone. Optional column: in_service.
  Emissions are alpha + beta P + gamma P^2 + zeta exp(lambda P), in t/h. Their columns may be blank.
fuels (optional): ranges of a generator's output, each with a cost of its own, which stand for that
  in generators. They cover its limits with no gap or overlap, and where two meet the cheaper holds.
  Each one's sine starts at its low_mw. The column fuel is a name for the answer's tables.
controls (optional): a tap is the ratio of the branch with that number, and shunt_mvar a capacitor's
  MVAr at 1 pu at the bus with that number. A blank step makes the setting smooth.
outages (optional): the branches whose loss, one at a time, the answer must survive. A blank limit
  is the emergency one of the settings.
settings (optional): with no for valve_points, zones or ratings, those columns have no effect.
  objective is cost, loss, voltage_deviation or emissions, or weights such as cost:1 loss:20.

The answer comes back in a copy of these tables: p_mw, q_mvar and vm_pu of the generators, and value
of the controls.
"""
# Named in the notes instead, unless the system uses them.
_LEFT_OUT = {
    *("shunt_mw", "shunt_mvar", "ratio", "shift_degrees", "in_service"),
    *("p_mw", "q_mvar", "vm_pu", "value"),
}


def template_of(source: TableSource, options: OpfOptions) -> Template:
    # This refuses what a run would, but for the objective, whose data the user may yet fill in.
    whole = replace(options, valve_points=True, zones=True, objective=Objective())
    model, system = read_model(source, whole)[0], source.system
    if options.objective.has_code:
        raise InputError(
            "Tables never name code. Write the template without your functions, and give their "
            "keys when you run it."
        )
    extras = Extras(model.valve_points, model.zones, model.taps, model.capacitors, (), model.fuels)
    if extras != replace(system.extras(), emissions=()):
        raise InputError(
            f"{options.extras}: a template takes only emissions from a side table. Write it "
            "without problem.extras, and give that key when you run it."
        )
    generators = _with_emissions(system.generators, model.emissions)
    settings = {
        "base_mva": system.settings["base_mva"],
        **{name: getattr(options, name) for name in SWITCHES},
        **{f"emergency_{name}": value for name, value in asdict(options.emergency).items()},
        "objective": text_of_weights(options.objective.weights),
    }
    controls = [row for row in system.controls if row["element"] != "generator"]
    tables = [
        _table(BUSES, "Buses", system.buses),
        _table(BRANCHES, "Branches", system.branches),
        _table(GENERATORS, "Generators", generators),
        _table(FUELS, "Fuels", [row for rows in system.fuels.values() for row in rows]),
        _table(CONTROLS, "Taps and capacitors", controls),
        _outages(system, options),
        settings_table(settings),
    ]
    return Template(tables, _NOTES)


def _with_emissions(generators: Sequence[Row], emissions: Sequence[Emission]) -> list[Row]:
    rows = list(generators)
    for at, *figures in map(astuple, emissions):
        cells = dict(zip(EMISSION_COLUMNS, figures, strict=True))
        rows[at] = replace(rows[at], values={**rows[at].values, **cells})
    return rows


def _table(schema: Schema, title: str, rows: Sequence[Row]) -> Table:
    names = [
        column.name
        for column in schema.columns
        if column.name not in _LEFT_OUT or any(row[column.name] != column.default for row in rows)
    ]
    cells = [[None if row[name] == inf else row[name] for name in names] for row in rows]
    return Table(schema.name, title, names, cells)


def _outages(system: SystemTables, options: OpfOptions) -> Table:
    table = _table(OUTAGES, "Outages", system.outages)
    if tuple(options.outages) == ("table",):
        return table
    chosen = chosen_outages(system.network(), options.outages, options.emergency)
    lost = [outage.branch for outage in chosen if isinstance(outage, Outage)]
    if len(lost) < len(chosen):
        raise InputError(
            "problem.outages: the table of outages lists only branches. Name the generators when "
            "you run the tables, as in problem.outages=[table,generators]."
        )
    rows = [[system.branches[at]["branch"], None, None, None] for at in lost]
    return Table(table.name, table.title, table.columns, rows)
