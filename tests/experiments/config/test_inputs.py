import pytest

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.stored import find_moved_input
from hbmo_experiments.config.typed import build, describe
from hbmo_experiments.jobs.identity import Identity
from hbmo_problems.errors import InputError
from hbmo_tracking.migration import migrated
from support.matpower_files import FIXTURES

CUSTOM = ("problem=opf/custom", f"problem.path={FIXTURES / 'clean.m'}")


def config_of(*arguments):
    return build(JobConfig, compose_tree(Catalogue(), single_values(arguments)))


def search_settings(config):
    return Identity(describe(config), []).settings()


def test_any_path_is_literal_and_its_place_is_no_part_of_the_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "Übersicht (1), neu ${x}.csv"
    config = config_of(*CUSTOM, f"problem.extras={name}")
    assert config.problem.extras == tmp_path / name
    assert search_settings(config) == search_settings(config_of(*CUSTOM, "problem.extras=b.csv"))


def test_side_file_is_found_where_it_moved_with_the_results(tmp_path):
    (tmp_path / "more.csv").touch()
    problem = describe(config_of(*CUSTOM, f"problem.extras={tmp_path}/old/more.csv"))["problem"]
    find_moved_input(problem, f"{tmp_path}/old/out", tmp_path / "out")
    assert problem["extras"] == str(tmp_path / "more.csv")


@pytest.mark.parametrize(
    ("case", "argument"),
    [
        ("opf/case30", "problem.network=case14"),
        ("reconfiguration/baran33", "problem.branch_table=more.csv"),
    ],
)
def test_input_for_a_built_in_case_is_sent_to_the_custom_one(case, argument):
    with pytest.raises(InputError, match=f"Add problem={case.partition('/')[0]}/custom"):
        config_of(f"problem={case}", argument)


def test_job_on_a_matpower_file_is_the_one_that_was_stored_with_fewer_keys(tmp_path):
    tree = describe(config_of(*CUSTOM))
    tree["problem"] = {
        "_target_": "hbmo_problems.opf.settings.CustomCase",
        "emergency_rating_factor": 1.3,
        "emergency_vmin_pu": 0.9,
        "emergency_vmax_pu": 1.1,
        "path": "moved.m",
        "outages": [],
    }
    stored = build(JobConfig, migrated(tree, 1, tmp_path))
    assert search_settings(stored) == search_settings(config_of(*CUSTOM))
