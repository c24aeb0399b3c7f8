"""Generators with several fuels, whose cost jumps from one to the next."""

from types import SimpleNamespace

import numpy as np
import pandapower.networks
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.opf.settings import BuiltinCase, CustomCase
from support.matpower_files import FIXTURES
from support.opf_cases import REFERENCE, TWO_FUELS, fuelled_tables
from support.opf_searches import searched, two_fuel_cost

SIDE_HEADER = (
    "kind,element,fuel,min,max,a_usd_per_mw2h,b_usd_per_mwh,c_usd_per_h,d_usd_per_h,e_rad_per_mw\n"
)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return CustomCase(fuelled_tables(tmp_path_factory.mktemp("fuels"))).load()


def side_table(folder, rows):
    (folder / "more.csv").write_text(SIDE_HEADER + rows)
    return folder / "more.csv"


def test_both_solvers_give_the_published_cost(case):
    genes = case.problem.guess(6, np.random.default_rng(0))
    solutions = [case.decode(row) for row in genes]
    expected = two_fuel_cost(SimpleNamespace(gen_p_mw=np.array([s["p_mw"] for s in solutions])))
    assert case.problem.evaluate(genes).objective == pytest.approx(expected, rel=1e-12)
    assert [case.verify(s).objective for s in solutions] == pytest.approx(expected, rel=1e-9)


def test_search_ends_on_the_cheap_side_of_both_jumps_and_names_the_fuels(case):
    result = searched(case, 6000)
    assert (result.verified, result.feasible) == (True, True)
    assert result.objective <= 646.41
    assert result.solution["p_mw"][:2] == pytest.approx([140, 55], abs=1e-3)
    (table,) = (table for table in case.tabulate(result.solution) if table.name == "dispatch")
    assert [row[table.columns.index("fuel")] for row in table.rows] == ["gas", "1", *[None] * 4]


@pytest.mark.parametrize("costs", [(0, 100), (100, 0)])
@pytest.mark.parametrize(("generator", "limits"), [(1, (50, 250)), (2, (20, 80))])
def test_near_an_edge_every_feasible_cost_is_confirmed(tmp_path, generator, limits, costs):
    solution = REFERENCE["ieee30_smooth"]["solution"]
    plain = BuiltinCase("ieee30", False, False, True).load().problem
    genes = plain.encode(solution)[None]
    p_mw = plain.decode(genes[0])["p_mw"][generator - 1]
    rises, feasible = costs[1] > costs[0], []
    for past_mw in (-1e-6, 0, 4e-7, 6e-7, 1e-6, 1.4e-6, 2e-6):
        edge = p_mw - past_mw if rises else p_mw + past_mw
        rows = f"fuel,{generator},,{limits[0]},{edge!r},,2,{costs[0]},,\n"
        rows += f"fuel,{generator},,{edge!r},{limits[1]},,2,{costs[1]},,\n"
        case = BuiltinCase("ieee30", False, False, True, extras=side_table(tmp_path, rows)).load()
        found = case.problem.evaluate(genes)
        if found.violation[0] == 0:
            feasible.append(found.objective[0])
            if past_mw > 0:
                assert case.verify(solution).objective == pytest.approx(feasible[-1], rel=1e-9)
    assert np.subtract(feasible, feasible[0]) == pytest.approx([0, 0, 0, 100])


def test_pieces_hold_each_edge_on_its_cheaper_side(case):
    pieces = case.problem.pieces
    assert pieces.variables[0].tolist() == [[20, 55], [55 + 2e-6, 80]]
    assert 100 * pieces.dependents[0] == pytest.approx(np.array([[50, 140], [140, 200]]))


