"""A plan as tables."""

from collections.abc import Sequence

from hbmo_problems.case import Table
from hbmo_problems.expansion.model import HOURS_PER_YEAR, Candidate, ExpansionModel
from hbmo_problems.expansion.verifier import Stage

_MILLION = 1e6


def tabulate(model: ExpansionModel, stages: Sequence[Stage]) -> list[Table]:
    counted = model.switches.objective == "total"
    return [
        Table(
            "plan",
            "Units added",
            ("stage", *(f"{unit.name} (units)" for unit in model.candidates)),
            [[stage.number, *stage.added] for stage in stages],
        ),
        Table(
            "adequacy",
            "Reserve and reliability",
            (
                "stage",
                "peak_mw",
                "installed_mw",
                "reserve_pct",
                "lolp_pct",
                "unserved_mwh_per_year",
            ),
            [
                [
                    *(stage.number, stage.peak_mw, stage.installed_mw),
                    *(100 * stage.reserve, 100 * stage.lolp, stage.unserved_mwh_per_year),
                ]
                for stage in stages
            ],
        ),
        Table(
            "fuel_shares",
            "Shares of installed capacity",
            ("stage", *(f"{fuel}_pct" for fuel in model.fuels)),
            [[stage.number, *(100 * stage.share(f) for f in model.fuels)] for stage in stages],
        ),
        Table(
            "costs",
            "Present costs" + ("" if counted else " (only investment is in the objective)"),
            ("stage", "investment_million_usd", "operation_million_usd", "salvage_million_usd"),
            [
                [
                    stage.number,
                    stage.investment_usd / _MILLION,
                    stage.operation_usd / _MILLION,
                    stage.salvage_usd / _MILLION,
                ]
                for stage in stages
            ],
        ),
        _generation(stages),
    ]


def _generation(stages: Sequence[Stage]) -> Table:
    rows: list[list[str | float | None]] = [
        [
            stage.number,
            output.unit.name,
            "new" if isinstance(output.unit, Candidate) else "existing",
            output.unit.fuel,
            output.count,
            capacity_mw,
            output.mwh_per_year,
            100 * output.mwh_per_year / (HOURS_PER_YEAR * capacity_mw),
        ]
        for stage in stages
        for output in stage.outputs
        if (capacity_mw := output.count * output.unit.capacity_mw)
    ]
    columns = (
        *("stage", "plant", "kind", "fuel", "units"),
        *("capacity_mw", "energy_mwh_per_year", "capacity_factor_pct"),
    )
    return Table("generation", "Expected generation, in merit order", columns, rows, False)
