import pickle
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from hbmo_problems import BatchPowerFlow, InputError, SolvedBatch
from support.equipped_nets import equipped_net
from support.matpower_files import FIXTURES
from support.opf_nets import cost_of, mixed_net
from support.random_nets import run

ARRAYS = [
    name
    for name in vars(SolvedBatch)
    if name.endswith(("_pu", "_degree", "_mw", "_mvar", "_mva", "_ka", "_per_h"))
    and not name.startswith(("_", "sparse"))
]


@cache
def small():
    return BatchPowerFlow(FIXTURES / "clean.m")


def columns(names, kind):
    return [at for at, name in enumerate(names) if name.split()[0] == kind]


def test_changed_net_is_solved_as_pandapower_solves_it():
    net = mixed_net()
    net.ext_grid = net.ext_grid.drop(4)
    net.pwl_cost = net.pwl_cost.drop([1, 3, 4])
    net.sgen["controllable"] = False
    flow = BatchPowerFlow(net)
    trafo = flow.solve().branch("trafo 0")
    solved = flow.solve(
        added_p_mw={13: [0, 4], 10: 1.5},
        added_q_mvar={22: [0, -1], 30: 2},
        gen_p_mw={"gen 2": [5, 12]},
        gen_vm_pu={"gen 2": 1.01, "ext_grid 0": [1.02, 1.03]},
        ratio={"trafo 0": [1, 1.045]},
        shunt_mvar={21: [0, 3]},
    )
    pp.create_sgens(net, [13, 10, 22, 30], [4, 1.5, 0, 0], [0, 0, -1, 2])
    net.gen.loc[2, ["p_mw", "vm_pu"]], net.ext_grid["vm_pu"] = (12, 1.01), 1.03
    net.trafo["tap_pos"] = 3
    pp.create_shunt(net, 21, -3)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    lines = columns(solved.branches, "line")
    loss = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
    assert solved.buses == tuple(net.bus.index)
    assert solved.converged.all()
    for ours, theirs in [
        (solved.vm_pu[1], net.res_bus.vm_pu),
        (solved.va_degree[1], net.res_bus.va_degree - 10),
        *((getattr(solved, name)[1, lines], net.res_line[name]) for name in ("i_ka", "p_to_mw")),
        (solved.q_from_mvar[1, lines], net.res_line.q_from_mvar),
        (solved.p_from_mw[1, trafo], net.res_trafo.p_hv_mw[0]),
        (solved.gen_p_mw[1], [*net.res_ext_grid.p_mw, 12]),
        (solved.gen_q_mvar[1], [*net.res_ext_grid.q_mvar, *net.res_gen.q_mvar]),
        (solved.loss_mw[1], loss),
        (solved.cost_usd_per_h[1], cost_of(net)),
    ]:
        np.testing.assert_allclose(ours, theirs, atol=1e-5, rtol=1e-8)


def test_feeder_by_name_has_its_published_loss():
    flow = BatchPowerFlow("case33bw")
    solved = flow.solve(
        added_p_mw=[[0], [1]] * flow.load_mw, added_q_mvar=[[0], [1]] * flow.load_mvar
    )
    assert 1000 * solved.loss_mw == pytest.approx([202.677, 0], abs=1e-3)
    assert solved.vm_pu[0].argmin() == solved.bus(17)
    assert not solved.i_ka[:, solved.branch("line 36")].any()


def test_a_row_depends_on_no_other_and_one_that_fails_is_nan():
    added = np.random.default_rng(0).uniform(-5, 5, (19, len(small().buses)))
    added[3], added[9, 1] = -1e5, np.nan
    together = small().solve(added_p_mw=added)
    assert np.flatnonzero(~together.converged).tolist() == [3, 9]
    travelled = pickle.loads(pickle.dumps(small()))
    for row in range(len(added)):
        alone = travelled.solve(added_p_mw=added[row])
        for name in ARRAYS:
            np.testing.assert_array_equal(getattr(alone, name)[0], getattr(together, name)[row])
            assert together.converged[row] or np.isnan(getattr(alone, name)).all()
    assert small().solve(added_p_mw=added[:0]).vm_pu.shape == added[:0].shape


def test_use_leaves_no_trace_in_what_is_pickled():
    flow = BatchPowerFlow(FIXTURES / "clean.m")
    before = pickle.dumps(flow)
    flow.solve(shunt_mvar={2: 1}, gen_p_mw={2: 10})
    assert pickle.dumps(flow) == before


