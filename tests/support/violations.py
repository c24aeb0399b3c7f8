"""Broken limits as other solvers give them: in plain sentences, and as a plain sum."""

import re
from unittest.mock import patch


def summed_excess(problem, genes):
    """The violation, without what each broken outage adds to it."""
    with patch("hbmo_problems.opf.search.sparse._BROKEN", 0.0):
        return problem.evaluate(genes).violation


def without_percent(sentences):
    return {re.sub(r" \([^(]*% of [^)]+\)", "", sentence) for sentence in sentences}
