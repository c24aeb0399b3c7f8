"""Sentences for broken limits, as the reference data word them."""

import re


def without_percent(sentences):
    return {re.sub(r" \([^(]*% of [^)]+\)", "", sentence) for sentence in sentences}
