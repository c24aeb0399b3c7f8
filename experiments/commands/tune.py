"""`hbmo tune`."""

from argparse import Namespace

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.jobs.output import claimed
from hbmo_experiments.tuning.composition import compose_study
from hbmo_experiments.tuning.placing import check_place
from hbmo_experiments.tuning.plan import plan_study
from hbmo_tracking.folder import yaml_text
from hbmo_tracking.study import StudyFolder


def main(options: Namespace) -> int:
    plan = plan_study(compose_study(Catalogue(options.config_dir), options.overrides))
    if options.cfg:
        print(yaml_text(plan.tree()), end="")
        return 0
    # Optuna takes a second to import, which a refusal need not wait for.
    from hbmo_experiments.tuning.study import check_can_start, run_study

    check_can_start(plan)
    with claimed(plan.config.output, plan.plans, sweep=False, suffix="tuning") as root:
        check_place(StudyFolder(root), plan)
        return run_study(StudyFolder(root), plan)
