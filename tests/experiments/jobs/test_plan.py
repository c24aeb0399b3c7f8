import pytest

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import plan_jobs


@pytest.mark.parametrize(("evaluations", "warned"), [(1000, True), (1002, False)])
def test_a_budget_that_the_first_colonies_use_up_gets_a_warning(evaluations, warned):
    values = {"algorithm": "eskandari", "islands.count": 2, "budget.evaluations": evaluations}
    (plan,) = plan_jobs([build(JobConfig, compose_tree(Catalogue(), values))])
    assert any("no bee ever mates" in warning for warning in plan.warnings) == warned
