"""A stored job is still the one that its command describes, unless the meaning has changed."""

import pytest
import yaml

from hbmo_experiments.config.typed import describe
from hbmo_problems.opf.settings import CustomCase
from hbmo_tracking.migration import migrated
from support.commands import TESTS

STORED = TESTS / "fixtures/format_1_results/outage"
OLD_OUTAGES = {"common_mode": True, "winding_outages": True}
LIMITS = {"emergency_rating_factor": 1.3, "emergency_vmin_pu": 0.9, "emergency_vmax_pu": 1.1}
UNSET = dict.fromkeys(LIMITS)


@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        ({}, {"outages": ("line_0",), **OLD_OUTAGES}),
        ({"outages": 0}, {"outages": 0, **OLD_OUTAGES}),
        ({"outages": []}, {}),
        ({"path": "/gone/case.m", "outages": []}, {}),
        ({"path": "/gone/case.m", "outages": "all"}, {"outages": "all"}),
        (
            {"path": "/gone/case.mat", "outages": [1], "emergency_vmin_pu": 0.85},
            {"outages": (1,), "emergency_vmin_pu": 0.85},
        ),
        (
            {"path": None, "network": "case14", "outages": "all", **UNSET},
            {"network": "case14", "outages": "all", **OLD_OUTAGES},
        ),
        # These were given, and win over the workbook's own settings and outages.
        ({"path": "/gone/tables.xlsx", "outages": []}, {"outages": (), **LIMITS}),
    ],
)
def test_format_1_config_becomes_that_of_its_keys(stored, keys):
    config = yaml.safe_load((STORED / "config.yaml").read_bytes())
    config["problem"] |= stored
    problem = migrated(config, 1, STORED)["problem"]
    del problem["_target_"]
    unset = describe(CustomCase())
    assert unset | problem | {"path": None} == describe(CustomCase(**keys))
