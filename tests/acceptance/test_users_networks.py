"""Published networks in every format against independent solvers, and the limit on buses."""

import resource
from functools import partial

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.pypower.idx_brch import branch_cols
from pandapower.pypower.makeYbus import makeYbus

from hbmo_problems import BatchPowerFlow
from hbmo_problems.grid.formats import read_network
from hbmo_problems.grid.formats.pandapower import makers
from hbmo_problems.grid.network import Changes
from hbmo_problems.grid.reference import PandapowerFlow
from support.commands import UNTRACKED, finish, start
from support.large_networks import WRITERS
from support.made_nets import our_voltages, solved
from support.matpower_files import plain_tables
from support.reference_data import ROOT

FILES = sorted((ROOT / "public" / "matpower").glob("*.m"))
# runpp finds no solution of that one.
NETS = [name for name in makers() if name != "case11_iwamoto"]
SIMBENCH_GRIDS = [
    *(f"MV-{name}" for name in ("rural", "semiurb", "urban", "comm")),
    *(f"LV-{name}" for name in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")),
]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_matpower_case_solves_as_in_pandapower(path):
    source = read_network(path, costs=False)
    network, generators = source.network, source.network.generators
    ours = our_voltages(network)
    slack = np.flatnonzero(generators.in_service & network.buses.is_reference[generators.bus])[0]
    p_mw = generators.output_pu.real * network.base_mva
    theirs = PandapowerFlow(network, slack).solve(p_mw, generators.vm_pu).voltage_pu
    mismatch_pu = plain_mismatch_pu(path, ours)
    print(f"\n{path.stem}: {np.abs(ours - theirs).max():.1e} pu, mismatch {mismatch_pu:.1e} pu")
    assert np.abs(ours - theirs).max() < 1e-7
    assert mismatch_pu < 1e-6
    assert source.solved_files(Changes())["solved.m"] == path.read_bytes()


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


def assert_solves_as_in_runpp(name, net):
    ours = BatchPowerFlow(net).solve()
    theirs = solved(net).res_bus.loc[list(ours.buses)]
    assert ours.supplied[0].tolist() == theirs.vm_pu.notna().tolist()
    degree = theirs.va_degree - theirs.va_degree.iloc[ours.generator_bus[0]] - ours.va_degree[0]
    difference_pu = abs(theirs.vm_pu * np.exp(1j * np.radians(degree)) - ours.vm_pu[0]).max()
    print(f"\n{name}: {difference_pu:.1e} pu")
    assert difference_pu < 1e-8


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*NETS, "pv_wind", "all"])
def test_a_pandapower_network_solves_as_in_runpp(name):
    net = makers()[name]() if name in NETS else pn.create_cigre_network_mv(with_der=name)
    assert_solves_as_in_runpp(name, net)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("code", [f"1-{grid}--{n}-sw" for grid in SIMBENCH_GRIDS for n in (1, 2)])
def test_a_future_simbench_grid_solves_as_in_runpp(code):
    assert_solves_as_in_runpp(code, pytest.importorskip("simbench").get_simbench_net(code))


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
