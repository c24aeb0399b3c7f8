import pickle
from math import inf

from hbmo_problems.case import Verdict, broken_limit, inside_zone


def test_a_verdict_puts_the_worst_first_and_no_trifle_at_a_limit_of_zero_before_it():
    (hourly,) = broken_limit("bus 3 pu", 0.9, 0.95, 1.05, 1e-6)
    sentences = (
        *broken_limit("condenser MW", 0.0002, 0, 0, 1e-4),
        *broken_limit("generator MVAr", -0.0002, 0, 50, 1e-4),
        hourly + " in hour 2",
        *inside_zone("generator MW", 54, 40, 60, 1e-4),
        *broken_limit("transformer MVA", 306, -inf, 100, 1e-4),
        "nothing supplies bus 7",
    )
    assert Verdict(None, pickle.loads(pickle.dumps(sentences))).violations == (
        "nothing supplies bus 7",
        "transformer MVA 306 is above 100 by 206 (206% of the limit)",
        "generator MW 54 is inside the prohibited zone 40 to 60 by 6 (10% of the limit)",
        "bus 3 pu 0.9 is below 0.95 by 0.05 (5.26% of the limit) in hour 2",
        "generator MVAr -0.0002 is below 0 by 0.0002 (0.0004% of the range)",
        "condenser MW 0.0002 is above 0 by 0.0002",
    )


def test_a_verdict_holds_plain_text():
    (sentence,) = Verdict(1.0, tuple(broken_limit("x", 2, 0, 1, 0))).violations
    assert type(sentence) is str