def test_fuels_replace_a_pandapower_nets_cost_and_each_has_its_own_ripple(tmp_path):
    rows = "fuel,gen 0,,10,120,0,3,0,,\nfuel,gen 0,,120,300,0,4,7,50,0.1\n"
    net = pandapower.networks.case9()
    net.poly_cost[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]] = [1000.0, 0.0, 0.0]
    pandapower.to_json(net, str(tmp_path / "net.json"))
    for valve_points, ripple in ((True, 50 * abs(np.sin(0.1 * 40))), (False, 0)):
        extras = side_table(tmp_path, rows)
        case = CustomCase(tmp_path / "net.json", extras=extras, valve_points=valve_points).load()
        genes = case.problem.guess(1, np.random.default_rng(0))
        genes[0, 0], expected = 160, 2000 + 4 * 160 + 7 + ripple
        assert case.problem.evaluate(genes).objective[0] == pytest.approx(expected, rel=1e-12)
        assert case.verify(case.decode(genes[0])).objective == pytest.approx(expected, rel=1e-12)
        valve_mw = 120 + 10 * np.pi
        assert np.isclose(case.problem.pieces.variables[0], valve_mw).any() == valve_points


def test_generator_with_fuels_needs_no_cost_of_its_own(tmp_path, case):
    path = fuelled_tables(tmp_path) / "generators.csv"
    path.write_text(path.read_text().replace("0.00375,2,0", ",,"))
    assert CustomCase(tmp_path).load().model.units == case.model.units
    path.write_text(path.read_text().replace("0.0625,1,0", ",1,0"))
    with pytest.raises(InputError, match=r"row 4.*a_usd_per_mw2h is empty"):
        CustomCase(tmp_path).load()


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("oil,140", "oil,141", "leaves a gap after"),
        ("oil,140", "oil,139", "overlaps"),
        ("gas,50", "gas,60", "no fuel covers the unit's pmin_mw, 50"),
        ("140,200", "140,190", "no fuel covers the unit's pmax_mw, 200"),
        ("0.005,0.7,55", ",,", "the fuel has no cost"),
        ("0.005,0.7,55", "0.005,cheap,55", "b_usd_per_mwh is 'cheap'"),
        ("2,,55", "2,,80,80,1,1,1\n2,,55", "is no range"),
        ("2,,55", "9,,0,80,1,1,1\n2,,55", "generator 9 is not in generators.csv"),
    ],
)
def test_one_mistake_in_the_table_gives_one_fault(tmp_path, old, new, reason):
    with pytest.raises(InputError) as caught:
        CustomCase(fuelled_tables(tmp_path, TWO_FUELS.replace(old, new))).load()
    (fault,) = caught.value.faults
    assert fault.startswith("fuels.csv, row")
    assert reason in fault


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("fuel,2,,0,40,,1,,,\nfuel,2,,41,999,,2,,,", "leaves a gap after"),
        ("fuel,2,,0,40,,1,,,", "Raise max to it"),
        ("fuel,2,,0,40,,1,,,\nfuel,2,,40,,,2,,,", "a fuel needs max"),
        ("fuel,2,,0,999,,1,,5,", "a fuel needs e_rad_per_mw"),
        ("zone,2,gas,30,40,,,,,", "a zone has no fuel"),
    ],
)
def test_one_mistake_in_a_side_table_gives_one_fault(tmp_path, rows, reason):
    with pytest.raises(InputError) as caught:
        CustomCase(FIXTURES / "clean.m", extras=side_table(tmp_path, rows)).load()
    (fault,) = caught.value.faults
    assert reason in fault


def test_what_fuels_would_hide_is_refused_or_named(tmp_path):
    folder = fuelled_tables(tmp_path / "tables")
    with pytest.raises(InputError, match="generator 1 has fuels in its own tables"):
        CustomCase(folder, extras=side_table(tmp_path, "fuel,1,,50,200,,1,,,")).load()
    (warning,) = (
        CustomCase(folder, extras=side_table(tmp_path, "valve,1,,,,,,,5,0.1")).load().warnings
    )
    assert "the fuels alone price generator 1" in warning
