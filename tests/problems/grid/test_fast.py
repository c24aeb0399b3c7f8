import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core.caching import CacheImpl

from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.grid.fast.lanes import kernel
from hbmo_problems.grid.reference import PandapowerFlow
from support.made_networks import changed, odd_network, plain_network
from support.set_points import solve_set_points, voltages_pu

seeds = st.integers(0, 10_000)


def solve_loads(network, vm_pu=1.0):
    return PowerFlow(network, 0).solve(-network.buses.load_pu[np.newaxis], [[vm_pu]])


def random_rows(network, flow, rows, rng):
    injection_pu = -network.buses.load_pu * rng.uniform(0.5, 1.5, (rows, len(network.buses.ids)))
    vm_pu = rng.uniform(0.99, 1.03, (rows, len(flow.held_buses)))
    return injection_pu, vm_pu, rng.uniform(0.95, 1.05, (rows, 1)), rng.uniform(0, 0.1, (rows, 1))


@settings(max_examples=6)
@given(seeds)
def test_odd_networks_agree_with_pandapower(seed):
    network = odd_network(seed)
    p_mw, vm_pu = [0, 30, 99, 5, 10], [1.02, 1.01, 0, 1.01, 1.02]
    ours = solve_set_points(network, 0, p_mw, vm_pu)
    theirs = PandapowerFlow(network, 0).solve(p_mw, vm_pu)
    assert voltages_pu(ours)[0] == pytest.approx(theirs.voltage_pu, abs=1e-9)
    assert 100 * ours.from_pu[0] == pytest.approx(theirs.from_mva, abs=1e-6)
    assert 100 * ours.to_pu[0] == pytest.approx(theirs.to_mva, abs=1e-6)


@given(seeds)
def test_power_balances_at_every_bus(seed):
    network = odd_network(seed)
    branches, slack_bus = network.branches, network.generators.bus[0]
    flow = PowerFlow(network, slack_bus, tapped=[0], compensated=[1])
    injection_pu, vm_pu, ratio, susceptance_pu = random_rows(
        network, flow, 5, np.random.default_rng(seed)
    )
    flows = flow.solve(injection_pu, vm_pu, ratio, susceptance_pu)

    assert flows.converged.all()
    assert flows.vm_pu[:, :-1].min() > 0.7
    assert (flows.vm_pu[:, flow.held_buses] == vm_pu).all()
    leaving_pu = flows.vm_pu**2 * network.buses.shunt_pu.conj()
    leaving_pu[:, [1]] -= 1j * susceptance_pu * flows.vm_pu[:, [1]] ** 2
    np.add.at(leaving_pu.T, branches.from_bus, flows.from_pu.T)
    np.add.at(leaving_pu.T, branches.to_bus, flows.to_pu.T)
    assert leaving_pu == pytest.approx(flows.injection_pu, abs=1e-11)
    error_pu = (leaving_pu - injection_pu)[:, :-1]
    assert np.abs(np.delete(error_pu.real, slack_bus, axis=1)).max() < 1.01e-10
    assert np.abs(np.delete(error_pu.imag, flow.held_buses, axis=1)).max() < 1.01e-10


@given(seeds)
def test_a_row_does_not_depend_on_its_batch(seed):
    network, rng = odd_network(seed), np.random.default_rng(seed)
    flow = PowerFlow(network, network.generators.bus[0], tapped=[0], compensated=[1])
    rows = random_rows(network, flow, 19, rng)
    rows[0][:] *= rng.choice([1, 5, 20, 1000, np.nan], (19, 1))
    together = flow.solve(*rows)
    for chosen in ([3], [18, 0], rng.permutation(19), rng.integers(19, size=11)):
        apart = flow.solve(*(matrix[chosen] for matrix in rows))
        assert (apart.mismatch_pu == together.mismatch_pu[chosen]).all()
        for own, shared in zip(apart, together, strict=True):
            assert (own[apart.converged] == shared[chosen][apart.converged]).all()


@pytest.mark.parametrize("share_of_most", [0.1, 0.9, 0.999, 0.99999])
@pytest.mark.parametrize("shift_degrees", [0, 30, -150, 180])
def test_a_load_gets_the_higher_of_its_two_voltages(share_of_most, shift_degrees):
    x_pu = 0.2
    network = plain_network([0, share_of_most / (2 * x_pu)], [(0, 1, 1j * x_pu)])
    flows = solve_loads(changed(network, "branches", shift_rad=[np.radians(shift_degrees)]))
    load_angle_rad = np.arcsin(share_of_most) / 2
    expected = np.cos(load_angle_rad) * np.exp(-1j * (load_angle_rad + np.radians(shift_degrees)))
    assert flows.converged[0]
    assert voltages_pu(flows)[0, 1] == pytest.approx(expected, abs=1e-8)


