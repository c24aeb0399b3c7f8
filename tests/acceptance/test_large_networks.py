"""PGLib's files of up to 14,000 buses, in all that a job does outside its search."""

import resource

import numpy as np
import pytest

from hbmo_problems import BatchPowerFlow
from hbmo_problems.opf.settings import CustomCase
from support.commands import UNTRACKED, hbmo, result_of
from support.pglib_library import BUSES, PUBLISHED, path_of


@pytest.mark.parametrize("name", [name for name in BUSES if BUSES[name] <= 14_000])
def test_every_file_is_read_with_its_published_size(name):
    assert len(CustomCase(path_of(name)).load().model.network.buses.ids) == BUSES[name]


@pytest.mark.filterwarnings("ignore")
def test_a_whole_job_on_the_largest_stays_under_2_gb_and_writes_its_answer_back(tmp_path):
    problem = "problem=opf/custom", f"problem.path={path_of('13659_pegase')}"
    hbmo("run", *problem, "runs=1", UNTRACKED, "output=job", cwd=tmp_path)
    hbmo("report", "job", cwd=tmp_path)
    (run,) = result_of(tmp_path / "job")["runs"]
    assert (run["feasible"], run["verified"]) == (True, True)
    assert run["objective"] <= 1.0001 * PUBLISHED["13659_pegase"]
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"\n{peak_gb:.2f} GB")
    assert peak_gb < 2
    written = BatchPowerFlow(tmp_path / "job/solved.m").solve()
    assert written.cost_usd_per_h[0] == pytest.approx(run["objective"], rel=1e-8)
    vm_pu = np.genfromtxt(tmp_path / "job/solution/buses.csv", delimiter=",", skip_header=1)[:, 1]
    np.testing.assert_allclose(written.vm_pu[0], vm_pu, atol=1e-6)
