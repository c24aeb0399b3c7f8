import csv
import pickle
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from hbmo.user_code import CodeError, UserCode
from hbmo_experiments.config.typed import describe
from hbmo_experiments.references import find_reference
from hbmo_problems import InputError
from hbmo_problems.case import Case
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.opf.inputs import OpfOptions
from hbmo_problems.opf.inputs.objective import weights_of_text
from hbmo_problems.opf.model import Objective
from hbmo_problems.opf.settings import PARTS, BuiltinCase, CustomCase, case_of_source
from support.full_space_opf import least
from support.matpower_files import FIXTURES
from support.opf_nets import mixed_net
from support.opf_searches import searched
from support.searches import config_of

NETWORK = FIXTURES / "clean.m"
HEADER = "kind,element,alpha_t_per_h,beta_t_per_mwh,gamma_t_per_mw2h,zeta_t_per_h,lambda_per_mw\n"
ROWS = "emission,1,0.04,-5e-4,6e-6,2e-4,0.028\nemission,2,,0.001,,,\n"
ALL = {"cost": 1, "loss": 20, "voltage_deviation": 100, "emissions": 1000}
QUANTITIES = (
    *("vm_pu", "va_degree", "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "s_mva", "i_ka"),
    *("gen_p_mw", "gen_q_mvar", "loss_mw", "cost_usd_per_h"),
)


def builtin(**keys):
    return BuiltinCase("ieee30", valve_points=True, zones=True, ratings=True, **keys)


def side_table(folder, rows=ROWS):
    (folder / "side.csv").write_text(HEADER + rows)
    return folder / "side.csv"


def guesses(case, count=11):
    return case.problem.guess(count, np.random.default_rng(0))


def written(template, folder):
    folder.mkdir()
    for table in template.tables:
        with (folder / f"{table.name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([table.columns, *table.rows])
    return folder


def test_weighted_parts_agree_with_pandapower_and_reach_details_and_tables(tmp_path):
    case = builtin(objective=ALL, extras=side_table(tmp_path)).load()
    genes = guesses(case, 1)
    solution = case.decode(genes[0])
    verdict, (first, second, *_) = case.verify(solution), solution["p_mw"]
    assert verdict.objective == pytest.approx(case.problem.evaluate(genes).objective[0], rel=1e-9)
    emitted = 0.04 - 5e-4 * first + 6e-6 * first**2 + 2e-4 * np.exp(0.028 * first) + 0.001 * second
    assert verdict.details["emissions_t_per_h"] == pytest.approx(emitted)
    assert verdict.details["loss_mw"] == pytest.approx(sum(solution["p_mw"]) - 283.4)
    assert verdict.details["cost_usd_per_h"] == builtin().load().verify(solution).objective
    tables = {table.name: table for table in case.tabulate(solution)}
    loads = [row[1] for row in tables["buses"].rows if row[0] not in (1, 2, 5, 8, 11, 13)]
    assert verdict.details["voltage_deviation_pu"] == pytest.approx(sum(abs(1 - v) for v in loads))
    assert sum(row[-1] for row in tables["objective"].rows) == pytest.approx(verdict.objective)
    assert case.objective_label == (
        "cost ($/h) + 20 loss (MW) + 100 voltage deviation (pu) + 1000 emissions (t/h)"
    )
    assert "no emissions are given for generator 3," in case.warnings[0]
    case.draw(solution, figure := Figure())
    assert figure.get_suptitle().startswith(case.objective_label)


def test_a_row_depends_on_no_other_even_after_travelling(tmp_path):
    limit = UserCode(band)
    problem = builtin(objective=ALL, extras=side_table(tmp_path), constraints=limit).load().problem
    genes = problem.guess(11, np.random.default_rng(0))
    genes[0, 0] = -1e5
    together, travelled = problem.evaluate_in_detail(genes), pickle.loads(pickle.dumps(problem))
    assert together.objective[0] == np.inf
    assert problem.evaluate(genes).violation.tolist() == together.violation.tolist()
    fresh = builtin(objective=ALL, extras=side_table(tmp_path), constraints=limit).load().problem
    for row in range(len(genes)):
        for each in (fresh, travelled):
            alone = each.evaluate_in_detail(genes[[row]])
            for name in ("objective", "violation", "constraints", "hinges"):
                assert getattr(alone, name)[0].tolist() == getattr(together, name)[row].tolist()


def test_kinks_of_the_cost_count_only_while_the_cost_does():
    plain, weighted, loss = (
        builtin(objective=o).load().problem.pieces for o in (None, {"cost": 2, "loss": 5}, "loss")
    )
    zones_alone = replace(builtin(), valve_points=False).load().problem.pieces
    assert repr(weighted) == repr(plain) != repr(loss) == repr(zones_alone)


def test_search_ends_on_the_corners_of_the_voltage_deviation():
    settings = BuiltinCase("ieee30", False, False, True, objective="voltage_deviation")
    model = replace(settings.load().model, taps=(), capacitors=())
    result = searched(Case(PARTS, model, ""), 600)
    assert result.feasible
    assert result.verified
    assert result.objective == pytest.approx(least(model.network, deviation_weight=1), rel=1e-5)


def band(batch):
    assert batch.converged.all()
    assert len(batch)
    return {"high": batch.vm_pu - 1.1, "second": 60 - batch.gen_p_mw[:, batch.generator(2)]}


def test_users_constraint_is_followed_to_its_edge_and_named():
    case = BuiltinCase("ieee30", False, False, True, constraints=UserCode(band)).load()
    result = searched(case, 600)
    assert result.feasible
    assert result.verified
    assert result.solution["p_mw"][1] == pytest.approx(60, abs=1e-5)
    assert "constraint second at 0" in result.details["binding"]
    result.solution["p_mw"][1] = 58
    assert "constraint second 2 is above 0 by 2" in case.verify(result.solution).violations


def test_users_function_sees_the_same_batch_from_both_solvers():
    seen = []
    objective = Objective({}, (UserCode(lambda batch: seen.append(batch) or batch.loss_mw),))
    case = case_of_source(source_of_net(mixed_net(), costs=True), OpfOptions(objective=objective))
    genes = guesses(case, 3)
    case.problem.evaluate(genes)
    case.verify(case.decode(genes[2]))
    ours, theirs = seen
    assert (len(ours), len(theirs), ours.buses) == (3, 1, tuple(mixed_net().bus.index))
    for name in QUANTITIES:
        np.testing.assert_allclose(getattr(ours, name)[2], getattr(theirs, name)[0], atol=1e-5)


@pytest.mark.parametrize("key", ["term", "constraints"])
def test_nan_makes_a_candidate_infeasible(key):
    case = CustomCase(NETWORK, **{key: UserCode(lambda batch: np.nan * batch.loss_mw)}).load()
    result = searched(case, 40)
    assert (result.feasible, result.verified, result.nan_rows) == (False, True, 40)
    assert any("<lambda> is nan" in sentence for sentence in result.violations)
    assert case.tabulate(result.solution)


@pytest.mark.parametrize(
    ("key", "function", "message"),
    [
        ("term", lambda batch: batch.loss_mw.sum(), r"shape \(\). It must return shape \(11,\)"),
        ("objective", lambda batch: batch.vm_pu, "Is axis=1 missing"),
        ("term", lambda batch: None, "must be real numbers"),
        ("term", lambda batch: batch.voltage, "raised AttributeError"),
        ("term", lambda batch: batch.bus(99), "no bus 99"),
        ("term", lambda batch, weight: 0, "must take one argument"),
        ("constraints", lambda batch: batch.vm_pu < 1.1, "returned true and false"),
        ("constraints", lambda batch: batch.vm_pu.T, "np.column_stack"),
    ],
)
def test_faulty_function_is_named_with_its_line(key, function, message):
    def evaluate():
        case = CustomCase(NETWORK, **{key: UserCode(function)}).load()
        case.problem.evaluate(guesses(case))

    with pytest.raises(CodeError, match=rf"test_objectives.py, line \d+: .*{message}"):
        evaluate()


def test_template_carries_the_objective_and_the_emissions(tmp_path):
    settings = builtin(objective=ALL | {"loss": 0.1}, extras=side_table(tmp_path))
    folder = written(settings.template(), tmp_path / "mine")
    case, again = settings.load(), CustomCase(folder).load()
    scores = (each.problem.evaluate(guesses(case)).objective.tolist() for each in (case, again))
    assert next(scores) == next(scores)
    assert CustomCase(folder, objective="cost").load().objective_label == "cost ($/h)"
    with pytest.raises(InputError, match="never name code"):
        builtin(term=UserCode(band)).template()


def test_network_without_costs_serves_any_other_objective(tmp_path):
    (tmp_path / "bare.m").write_text(NETWORK.read_text() + "\nmpc.gencost = [];\n")
    template = builtin().template()
    tables = [
        replace(t, columns=t.columns[:6], rows=[row[:6] for row in t.rows])
        if t.name == "generators"
        else t
        for t in template.tables
    ]
    for path in (tmp_path / "bare.m", written(replace(template, tables=tables), tmp_path / "t")):
        with pytest.raises(InputError, match=r"no costs.*problem.objective=loss"):
            CustomCase(path).load()
        case = CustomCase(path, objective="loss").load()
        result = searched(case, 300)
        assert result.feasible
        assert result.verified
        assert "cost_usd_per_h" not in result.details
        assert case.tabulate(result.solution)
        assert case.solved_files(result.solution)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("emission,1,,,,,\n", "an emission needs one or more of"),
        ("emission,1,4,-5,6,2e-4,2.857\n", "take P in per unit"),
        ("emission,1,4,,,2e-4,\n", "without lambda_per_mw"),
        ("emission,1,4,,,,\nemission,1,5,,,,\n", "has an emission already"),
        (None, "no generator has coefficients"),
    ],
)
def test_unusable_emissions_are_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        builtin(objective="emissions", extras=rows and side_table(tmp_path, rows)).load()


