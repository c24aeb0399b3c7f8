from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.reconfiguration.model import OBJECTIVES
from hbmo_problems.reconfiguration.search import ReconfigurationProblem
from support.made_feeders import REFERENCE, assert_agreement, builtin_case, case_of, made_feeder

BOUNDS = dict(zip(OBJECTIVES, [(10, 900), (0, 0.2), (0, 12), (-500, 900)], strict=True))


@settings(max_examples=6)
@given(name=st.sampled_from(list(REFERENCE)), seed=st.integers(0, 10**6), guessed=st.booleans())
def test_sweep_agrees_with_pandapower_on_the_built_in_cases(name, seed, guessed):
    case, rng = builtin_case(name), np.random.default_rng(seed)
    draw = case.problem.guess if guessed else case.problem.space.sample
    assert_agreement(case, draw(2, rng)[1])


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10**6),
    size=st.integers(6, 40),
    sources=st.integers(1, 3),
    objectives=st.lists(st.sampled_from(OBJECTIVES), min_size=1, unique=True).map(tuple),
    voltage_limits=st.booleans(),
    regulating=st.booleans(),
)
def test_sweep_agrees_with_pandapower_on_the_wider_model(seed, size, sources, **choices):
    case = case_of(made_feeder(seed, size, sources, memberships=BOUNDS, **choices))
    assert_agreement(case, case.problem.space.sample(1, np.random.default_rng(seed))[0])


def test_sweep_agrees_with_a_net_of_two_voltage_levels_in_pandapowers_own_units():
    """The transformer is fed from its high side, and after switching from its low side."""
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 4, [20, 10, 20, 10])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_ext_grid(net, 1, vm_pu=1.01)
    pp.create_loads(net, [2, 3], p_mw=[1, 2], q_mvar=[0.3, 0.5])
    pp.create_lines_from_parameters(net, [0, 1], [2, 3], 1, [0.8, 0.2], [1.2, 0.3], 0, 0.2)
    pp.create_transformer_from_parameters(net, 2, 3, 10, 20.6, 10, 1, 5, 12, 0.2, shift_degree=150)

    model = made_feeder(0, size=4, sources=2, ties=1)
    network = replace(
        model.network,
        buses=first(
            model.network.buses,
            4,
            base_kv=[20, 10, 20, 10],
            load_pu=[0, 0, 0.1 + 0.03j, 0.2 + 0.05j],
            shunt_pu=0,
        ),
        branches=first(
            model.network.branches,
            3,
            ids=[0, 1, 2],
            in_service=[True, True, False],
            from_bus=[0, 1, 2],
            to_bus=[2, 3, 3],
            impedance_pu=[0.02 + 0.03j, 0.02 + 0.03j, 0.01 + 0.01j * np.sqrt(24)],
            charging_pu=[0, 0, 0.0012 - 0.0016j],
            ratio=[1, 1, 1.03],
            shift_rad=np.radians([0, 0, 150]),
            rating_pu=[0.2 * np.sqrt(3) * 2, 0.2 * np.sqrt(3), np.inf],
        ),
        generators=first(model.network.generators, 2, vm_pu=[1.02, 1.01]),
    )
    problem = ReconfigurationProblem(replace(model, network=network, switchable=np.ones(3, bool)))
    for genes in np.arange(3.0)[:, None]:
        (opened,) = problem.decode(genes)["open"]
        net.line["in_service"], net.trafo["in_service"] = net.line.index != opened, opened != 2
        pp.runpp(net, trafo_model="pi", init="dc", calculate_voltage_angles=True, numba=False)
        loss_kw, deviation_pu, _, balance_a = problem.measure(genes[None])[0][0]
        assert loss_kw == pytest.approx(
            1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
        )
        assert deviation_pu == pytest.approx(abs(net.res_bus.vm_pu - 1).max())
        assert balance_a == pytest.approx(1000 * net.res_line.i_ka.max() - 200)


def first(elements, count, **changes):
    """The first few elements of a kind, with other values in some fields."""
    return replace(
        elements,
        **{
            name: np.full(count, changes.get(name, old[:count]), dtype=old.dtype)
            for name, old in vars(elements).items()
            if isinstance(old, np.ndarray)
        },
    )


@pytest.mark.parametrize(("excess_a", "feasible"), [(0.4e-6, True), (1.1e-6, False)])
def test_a_current_may_exceed_its_rating_by_the_tolerance_only(excess_a, feasible):
    case = builtin_case("baran33")
    model, genes = case.model, case.problem.guess(1, np.random.default_rng(0))
    balance_a = case.problem.measure(genes)[0][0, 3]
    rating_pu = model.network.branches.rating_pu + (balance_a - excess_a) / model.base_a
    network = replace(model.network, branches=replace(model.network.branches, rating_pu=rating_pu))
    tight = case_of(replace(model, network=network))
    assert (tight.problem.evaluate(genes).violation[0] == 0) == feasible
    assert tight.verify(tight.decode(genes[0])).feasible == feasible


@pytest.mark.parametrize("name", ["baran33_fuzzy", "das70", "mantovani136"])
def test_a_rows_result_does_not_depend_on_its_batch(name):
    problem, rng = builtin_case(name).problem, np.random.default_rng(0)
    genes = np.vstack((problem.space.sample(30, rng), problem.guess(30, rng)))
    together = problem.evaluate(genes)
    for rows in (slice(0), slice(7, 8), slice(40, 41), rng.permutation(60)):
        apart = problem.evaluate(genes[rows])
        assert np.array_equal(apart.objective, together.objective[rows])
        assert np.array_equal(apart.violation, together.violation[rows])
