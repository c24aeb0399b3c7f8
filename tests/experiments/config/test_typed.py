import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import build, describe, flattened
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import yaml_text
from support.contract import ALGORITHMS

CATALOGUE = Catalogue()


def config_of(*arguments):
    return build(JobConfig, compose_tree(CATALOGUE, single_values(arguments)))


@pytest.mark.parametrize("name", ALGORITHMS)
def test_saved_config_builds_the_same_job(name):
    config = config_of(f"algorithm={name}", "budget.target=1e-5")
    assert build(JobConfig, yaml.safe_load(yaml_text(describe(config)))) == config


def test_another_operator_does_not_inherit_the_old_ones_settings():
    target = "hbmo.operators.replacement.KeepBest"
    tree = describe(config_of(f"algorithm.replacement._target_={target}"))
    assert tree["algorithm"]["replacement"] == {"_target_": target}


@given(st.text(st.characters(exclude_categories=["C"], exclude_characters="/'\""), max_size=30))
def test_any_file_name_is_taken_literally(name):
    config = config_of("problem=opf/custom", f"problem.path=a{name}.m")
    assert config.problem.path.name == f"a{name}.m"


@given(st.data(), st.text("0123456789.-e[]{}:,$'a(\\ ", max_size=6))
def test_any_value_of_any_key_builds_a_job_that_can_be_stored_or_is_refused_by_name(data, text):
    keys = [key for key, _ in flattened(describe(config_of()))]
    key = data.draw(st.sampled_from(keys + [key.rpartition(".")[0] for key in keys]))
    try:
        config = config_of(f"{key}={text}")
    except InputError as error:
        faults = error.faults
    else:
        faults = ()
        assert build(JobConfig, describe(config)) == config
    for fault in faults:
        assert key.partition(".")[0] in fault
        assert "\0" not in fault
