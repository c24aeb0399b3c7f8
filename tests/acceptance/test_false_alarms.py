"""The chi-square test on many sets of honest, noisy readings. Run with `-s`."""

import numpy as np
from scipy import stats

from support.metered_feeders import fork, noisy_verdicts
from support.opendss_models import load

SETS = 1000


def test_honest_readings_are_rejected_at_the_stated_rate(tmp_path):
    found = list(noisy_verdicts(load(fork(tmp_path)), SETS))
    p_values = np.array([details["fit"]["p_value"] for details in found])
    rejected = {level: int((p_values < level).sum()) for level in (0.1, 0.01, 0.001)}
    cautioned = sum(bool(details["cautions"]) for details in found)
    print(f"\nOf {SETS}: rejected at each level {rejected}, and {cautioned} with a caution")
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert all(stats.binomtest(k, SETS, level).pvalue > 0.01 for level, k in rejected.items())
    # Two tests, each at 1 in 10,000.
    assert cautioned <= stats.binom.ppf(0.99, SETS, 2e-4)