@pytest.mark.parametrize(
    ("keys", "stored"),
    [
        (["problem.objective={cost:1,loss:0}"], None),
        (["problem.objectives=[loss_mw]"], "loss"),
        (["problem.objectives=[loss,cost]"], {"cost": 1, "loss": 1}),
        (["problem.objective.loss=20", "problem.objective.cost=1"], {"cost": 1, "loss": 20}),
    ],
)
def test_an_objective_has_one_stored_form_and_only_cost_a_reference(keys, stored):
    tree = describe(config_of("ieee30_smooth", tuple(keys)))["problem"]
    assert (tree["objective"], tree["objectives"]) == (stored, None)
    assert (find_reference(tree) is None) == (stored is not None)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("los", "Did you mean loss"),
        ("{cost:1,loss:-2}", "0 or more"),
        ("{cost:0}", "no part a weight"),
        ("[loss,loss_mw]", "twice"),
        ("loss:20", "needs braces"),
        ("{loss:high}", "each entry a number"),
    ],
)
def test_wrong_objective_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        config_of("ieee30_smooth", (f"problem.objective={value}",))


def test_weights_in_a_cell_may_be_written_as_people_do():
    for text in ("cost:1 loss:0.5", "{cost: 1, loss: 0.5}", "Loss = 0,5; cost"):
        assert weights_of_text(text) == {"cost": 1, "loss": 0.5}
    with pytest.raises(ValueError, match="thousands"):
        weights_of_text("loss:1,000")
