import io

import numpy as np
import pytest
from matplotlib.figure import Figure

from support.opf_cases import REFERENCE, builtin_case, fixture_case

NAME = "ieee30_valve_zones"
BEST, PRINTED = REFERENCE[NAME]["solution"], REFERENCE[NAME]["paper"]["solution"]
DIVERGING = BEST | {"p_mw": [0, 20, 15, 10, 10, 5000]}


def tables_of(case, solution):
    return {
        table.name: [dict(zip(table.columns, row, strict=True)) for row in table.rows]
        for table in case.tabulate(solution)
    }


def total(rows, column):
    return sum(row[column] or 0 for row in rows)


def drawn(case, solution):
    figure = Figure(layout="constrained")
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def marked_broken(axes):
    return [x for line in axes.lines if line.get_label() == "broken" for x in line.get_xdata()]


def test_tables_add_up():
    tables = tables_of(builtin_case(NAME), BEST)
    loss_mw = total(tables["branches"], "loss_mw")
    assert total(tables["dispatch"], "p_mw") == pytest.approx(283.4 + loss_mw)
    assert total(tables["buses"], "generation_mw") == pytest.approx(283.4 + loss_mw)
    assert total(tables["dispatch"], "cost_usd_per_h") == pytest.approx(837.632485)
    assert [row["value"] for row in tables["settings"]] == [1.05, 1.0, 1.04, 0.98, 20, 13]
    assert tables["branches"][0]["loading_pct"] == pytest.approx(100)
    assert tables["limits"][0]["quantity"] == "branch 1 (1-2) MVA"


def test_dispatch_shows_the_loss_and_counts_the_mvar_of_a_shared_bus_once():
    case = fixture_case("shared_buses")
    solution = case.decode((case.problem.space.lower + case.problem.space.upper) / 2)
    tables = tables_of(case, solution)
    shown = [row["bus_mvar"] for row in tables["dispatch"] if row["bus_mvar"] is not None]
    assert sum(shown) == pytest.approx(total(tables["buses"], "generation_mvar"))
    assert f"{total(tables['branches'], 'loss_mw'):.4f} MW" in case.tabulate(solution)[0].title


def test_value_past_its_limit_within_tolerance_is_shown_at_the_limit():
    solution = BEST | {"vm_pu": [*BEST["vm_pu"]]}
    case = builtin_case(NAME)
    vmax_pu = case.model.network.buses.vmax_pu[0]
    solution["vm_pu"][0] = vmax_pu + 9e-7
    rows = [row for row in tables_of(case, solution)["limits"] if "bus 1 " in row["quantity"]]
    assert (vmax_pu, "binds") in [(row["value"], row["state"]) for row in rows]


def test_broken_limits_lead_their_table_worst_first():
    rows = tables_of(builtin_case(NAME), PRINTED)["limits"]
    states, percent = [row["state"] for row in rows], [row["excess_pct"] for row in rows[:4]]
    assert percent == sorted(percent, reverse=True)
    assert percent[0] == pytest.approx(100 * abs(rows[0]["value"] / rows[0]["limit"] - 1))
    assert states[:4] == ["broken"] * 4
    assert "broken" not in states[4:]


def test_plot_marks_the_overloaded_branches():
    figure = drawn(builtin_case(NAME), PRINTED)
    assert [marked_broken(axes) for axes in figure.axes] == [[], [], [0, 9]]


def test_solution_with_no_power_flow_shows_its_set_points_alone():
    tables = tables_of(builtin_case(NAME), DIVERGING)
    assert list(tables) == ["dispatch", "settings", "limits", "cure"]
    assert tables["dispatch"][0]["p_mw"] is None
    (dispatch,) = drawn(builtin_case(NAME), DIVERGING).axes
    assert marked_broken(dispatch) == [5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["no_limits", "out_of_service"])
def test_absent_limits_and_elements_leave_no_infinity_in_view(name):
    case = fixture_case(name)
    solution = case.decode((case.problem.space.lower + case.problem.space.upper) / 2)
    cells = [cell for table in case.tabulate(solution) for row in table.rows for cell in row]
    assert np.isfinite([cell for cell in cells if isinstance(cell, float)]).all()
    assert drawn(case, solution).axes[1].get_ylim()[0] > 0.5
