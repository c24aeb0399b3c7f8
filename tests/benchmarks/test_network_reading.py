"""Ten times the network takes about ten times as long to read."""

import time

import pytest

from hbmo_problems.grid.formats import read_network
from support.large_networks import WRITERS


def reading_seconds(path):
    start = time.process_time()
    read_network(path, costs=False)
    return time.process_time() - start


@pytest.mark.parametrize("suffix", WRITERS)
def test_reading_is_linear(tmp_path, suffix):
    paths = {count: tmp_path / f"chain{count}{suffix}" for count in (5_000, 50_000)}
    for count, path in paths.items():
        path.write_bytes(WRITERS[suffix](count))
    small, large = (min(reading_seconds(path) for _ in range(2)) for path in paths.values())
    print(f"\n{suffix}: {small:.3f} s and {large:.3f} s, a ratio of {large / small:.1f}")
    assert large / small < 15
