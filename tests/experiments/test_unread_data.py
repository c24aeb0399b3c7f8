"""A limit that is not read stops a job, so that no answer which breaks it is called verified."""

import pytest

from hbmo_experiments.jobs.plan import plan_jobs
from hbmo_problems.errors import InputError
from support import saved_tables as saved


@pytest.mark.parametrize("name", ["ramps", "# ramps"])
def test_table_of_limits_that_is_not_read_stops_a_job_unless_it_is_a_note_or_ignored(
    tmp_path, name
):
    tables = saved.rows_of(saved.config_for("hydrothermal/cascade4_zones").problem.template())
    saved.save_folder(tmp_path, tables | {name: [["plant", "mw_per_h"], ["H1", 5]]})

    def planned(*keys):
        config = saved.config_for("hydrothermal/custom", f"problem.path={tmp_path}", *keys)
        return plan_jobs([config])[0]

    if name == "ramps":
        with pytest.raises(InputError, match=r"(?s)^ramps\.csv is none.*ignore_unread=true"):
            planned()
        assert planned("ignore_unread=true").warnings[0].startswith("ramps.csv is none")
    else:
        assert planned().warnings == []
