"""Published networks in every format against independent solvers, and the limit on buses."""

import resource
from dataclasses import replace
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.pypower.idx_brch import branch_cols
from pandapower.pypower.makeYbus import makeYbus

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import read_network, source_of_net
from hbmo_problems.grid.formats.pandapower import makers
from hbmo_problems.grid.network import Changes
from hbmo_problems.grid.reference import PandapowerFlow
from support.commands import UNTRACKED, finish, start
from support.large_networks import WRITERS
from support.made_nets import largest_difference_pu, our_voltages, solved
from support.matpower_files import plain_tables
from support.reference_data import ROOT

FILES = sorted((ROOT / "public" / "matpower").glob("*.m"))
# The 17 Kerber networks are all of one kind, and slow to make.
NETS = [name for name in makers() if not name.startswith(("kb_", "create_kerber_"))]
NETS.append("create_kerber_landnetz_kabel_1")
# The first has no solution that runpp finds. The second has six slack buses in one island.
NETS = [name for name in NETS if name not in ("case11_iwamoto", "case6495rte")]
REFUSED_NETS = {
    "example_multivoltage": "impedance 0 is in service",
    "ieee_european_lv_asymmetric": "asymmetric_load 0 is in service",
}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_matpower_case_solves_as_in_pandapower_or_is_refused(path):
    if path.stem == "case_RTS_GMLC":
        with pytest.raises(InputError, match="DC lines are not modelled"):
            read_network(path, costs=False)
        return
    source = read_network(path, costs=False)
    network, generators = source.network, source.network.generators
    ours = our_voltages(network)
    slack = np.flatnonzero(generators.in_service & network.buses.is_reference[generators.bus])[0]
    p_mw = generators.output_pu.real * network.base_mva
    solver = PandapowerFlow(with_static_generators_as_loads(network), slack)
    theirs = solver.solve(p_mw, generators.vm_pu).voltage_pu
    mismatch_pu = plain_mismatch_pu(path, ours)
    print(f"\n{path.stem}: {np.abs(ours - theirs).max():.1e} pu, mismatch {mismatch_pu:.1e} pu")
    assert np.abs(ours - theirs).max() < 1e-7
    assert mismatch_pu < 1e-6
    assert source.solved_files(Changes())["solved.m"] == path.read_bytes()


def with_static_generators_as_loads(network):
    generators, load_pu = network.generators, network.buses.load_pu.copy()
    is_static = generators.in_service & ~generators.holds_voltage
    np.subtract.at(load_pu, generators.bus, generators.output_pu * is_static)
    return replace(
        network,
        buses=replace(network.buses, load_pu=load_pu),
        generators=replace(generators, in_service=generators.holds_voltage),
    )


def plain_mismatch_pu(path, voltage_pu):
    """In the power flow equations of a separate, plain reading of the file."""
    base_mva, bus, gen, branch = plain_tables(path)
    position = np.vectorize({number: at for at, number in enumerate(bus[:, 0])}.get)
    gen = gen[gen[:, 7] > 0]
    held, branch = position(gen[:, 0]), np.pad(branch[:, :13], [(0, 0), (0, branch_cols - 13)])
    bus[:, 0], branch[:, :2] = np.arange(len(bus)), position(branch[:, :2])
    admittance = makeYbus(base_mva, bus, branch)[0]
    mismatch = voltage_pu * (admittance @ voltage_pu).conj() + (bus[:, 2:4] @ [1, 1j]) / base_mva
    np.subtract.at(mismatch, held, gen[:, 1:3] @ [1, 1j] / base_mva)
    mismatch.imag[held[bus[held, 1] != 1]] = 0
    return np.abs(mismatch[bus[:, 1] != 3]).max()


@pytest.mark.parametrize("name", [*NETS, "pv_wind"])
def test_a_pandapower_network_solves_as_in_runpp_or_is_refused(name):
    net = pn.create_cigre_network_mv(name) if name == "pv_wind" else makers()[name]()
    if name in REFUSED_NETS:
        with pytest.raises(InputError, match=REFUSED_NETS[name]):
            source_of_net(net, costs=False)
        return
    network = source_of_net(net, costs=False, switching=False).network
    difference_pu = largest_difference_pu(network, our_voltages(network), solved(net))
    print(f"\n{name}: {difference_pu:.1e} pu")
    assert difference_pu < 1e-7


def test_storage_in_the_cigre_network_is_refused_until_it_is_out_of_service():
    net = pn.create_cigre_network_mv("all")
    with pytest.raises(InputError, match="storage 0 is in service"):
        source_of_net(net, costs=False)
    net.storage["in_service"] = False
    network = source_of_net(net, costs=False, switching=False).network
    assert largest_difference_pu(network, our_voltages(network), solved(net)) < 1e-9


@pytest.mark.parametrize(
    ("name", "loss_kw"), [("create_cigre_network_mv", 304.098), ("mv_oberrhein", 1019.062)]
)
def test_ties_are_written_back_open_at_both_ends(name, loss_kw):
    text = read_network(None, name, costs=False).solved_files(Changes())["solved.json"].decode()
    net = solved(pp.from_json_string(text))
    loss_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert 1000 * loss_mw == pytest.approx(loss_kw, abs=1e-3)


def test_a_maker_that_draws_at_random_always_gives_the_same_network():
    name = "create_kerber_vorstadtnetz_kabel_1"
    assert len({read_network(None, name, costs=False).input_hash for _ in range(2)}) == 1


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("count", [100_001, 500_000])
def test_too_many_buses_are_refused_under_a_memory_cap(tmp_path, suffix, count):
    path = tmp_path / f"large{suffix}"
    path.write_bytes(WRITERS[suffix](count))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (2 * 10**9,) * 2)
    arguments = ("run", "problem=opf/custom", f"problem.path={path}", UNTRACKED)
    result = finish(start(*arguments, cwd=tmp_path, preexec_fn=cap), status=2)
    seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before.ru_utime
    print(f"\n{count:,} buses in {suffix}: {seconds:.1f} s of CPU. {result.stderr}")
    assert "more than the limit" in " ".join(result.stderr.split())
