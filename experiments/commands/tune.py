"""`hbmo tune`."""

from argparse import Namespace
from dataclasses import replace

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.given import Given
from hbmo_experiments.jobs.output import claimed
from hbmo_experiments.jobs.session import Outcome
from hbmo_experiments.tuning.composition import compose_study
from hbmo_experiments.tuning.placing import check_place
from hbmo_experiments.tuning.plan import StudyPlan, plan_study
from hbmo_tracking.folder import yaml_text
from hbmo_tracking.study import StudyFolder


def main(options: Namespace) -> int:
    if not options.cfg:
        return launch(options, Given()).status
    print(yaml_text(_plan(options, Given()).tree()), end="")
    return 0


def launch(options: Namespace, given: Given) -> Outcome:
    plan = _plan(options, given)
    # Optuna takes a second to import, which a refusal need not wait for.
    from hbmo_experiments.tuning.study import check_can_start, run_study

    check_can_start(plan)
    with claimed(plan.config.output, plan.plans, sweep=False, suffix="tuning") as root:
        check_place(StudyFolder(root), plan)
        plans = [each.kept_in(root, given) for each in plan.plans]
        kept = replace(plan, config=given.kept_in(root, plan.config), plans=plans)
        return run_study(StudyFolder(root), kept)


def _plan(options: Namespace, given: Given) -> StudyPlan:
    return plan_study(compose_study(Catalogue(options.config_dir), options.overrides, given.values))
