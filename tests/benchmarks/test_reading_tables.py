"""Ten times the tables take about ten times as long to read, and to make ready for a search."""

import time

import pytest

from hbmo_problems.hydrothermal.settings import CustomCase
from support.large_tables import made_template, written


def seconds_to_read(path):
    began = time.process_time()
    CustomCase(path).load()
    return time.process_time() - began


@pytest.mark.parametrize("suffix", ["", ".xlsx"])
@pytest.mark.parametrize(
    "sizes",
    [((4, 500), (4, 5000)), ((200, 10), (2000, 10)), ((11, 168), (110, 168))],
    ids=["hours", "plants", "week"],
)
def test_reading_is_linear(tmp_path, sizes, suffix):
    paths = [
        written(made_template(*size), tmp_path / f"{place}{suffix}")
        for place, size in enumerate(sizes)
    ]
    rounds = [[seconds_to_read(path) for path in paths] for _ in range(3)]
    small, large = map(min, zip(*rounds, strict=True))
    print(
        f"\n{sizes} {suffix or 'CSV'}: {small:.3f} s and {large:.3f} s, {large / small:.1f} times"
    )
    assert large / small < 15
