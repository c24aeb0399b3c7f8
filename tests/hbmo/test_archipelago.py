import cProfile
import pstats
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo.algorithm import colony_of, with_colony, without_suitors
from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.migration import Islands, donors, welcome
from hbmo.operators.crew import Crew
from support.toys import Bowl, bees_of

# Workers would bring every island to the same queen at once.
COLONY = Hbmo(size=8, nursing=Crew({}))
TOPOLOGIES = ["ring", "star", "complete", "random", "none"]


def archipelago_of(settings, budget):
    state = new_run(5, 2, settings.count, budget.evaluations)
    return Archipelago(state, settings, budget, seed=5, run=2)


def finished(settings, budget, timing=0):
    """Epochs come back in an order, and after pauses, that `timing` picks."""
    run, rng, out = archipelago_of(settings, budget), np.random.default_rng(timing), []
    while run.stop_reason is None:
        out += run.epochs()
        epoch = out.pop(rng.integers(len(out)) if timing else 0)
        run.take_back(epoch.place, epoch.run(Bowl(), COLONY, rng.choice([0, 99]) if timing else 99))
    return run


def outcome(run):
    ledger, state = run.ledger, run.state
    return ledger.evaluations, ledger.genes.tolist(), state.curve, state.migrations, run.stop_reason


@given(
    st.sampled_from(TOPOLOGIES),
    st.sampled_from(["mate", "challenge", "drone"]),
    st.integers(1, 5),
    st.sampled_from([Budget(403), Budget(900, target=300), Budget(900, stall=40), Budget(5)]),
    st.integers(1, 99),
)
def test_timing_changes_nothing(topology, arrival, count, budget, timing):
    settings = Islands(count, topology, interval=2, migrants=2, arrival=arrival)
    run = finished(settings, budget)
    assert outcome(finished(settings, budget, timing)) == outcome(run)
    assert run.ledger.evaluations <= budget.evaluations
    steps, objectives, _ = np.array(run.state.curve).T
    assert (np.diff(steps) > 0).all()
    assert (np.diff(objectives) < 0).all()
    assert objectives[-1] == run.ledger.objective


@pytest.mark.parametrize(
    ("topology", "donor", "receivers"),
    [
        ("ring", 3, {0}),
        ("star", 0, {1, 2, 3}),
        ("star", 2, {0}),
        ("complete", 1, {0, 2, 3}),
        ("none", 1, set()),
    ],
)
def test_queen_reaches_exactly_the_islands_that_the_topology_names(topology, donor, receivers):
    run = archipelago_of(Islands(4, topology, interval=1, arrival="drone"), Budget(4000))
    for epoch in list(run.epochs()):
        run.take_back(epoch.place, epoch.run(Bowl(), COLONY))
    queen = colony_of(run.state.islands[donor].state).genes[0]
    holders = set()
    for epoch in run.epochs():
        # With no evaluation to spend, an epoch only takes in its immigrants.
        state = replace(epoch, budget=Budget(1)).run(Bowl(), COLONY).island.state
        if (colony_of(state).genes == queen).all(axis=1).any():
            holders.add(epoch.place)
    assert holders == {donor, *receivers}


def test_random_topology_is_a_new_ring_each_time():
    rings = {
        tuple(donors("random", 5, island, (0, key))[0] for island in range(5)) for key in range(20)
    }
    assert len(rings) > 5
    assert all(sorted(ring) == [*range(5)] and ring[0] != 0 for ring in rings)


def test_no_topology_equals_colonies_run_apart():
    run = finished(Islands(3, "none", interval=2), Budget(500))
    for place, share in enumerate([167, 167, 166]):
        alone, curve = run_epoch(Bowl(), COLONY, Budget(share), new_island(5, 2, place, share))
        assert np.array_equal(run.state.island_curves[place], curve)
        assert np.array_equal(run.state.islands[place].state["genes"], alone.state["genes"])


def test_island_that_stops_within_a_generation_still_sends_its_best():
    run = archipelago_of(Islands(2, "ring", interval=1, arrival="drone"), Budget(200))
    first, second = run.epochs()
    run.take_back(0, first.run(Bowl(), Hbmo(size=500)))
    run.take_back(1, second.run(Bowl(), COLONY))
    (epoch,) = run.epochs()
    assert epoch.immigrants[0].objective == [run.state.islands[0].ledger.objective]


def test_island_waits_only_for_its_donor():
    run = archipelago_of(Islands(4, "ring", interval=1), Budget(4000))
    for epoch in list(run.epochs())[:2]:
        run.take_back(epoch.place, epoch.run(Bowl(), COLONY))
    assert [epoch.place for epoch in run.epochs()] == [1]


@pytest.mark.parametrize(
    ("arrival", "expected"),
    [("challenge", [1, 2, 4, 6]), ("drone", [2, 1, 4, 7]), ("mate", [1, 4, 6, 8])],
)
def test_arrival_decides_what_becomes_of_a_queen(arrival, expected):
    state, _ = welcome(with_colony({}, bees_of([2, 4, 6, 8])), bees_of([7, 1, 4, 1]), arrival)
    assert colony_of(state).objective.tolist() == expected
    assert without_suitors(state)[1].objective.tolist() == ([2, 7] if arrival == "mate" else [])


@pytest.mark.parametrize("topology", ["ring", "star", "random"])
def test_an_epoch_costs_the_scheduler_the_same_among_few_and_many_islands(topology):
    def calls_an_epoch(count):
        run = archipelago_of(Islands(count, topology, interval=1), Budget(40 * count))
        profile, out, epochs = cProfile.Profile(), list(run.epochs()), 0
        while run.stop_reason is None:
            epoch, epochs = out.pop(0), epochs + 1
            result = epoch.run(Bowl(), COLONY)
            with profile:
                run.take_back(epoch.place, result)
                out += run.epochs()
        return pstats.Stats(profile).total_calls / epochs

    assert calls_an_epoch(64) < 1.1 * calls_an_epoch(8)
