from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.folders import place_sweep
from hbmo_experiments.jobs.plan import plan_jobs


def test_folders_are_named_by_a_key_that_the_first_job_lacks(tmp_path):
    trees = [
        compose_tree(Catalogue(), {"problem.objective": objective})
        for objective in ("cost", "loss", "voltage_deviation")
    ]
    plans = plan_jobs(build(JobConfig, tree) for tree in trees)
    names = [folder.path.name for _, folder in place_sweep(tmp_path, plans).jobs]
    assert names[1].endswith("objective-loss")
    assert names[2].endswith("objective-voltage_deviation")
