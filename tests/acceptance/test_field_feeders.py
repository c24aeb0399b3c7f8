"""The field's nets on which a wrong reconfiguration was once called feasible."""

import json

import pandapower as pp
import pytest

from hbmo_problems.reconfiguration.settings import CustomCase
from support.made_feeders import searched
from support.random_nets import written
from support.reference_data import reference_path

FIELD = reference_path("inputs/field")


def solved(name):
    case = CustomCase(FIELD / f"{name}.json").load()
    solution = case.decode(searched(case, 2000).genes)
    return case.verify(solution), written(case, solution)


def test_the_nets_own_lowest_voltage_holds():
    solution = json.loads((FIELD / "planned_line_low.json").read_text())
    verdict = CustomCase(FIELD / "planned_line.json").load().verify(solution)
    assert "0.9356" in verdict.violations[0]


def test_a_tie_between_unlike_vector_groups_never_closes_live():
    verdict, _ = solved("unlike_groups")
    steps = [(step["action"], step["branch"]) for step in verdict.details["switching"]]
    assert steps == [("open", 2), ("close", 4)]


def test_enforced_limits_give_the_loss_of_runpp():
    verdict, net = solved("enforced_limits")
    pp.runpp(net, numba=False)
    loss_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert verdict.objective == pytest.approx(1000 * loss_mw, abs=1e-3)