def test_labels_of_pandas_are_names():
    frame = pd.DataFrame({3: [1.0, 2.0], 2: [3.0, 0.0]})
    by_name = small().solve(added_p_mw={2: [3, 0], "bus 3": [1, 2]})
    assert small().solve(added_p_mw=frame).loss_mw.tolist() == by_name.loss_mw.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"added_p_mw": np.zeros((2, 99))}, r"shape \(2, 99\), but needs a column for each"),
        ({"added_p_mw": {99: 1}}, "added_p_mw: the network has no bus 99"),
        ({"added_p_mw": {2: 1, "bus 2": 1}}, "names one element twice"),
        ({"added_p_mw": {2: [1, 2]}, "ratio": {1: [1, 1, 1]}}, "added_p_mw has 2, ratio has 3"),
        ({"closed": {1: 0.4}}, "closed must hold true or false"),
        ({"gen_vm_pu": {1: "high"}}, "must hold real numbers"),
        ({"gen_p_mw": {2: [[1.0]]}}, "one value for each candidate"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        small().solve(**arguments)


@pytest.mark.parametrize(
    ("network", "message"),
    [(lambda: 3, "not a int"), (lambda: "case33", "Did you mean")],
)
def test_what_cannot_be_solved_is_refused(network, message):
    with pytest.raises(InputError, match=message):
        BatchPowerFlow(network())


@cache
def equipped():
    with pytest.warns(UserWarning, match="controllers|balanced"):
        return BatchPowerFlow(equipped_net())


def switched_rows():
    """Line 8 is open at one end. The last two rows leave buses dark, one of them with a gen."""
    opened = [["line 8"], ["line 7", "impedance 0"], ["line 7", "line 8"]]
    opened.append(["line 0", "line 1", "line 5", "line 8"])
    return opened, np.array([[name not in own for name in equipped().branches] for own in opened])


def test_switched_rows_are_solved_as_pandapower_solves_them():
    opened, closed = switched_rows()
    assert equipped().closed.tolist() == closed[0].tolist()
    solved = equipped().solve(closed=closed, gen_p_mw={"dcline 0 from": -12}, added_p_mw={6: 0.7})
    for row, names in enumerate(opened):
        net = equipped_net()
        net.dcline["p_mw"] = 12.0
        pp.create_sgen(net, 6, 0.7)
        net.switch.loc[0, "closed"] = "line 8" not in names
        for table, index in (name.split() for name in names if name != "line 8"):
            net[table].loc[int(index), "in_service"] = False
        run(net)
        for ours, theirs in [
            (solved.vm_pu[row], net.res_bus.vm_pu),
            (solved.va_degree[row], net.res_bus.va_degree),
            (solved.q_from_mvar[row, :9], net.res_line.q_from_mvar.fillna(0)),
            (solved.p_to_mw[row, :9], net.res_line.p_to_mw.fillna(0)),
            (solved.gen_p_mw[row, :3], [*net.res_ext_grid.p_mw, *net.res_gen.p_mw]),
            (solved.gen_q_mvar[row, :2], [net.res_ext_grid.q_mvar[0], net.res_gen.q_mvar[0]]),
        ]:
            np.testing.assert_allclose(ours, theirs, atol=1e-7)
        alone = equipped().solve(
            closed=closed[row], gen_p_mw={"dcline 0 from": -12}, added_p_mw={6: 0.7}
        )
        np.testing.assert_array_equal(alone.vm_pu[0], solved.vm_pu[row])
    assert (~solved.supplied).sum(axis=1).tolist() == [0, 0, 2, 1]


@pytest.mark.parametrize("has_inner_buses", [True, False])
def test_admittances_carry_the_currents_of_each_row(has_inner_buses):
    flow, tap, line = (equipped(), "trafo 0", "line 8") if has_inner_buses else (small(), 6, 3)
    solved = flow.solve(ratio={tap: [0.98, 1.03]}, shunt_mvar={3: [0, 4]}, closed={line: [0, 1]})
    assert solved.ratio[:, solved.branch(tap)].tolist() == [0.98, 1.03]
    assert solved.shunt_mvar[:, solved.bus(3)].tolist() == [0, 4]
    assert solved.closed[:, solved.branch(line)].tolist() == [False, True]
    voltage = solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))
    injected = voltage * np.einsum("rij,rj->ri", solved.admittance_pu, voltage).conj()
    np.testing.assert_allclose(solved.sparse_admittance_pu(1).toarray(), solved.admittance_pu[1])
    if has_inner_buses:
        assert solved.generator_bus.tolist() == [0, 1, 2, -1, 4, 2]
        # Bus 5 has only constant loads, and joined buses 7 and 8 count under the first.
        np.testing.assert_allclose(10 * injected[:, 5].real, -flow.load_mw[5])
        assert not injected[:, 8].any()
        np.testing.assert_allclose(10 * injected[:, 7].real, -flow.load_mw[7], rtol=0.1)
    else:
        wanted = -np.tile(flow.load_mw + 1j * flow.load_mvar, (2, 1))
        wanted[:, solved.generator_bus] += solved.gen_p_mw + 1j * solved.gen_q_mvar
        np.testing.assert_allclose(100 * injected, wanted, atol=1e-7)


def test_every_external_grid_holds_its_angle():
    net = mixed_net()
    solved = BatchPowerFlow(net).solve()
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    np.testing.assert_allclose(solved.va_degree[0], net.res_bus.va_degree - 10, atol=1e-8)
    np.testing.assert_allclose(solved.gen_p_mw[0, :2], net.res_ext_grid.p_mw, atol=1e-7)
