"""Random OpenDSS scripts against OpenDSS itself. Run with `-s`."""

from collections import Counter

from support.random_scripts import check_random_model


def test_each_is_refused_by_name_or_agrees_with_opendss(tmp_path):
    outcomes = Counter(check_random_model(tmp_path / str(seed), seed) for seed in range(1000))
    print(f"\n{dict(outcomes)}")
    assert outcomes["agreed"] >= 400