@given(seeds)
def test_whole_turns_added_to_shifts_change_nothing(seed):
    network = odd_network(seed)
    turns = np.random.default_rng(seed).integers(-1, 2, len(network.branches.ids))
    turned = changed(network, "branches", shift_rad=network.branches.shift_rad + 2 * np.pi * turns)
    set_points = [0, 30, 0, 5, 10], np.ones(5)
    expected = voltages_pu(solve_set_points(network, 0, *set_points))
    assert voltages_pu(solve_set_points(turned, 0, *set_points)) == pytest.approx(expected)


@pytest.mark.parametrize("load_pu", [150, 200, 250, 300])
def test_losses_far_beyond_what_the_slack_can_carry_lead_neither_solver_astray(load_pu):
    # A plant at bus 1 supplies bus 2 and the loss of 2%, and a small slack adds 0.5 pu.
    z_pu, weak_pu, voltage_pu = (0.02 + 0.2j) / load_pu, 0.5j, np.exp([0, -0.25j, -0.45j])
    weak, strong = -np.diff(voltage_pu) / [weak_pu, z_pu]
    plant_mw = 100 * (voltage_pu[1] * (strong - weak).conj()).real
    lines = [(0, 1, weak_pu), (1, 2, z_pu)]
    network = plain_network([0, 0, voltage_pu[2] * strong.conj()], lines, (0, 1, 2))
    set_points = [0, plant_mw, 0], [1, 1, 1]
    assert voltages_pu(solve_set_points(network, 0, *set_points))[0] == pytest.approx(voltage_pu)
    assert PandapowerFlow(network, 0).solve(*set_points).voltage_pu == pytest.approx(voltage_pu)


def test_mismatch_grows_with_a_load_that_cannot_be_served():
    flow = PowerFlow(plain_network([0, 0], [(0, 1, 0.2j)]), 0)
    flows = flow.solve(np.outer([3, 6, 20, 100], [0, -1]), np.ones((4, 1)))
    assert not flows.converged.any()
    assert np.isfinite(flows.mismatch_pu).all()
    assert (np.diff(flows.mismatch_pu) > 0).all()


def test_a_single_bus_supplies_its_own_shunt():
    network = changed(plain_network([0.5], []), "buses", shunt_pu=[0.1 + 0.2j])
    flows = solve_loads(network, vm_pu=1.05)
    assert flows.converged[0]
    assert flows.injection_pu[0, 0] == pytest.approx((0.1 - 0.2j) * 1.05**2)


def test_admittances_that_cancel_at_a_bus_are_solved():
    # At bus 1, 1/0.1 - 1/0.1 = 0, and no bus has fewer neighbours.
    ring = [(0, 2, 0.1j), (2, 1, 0.1j), (1, 3, -0.1j), (3, 4, 0.2j), (4, 5, 0.1j), (5, 2, 0.1j)]
    network = plain_network([0, 0.1, 0.1, 0.1, 0.1, 0.1], [*ring, (0, 4, 0.1j), (3, 5, 0.3j)])
    network = changed(network, "buses", load_pu=network.buses.load_pu * (1 + 0.2j))
    expected = PandapowerFlow(network, 0).solve([0], [1]).voltage_pu
    assert voltages_pu(solve_loads(network))[0] == pytest.approx(expected, abs=1e-9)


def test_a_tiny_impedance_acts_as_a_closed_switch():
    line = 0.02 + 0.1j
    joined = solve_loads(plain_network([0, 1 + 0.3j], [(0, 1, line)]))
    switched = solve_loads(plain_network([0, 0, 1 + 0.3j], [(0, 1, line), (1, 2, 1e-8j)]))
    assert switched.converged[0]
    assert voltages_pu(switched)[0, 2] == pytest.approx(voltages_pu(joined)[0, 1], abs=1e-7)


def test_a_resistive_line_obeys_ohms_law():
    flows = solve_loads(plain_network([0, 0.9], [(0, 1, 0.1)]))
    assert voltages_pu(flows)[0, 1] == pytest.approx(0.9)


def test_set_points_of_the_wrong_shape_are_refused():
    flow = PowerFlow(plain_network([0, 1], [(0, 1, 0.1j)]), 0, tapped=[0])
    with pytest.raises(ValueError, match=r"shape \(1, 1\)"):
        flow.solve([[0, -1]], [[1.0]])


def test_a_slack_bus_needs_a_generator():
    with pytest.raises(ValueError, match="no generator"):
        PowerFlow(plain_network([0, 1], [(0, 1, 0.1j)]), 1)


def test_kernel_runs_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])

    @kernel
    def doubled(number):
        return 2 * number

    assert doubled(4) == 8
