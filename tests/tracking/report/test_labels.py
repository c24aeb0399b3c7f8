import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_tracking.records import dotted
from hbmo_tracking.report.labels import distinct_labels


def labels_of(*algorithms):
    settings = [dict(dotted(algorithm, "algorithm")) for algorithm in algorithms]
    return distinct_labels(["a"] * len(settings), settings)


def crew(**workers):
    parts = {name: {"_target_": f"m.{name}", "steps": steps} for name, steps in workers.items()}
    return {"nursing": {"workers": parts}}


@pytest.mark.parametrize(
    ("algorithms", "expected"),
    [
        ([{"flight": {"speed": s}} for s in (1.0, 2.345678)], ["speed=1", "speed=2.346"]),
        ([{"rate": r} for r in (0.12341, 0.12342)], ["rate=0.12341", "rate=0.12342"]),
        ([crew(sqp=n, bfgs=9) for n in (1, 2)], ["sqp.steps=1", "sqp.steps=2"]),
        ([crew(sqp=1, bfgs=1), crew(sqp=1), crew(bfgs=1)], ["", "no bfgs", "no sqp"]),
        (
            [{"feeding": None}, {"feeding": {"_target_": "m.Jelly", "dose": 1}}],
            ["no feeding", "with feeding"],
        ),
        (
            [{"flight": {"_target_": "m.Far", "x": 1}}, {"flight": {"_target_": "m.Near"}}],
            ["flight=Far", "flight=Near"],
        ),
        ([{"args": {}}, {"args": {"sigma": 2}}], ["", "sigma=2"]),
    ],
)
def test_a_label_says_no_more_than_tells_namesakes_apart(algorithms, expected):
    assert labels_of(*algorithms) == [f"a ({text})" if text else "a" for text in expected]


def test_a_hash_of_code_is_in_a_label_only_where_it_is_needed():
    targets = [f"m:A@{'0' * 12}", f"m:B@{'0' * 12}", f"m:B@{'1' * 12}"]
    labels = labels_of(*({"target": target} for target in targets))
    assert labels == [f"a ({target})" for target in ("m:A", *targets[1:])]


KEYS = st.sampled_from(["size", "flight.size", "flight._target_", "args.x", "target"])
VALUES = st.sampled_from([None, 1, 1.0, 1 + 1e-12, "1", [1], "m.A", "n.A"])


@given(st.lists(st.dictionaries(KEYS, VALUES), min_size=1, max_size=6))
def test_no_two_share_a_label(settings):
    assert len(set(distinct_labels(["a"] * len(settings), settings))) == len(settings)


def test_a_front_is_told_from_its_namesake_by_its_objectives_alone():
    plain = {"tradeoffs": None, "reference_point": None}
    front = {"tradeoffs": ["cost", "loss"], "reference_point": [900, 9]}
    assert distinct_labels(["a", "a"], [plain, front]) == ["a", "a (front of cost, loss)"]
    wider = front | {"reference_point": [950, 9]}
    assert "reference_point=[950, 9]" in distinct_labels(["a", "a"], [front, wider])[1]
