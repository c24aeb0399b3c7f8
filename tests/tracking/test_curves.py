from hypothesis import given
from hypothesis import strategies as st

from hbmo_tracking.export.curves import thinned
from hbmo_tracking.records import Point


@given(st.sets(st.integers(1, 3000), min_size=1, max_size=200), st.integers(1, 3000))
def test_what_is_sent_midway_begins_what_is_sent_at_the_end(steps, midway):
    curve = [Point(step, -step, 0.0) for step in sorted(steps)]
    early = thinned([p for p in curve if p.evaluations <= midway], midway, finished=False)
    whole = thinned(curve, 3000, finished=True)
    assert whole[: len(early)] == early
    assert whole[-1] == (3000, -max(steps), 0.0)


def test_long_curve_is_thinned():
    curve = [Point(step, -step, 0.0) for step in range(1, 100_000)]
    assert len(thinned(curve, 100_000, finished=True)) < 250
