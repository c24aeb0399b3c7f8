import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_experiments.tuning.sampling import Wave
from hbmo_experiments.tuning.scoring import objective_scales, reached_at, score
from hbmo_experiments.tuning.settings import TuneSettings
from hbmo_experiments.tuning.verdict import verdict_text
from hbmo_tracking.records import CurvePoint
from hbmo_tracking.study import ProblemVerdict, TrialRecord, TrialRun

BUDGETS = [1000, 1000]
costs = st.floats(-1e9, 1e9)


def runs_of(*objectives, problem=0, when=500, violation=1.0):
    return [
        TrialRun(problem, run, value, violation if value is None else 0.0, 1000, when, 0.1)
        for run, value in enumerate(objectives)
    ]


def scored(runs, first=(100.0, 101.0, 103.0)):
    return score(runs, objective_scales([runs_of(*first)]), BUDGETS)


@given(st.lists(costs, min_size=3, max_size=3), costs, st.floats(0, 1e9))
def test_one_infeasible_run_ranks_a_trial_below_any_feasible_one(feasible, other, violation):
    assert scored(runs_of(*feasible)) < scored(runs_of(other, other, None, violation=violation))


def test_of_infeasible_runs_the_less_violating_wins():
    scores = [scored(runs_of(None, violation=size)) for size in (1e-6, 1.0, 1e6, None)]
    assert scores == sorted(set(scores))


@given(st.floats(1, 1e4), st.floats(1e-3, 100))
def test_a_better_value_wins_however_late(value, gain):
    assert scored(runs_of(value - gain, when=1000)) < scored(runs_of(value, when=1))


@given(st.floats(1, 1e4), st.sampled_from([(100.0, 101.0, 103.0), (100.0, 100.0, 100.0)]))
def test_of_equal_values_the_sooner_wins(value, first):
    assert scored(runs_of(value, when=400), first) < scored(runs_of(value, when=500), first)


def test_rounding_noise_does_not_outweigh_being_sooner():
    first = (100.0, 100.0)
    assert scored(runs_of(100 + 1e-9, when=100), first) < scored(runs_of(100 - 1e-9), first)


@given(st.floats(1e-3, 1e9))
def test_a_problem_weighs_the_same_in_any_unit(unit):
    def both(unit):
        first = runs_of(10.0, 12.0) + runs_of(50 * unit, 70 * unit, problem=1)
        trial = runs_of(13.0, 12.0) + runs_of(20 * unit, 40 * unit, problem=1)
        return score(trial, objective_scales([first]), BUDGETS)

    assert both(unit) == pytest.approx(both(1.0), abs=1e-5)


def test_the_first_feasible_runs_set_the_scale():
    scales = objective_scales([runs_of(None, None), runs_of(None, 7.0), runs_of(1.0, 2.0)])
    assert scales[0].centre == 7.0


def test_a_run_has_its_value_from_the_first_time_that_it_is_feasible_and_equal():
    curve = [
        CurvePoint(1, 5.0, 2.0),
        CurvePoint(9, 6.0, 0.0),
        CurvePoint(20, 5.0, 0.0),
        CurvePoint(70, 5 - 1e-9, 0.0),
    ]
    assert reached_at(curve, 100, None) == 20
    assert reached_at(curve, 100, 6.5) == 9
    assert reached_at(curve[:1], 100, None) == 100


@pytest.mark.parametrize(
    ("runs", "rungs"), [(1, [1]), (2, [1, 2]), (3, [2, 3]), (6, [2, 4, 6]), (8, [2, 4, 8])]
)
def test_rungs_double(runs, rungs):
    assert TuneSettings(runs=runs).rungs == rungs


def test_a_trial_is_pruned_by_its_latest_rung_however_well_it_began():
    earlier = [
        TrialRecord(number, {}, "complete", dict.fromkeys((2, 4, 6), value), [], 0, 0)
        for number, value in enumerate([0.3, 0.4, 0.5, 0.6, 0.7])
    ]
    wave = Wave({}, 0, earlier)
    assert not wave.is_hopeless(2, 0.1)
    assert wave.is_hopeless(4, 0.61)
    assert not wave.is_hopeless(4, 0.6)
    assert not Wave({}, 0, earlier[:2]).is_hopeless(4, 9.0)


@pytest.mark.parametrize(
    ("findings", "words"),
    [
        (["better"], "Tuning helped: "),
        (["no difference"], "Keep the hand-picked"),
        (["worse"], "Tuning did not help"),
        (["better", "worse"], "in part: on 20 fresh seeds, trial 3 is better on p0; it is worse"),
    ],
)
def test_the_verdict_claims_no_more_than_was_found(findings, words):
    meetings = [
        ProblemVerdict(f"p{place}", bool(place), [1.0] * 20, [1.0] * 20, 0.0, 0.0, 0.5, finding, [])
        for place, finding in enumerate(findings)
    ]
    assert words in verdict_text(meetings, 3)


def test_verdict_says_when_nothing_is_feasible():
    meeting = ProblemVerdict(
        "p", False, [None] * 20, [None] * 20, 1.0, 1.0, 0.5, "no difference", []
    )
    assert "no run on the fresh seeds is feasible" in verdict_text([meeting], 0)
