"""pandapower's answers, put back into the network equations as they are written on paper."""

from dataclasses import replace

import numpy as np
import pytest

from hbmo_problems.grid.network import Branches, Buses, Generators, Network
from hbmo_problems.grid.reference import PandapowerFlow
from support.made_networks import changed, odd_network

BASE_MVA = 50.0
P_MW = [999.0, 10.0, 15.0, 5.0, 70.0]
VM_PU = [1.03, 1.03, 1.01, 1.01, 0.0]


def ring(**first_branch):
    """Four buses in a ring with an open chord, and a fifth that is out of service."""
    on = np.array([True, True, True, True, False])
    buses = Buses(
        ids=np.array([7, 3, 90, 4, 1]),
        in_service=on,
        is_reference=np.arange(5) == 0,
        base_kv=np.array([11.0, 400, 0, 132, 132]),
        load_pu=np.array([0.1 + 0.05j, 0.6 + 0.2j, 0.2, -0.1 + 0.1j, 0]),
        shunt_pu=np.array([0, 0.01 + 0.05j, -0.03j, 0, 0]),
        vmin_pu=np.full(5, 0.9),
        vmax_pu=np.full(5, 1.1),
    )
    branches = Branches(
        ids=np.arange(1, 6),
        in_service=on,
        from_bus=np.array([0, 1, 2, 3, 1]),
        to_bus=np.array([1, 2, 3, 0, 3]),
        impedance_pu=np.full(5, 0.02 + 0.1j),
        charging_pu=np.full(5, 0.002 + 0.04j),
        ratio=np.ones(5),
        shift_rad=np.zeros(5),
        is_transformer=np.arange(5) == 0,
        rating_pu=np.full(5, np.inf),
        angle_min_rad=np.full(5, -np.inf),
        angle_max_rad=np.full(5, np.inf),
    )
    for name, value in first_branch.items():
        getattr(branches, name)[0] = value
    zeros = np.zeros(5)
    generators = Generators(
        np.arange(1, 6), on, np.array([0, 0, 2, 2, 1]), zeros + 0j, *[zeros] * 5, costs=None
    )
    return Network(BASE_MVA, buses, branches, generators)


def assert_solves(network, flow, tolerance_mva=1e-7):
    buses, branches, voltage = network.buses, network.branches, flow.voltage_pu
    tap = branches.ratio * np.exp(1j * branches.shift_rad)
    inner, far = voltage[branches.from_bus] / tap, voltage[branches.to_bus]
    series = (inner - far) / branches.impedance_pu
    scale = BASE_MVA * branches.in_service
    from_mva = scale * inner * np.conj(series + inner * branches.charging_pu / 2)
    to_mva = scale * far * np.conj(-series + far * branches.charging_pu / 2)
    demand_mva = BASE_MVA * (buses.load_pu + np.conj(buses.shunt_pu) * np.abs(voltage) ** 2)
    np.add.at(demand_mva, branches.from_bus, from_mva)
    np.add.at(demand_mva, branches.to_bus, to_mva)
    assert flow.from_mva == pytest.approx(from_mva, abs=tolerance_mva)
    assert flow.to_mva == pytest.approx(to_mva, abs=tolerance_mva)
    assert flow.generation_mva == pytest.approx(demand_mva, abs=tolerance_mva)
    assert flow.generation_mva[2].real == pytest.approx(20)
    assert voltage[0] == pytest.approx(1.03)
    assert abs(voltage[2]) == pytest.approx(1.01)
    assert abs(voltage[1]) > 0.8


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "oddity",
    [
        {},
        {"ratio": 0.95},
        {"ratio": 1 + 1e-7},
        {"ratio": 1.04, "charging_pu": 0.01 - 0.06j},
        {"ratio": 0.97, "shift_rad": 0.2},
        {"shift_rad": -0.1},
        {"impedance_pu": 0.01 - 0.05j},
        {"impedance_pu": -0.01 + 0.08j},
        {"impedance_pu": 0.05},
        {"ratio": 0.98, "impedance_pu": 0.01 - 0.05j},
        {"ratio": 0.98, "impedance_pu": -0.01 + 0.08j},
        {"ratio": 0.98, "impedance_pu": 0.05},
    ],
    ids=str,
)
def test_state_keeps_the_network_equations(oddity):
    network = ring(**oddity)
    assert_solves(network, PandapowerFlow(network, slack=0).solve(P_MW, VM_PU))


@pytest.mark.parametrize("degrees", [(330, 30, 0, 0), (150, 150, 60, 0), (-180, 0, -185, 720)])
def test_shifts_may_add_up_to_whole_turns_round_a_loop(degrees):
    network = changed(ring(), "branches", shift_rad=np.radians([*degrees, 0]))
    assert_solves(network, PandapowerFlow(network, slack=0).solve(P_MW, VM_PU))


@pytest.mark.parametrize("seed", [0, 6])
def test_a_whole_turn_in_a_shift_changes_nothing(seed):
    network = odd_network(seed)
    turned = changed(network, "branches", shift_rad=network.branches.shift_rad % (2 * np.pi))
    plain, flow = (PandapowerFlow(each, 0).solve([10] * 5, [1] * 5) for each in (network, turned))
    assert flow.voltage_pu == pytest.approx(plain.voltage_pu, abs=1e-9)
    assert np.abs(flow.voltage_pu[network.buses.in_service]).min() > 0.9


def test_branch_of_next_to_no_impedance_converges():
    network = ring(impedance_pu=1e-8j)
    assert_solves(network, PandapowerFlow(network, 0).solve(P_MW, VM_PU), tolerance_mva=1e-4)


def test_taps_replace_ratios_and_capacitors_add_to_shunts():
    solver = PandapowerFlow(ring(ratio=1.05), 0, tap_branches=[0], capacitor_buses=[1])
    for tap, mvar in ((0.93, 10.0), (1.0, 2.0)):
        fixed = ring(ratio=tap)
        fixed.buses.shunt_pu[1] += 1j * mvar / BASE_MVA
        assert_solves(fixed, solver.solve(P_MW, VM_PU, [tap], [mvar]))


def test_divergence_is_a_quiet_result_that_leaves_no_trace(capfd):
    solver = PandapowerFlow(ring(), 0)
    before = solver.solve(P_MW, VM_PU)
    assert solver.solve([0, 0, 1e5, 0, 0], VM_PU) is None
    assert np.array_equal(solver.solve(P_MW, VM_PU).voltage_pu, before.voltage_pu)
    assert capfd.readouterr() == ("", "")


def test_lone_bus_serves_its_own_load():
    network, first = ring(), np.arange(5) == 0
    lone = Network(
        BASE_MVA,
        replace(network.buses, in_service=first),
        replace(network.branches, in_service=np.zeros(5, dtype=bool)),
        replace(network.generators, in_service=first),
    )
    assert PandapowerFlow(lone, 0).solve(P_MW, VM_PU).generation_mva[0] == pytest.approx(5 + 2.5j)
