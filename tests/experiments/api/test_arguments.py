"""What `run` refuses, before it starts or writes anything."""

import subprocess
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

from hbmo_experiments import InputError, run


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((), {"rusn": 2}, "There is no key rusn. Did you mean runs?"),
        ((), {"runs": 2.5}, "runs is 2.5, but must be a whole number"),
        ((), {"runs": True}, "runs is true"),
        ((), {"budget": 500}, "budget takes no value of its own"),
        ((), {"algorithm": ["hbmo", "de"]}, "give sweep={'algorithm': [...]}"),
        ((), {"sweep": {"algorithm": "de"}}, "algorithm needs a list"),
        ((), {"sweep": {"seed": []}}, "seed needs a list"),
        ((), {"sweep": ["seed"]}, "sweep must map keys"),
        ((), {"net": "case14"}, "net is a str, but must be a pandapower net"),
        ((), {"problem": {"extras": pd.DataFrame()}}, "Save a table as a file"),
        ((), {"config_dir": "nowhere"}, "there is no folder"),
        (("seed=1,2",), {}, "Add -m to sweep"),
        (("--config-dir",), {}, "expected one argument"),
        (("--help",), {}, "--help runs no job"),
        (("report", "out"), {}, "Give `hbmo report` to a shell"),
        (("resume", "nowhere"), {}, "There is no folder"),
        (("tune",), {"sweep": {"seed": [1, 2]}}, "tune takes no sweep"),
        (("tune",), {"experiment": "main_cases"}, "A study takes no experiment"),
        (("reproduce",), {"paper": "opf", "algorithm": "de"}, "the paper's to set"),
        ((3,), {}, "not int"),
    ],
)
def test_a_mistake_is_an_input_error_with_its_cure(arguments, keywords, message):
    with pytest.raises(InputError) as raised:
        run(*arguments, **keywords)
    assert message in str(raised.value)
    assert not list(Path().iterdir())


def test_a_fault_in_a_net_names_the_net_and_no_temporary_file():
    net = pp.create_empty_network(name="west")
    with pytest.raises(InputError, match="A net needs problem='opf/custom'"):
        run(net=net)
    with pytest.raises(InputError, match=r"^the net west") as raised:
        run(problem="opf/custom", net=net)
    assert ".json" not in str(raised.value)


def test_importing_the_package_brings_in_no_library():
    code = "import sys, hbmo_experiments; print({'numpy', 'hydra', 'ray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
