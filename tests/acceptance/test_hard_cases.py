"""The default algorithm on the field's hard cases, on seeds that it was not tuned on."""

import re
import subprocess
import sys
from statistics import median

import pytest

from support.hard_cases import attempts, forty_units_on_two_buses, keys_of
from support.reference_data import reference_path
from support.searches import FRESH_SEEDS

SINHA40 = 121_412.5355
# The references have four decimals.
ROUNDING = 1e-4


def objectives(name, keys, evaluations=None, seeds=FRESH_SEEDS):
    """Sorted, with the median CPU seconds."""
    results, seconds = attempts(keys, seeds, evaluations)
    found = sorted(result.objective for result in results)
    if evaluations:
        assert all(result.candidates <= evaluations for result in results)
    assert max(seconds) < 60
    print(
        f"\n{name}: {results[0].evaluations:,} evaluations, {results[0].candidates:,} candidates, "
        f"{median(seconds):.2f} s; best {found[0]:.4f}, median {median(found):.4f}, "
        f"worst {found[-1]:.4f}"
    )
    return found, median(seconds)


def baseline_seconds(name, tries):
    script = reference_path("baselines/feeder_annealing.py")
    folder = reference_path(f"cases/reconfiguration/{name}")
    # Its first seed's time holds the compiling.
    output = subprocess.check_output([sys.executable, script, folder, tries, "2"], text=True)
    print(output.rpartition("[")[0])
    return float(re.findall(r"in ([\d.]+) s", output)[-1])


@pytest.mark.parametrize(
    ("name", "evaluations", "highest", "fewest"),
    [
        ("dispatch/sinha13", 50_000, 17_963.8292 + ROUNDING, 20),
        ("dispatch/sinha40", 150_000, SINHA40 * (1 + 1e-5), 11),
        ("dispatch/sinha40", None, SINHA40 + ROUNDING, 18),
        ("dispatch/gaing15", None, 32_704.4501 * (1 + 1e-5), 18),
        ("dispatch/chiang10", None, 623.8266 * (1 + 1e-5), 18),
        ("dispatch/day5", None, 43_098, 18),
        ("dispatch/day10", None, 1_016_276 * (1 + 1e-4), 11),
        ("opf/biswas30", None, 800.4111 * (1 + 1e-5), 18),
        ("opf/biswas57", None, 41_666.008 * (1 + 1e-5), 18),
        ("opf/biswas118", None, 134_928.98 * (1 + 1e-5), 18),
        ("reconfiguration/su84", None, 469.8775 * (1 + 1e-5), 18),
    ],
)
def test_most_runs_reach_the_known_value(name, evaluations, highest, fewest):
    found, _ = objectives(name, keys_of(name), evaluations)
    reached = sum(value <= highest for value in found)
    print(f"{reached} of {len(found)} at or below {highest:.4f}")
    assert reached >= fewest


def test_forty_units_are_solved_as_a_power_flow_too(tmp_path):
    found, _ = objectives("two buses", forty_units_on_two_buses(tmp_path), 150_000)
    assert median(found) <= SINHA40 * (1 + 1e-4)


def test_record_of_the_415_bus_feeder_is_reached_in_good_time():
    found, seconds = objectives("ramirez415", keys_of("reconfiguration/ramirez415"))
    reached = sum(value <= 581.5495 + ROUNDING for value in found)
    print(f"{reached} of {len(found)} at the record")
    assert seconds <= 5 * baseline_seconds("ramirez415", "1e7")
    assert reached >= 18


def test_record_of_the_district_is_beaten_in_good_time():
    found, seconds = objectives("district4150", keys_of("district4150"), seeds=FRESH_SEEDS[:5])
    assert seconds <= 2 * baseline_seconds("district4150", "1e8")
    assert median(found) < 5_429.95
