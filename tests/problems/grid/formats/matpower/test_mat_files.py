import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.converter.matpower import to_mpc

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats.matpower.interpreter import follow_statements
from hbmo_problems.grid.formats.matpower.mat_file import MatFile
from hbmo_problems.grid.reference import PandapowerFlow
from support.made_nets import made_net, our_voltages, read_saved, solved
from support.matpower_files import ANSWER, CLEAN_TEXT, assert_holds_answer, assert_is_clean_network

CASE = follow_statements(CLEAN_TEXT).fields
NAMES = np.array(["North", "Süd"], dtype=object)
LAYOUTS = {
    "struct": {"notes": NAMES, "mpc": CASE | {"bus_name": NAMES}, "year": np.int16(2030)},
    "other name": {"options": {"verbose": 0}, "grid": CASE},
    "bare": CASE | {"bus_name": NAMES},
}


def saved(variables, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, **options)
    return stream.getvalue()


def read(folder, content, **options):
    return read_saved(folder, content, "case.mat", **options)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_case_is_read_and_written_back_with_all_else_kept(tmp_path, layout, compressed):
    content = saved(LAYOUTS[layout], do_compression=compressed)
    source = read(tmp_path, content)
    assert_is_clean_network(source.network)
    answer = source.solved_files(ANSWER)["solved.mat"]
    assert_holds_answer(read(tmp_path, answer).network, source.network, ANSWER)
    before, after = (
        scipy.io.loadmat(io.BytesIO(c), simplify_cells=True) for c in (content, answer)
    )
    old, new = (each.get("mpc", each.get("grid", each)) for each in (before, after))
    np.testing.assert_allclose(new["bus"][:, 7], np.abs(ANSWER.voltage_pu))
    new |= {name: old[name] for name in ("bus", "gen", "branch")}
    np.testing.assert_equal(after, before)


def test_results_of_version_1_are_not_taken_for_limits(tmp_path):
    tables = {name: CASE[name] for name in ("baseMVA", "bus", "gencost")}
    tables["gen"] = np.hstack([CASE["gen"][:, :10], np.full((3, 1), 7), np.ones((3, 3))])
    tables["branch"] = np.hstack([CASE["branch"][:, :11], np.full((8, 4), 20)])
    assert_is_clean_network(read(tmp_path, saved(tables)).network)


def test_pandapowers_export_keeps_its_magnetising_branches(tmp_path):
    net = made_net()
    net.line.loc[24, "in_service"] = False
    to_mpc(net, tmp_path / "net.mat", init="flat", mode="pf")
    source = read(tmp_path, (tmp_path / "net.mat").read_bytes(), costs=False)
    network, generators = source.network, source.network.generators
    ours = our_voltages(network)
    theirs = solved(net).res_bus.vm_pu.dropna().to_numpy()
    assert np.abs(np.abs(ours) - theirs[:, None]).min(axis=1).max() < 1e-10
    flow = PandapowerFlow(network, 0).solve(generators.output_pu.real * 10, generators.vm_pu)
    assert np.abs(flow.voltage_pu - ours).max() < 1e-9
    assert source.warnings == ()


@pytest.mark.parametrize("name", ["matrix_6.1_SOL2", "matrix_7.4_GLNX86", "double_6.5.1_GLNX86"])
def test_matlabs_own_files_give_scipys_numbers(name):
    path = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data" / f"test{name}.mat"
    if not path.exists():
        pytest.skip("SciPy's samples are not installed")
    array = MatFile(path.read_bytes()).variable(0)
    np.testing.assert_equal(array.matrix(), scipy.io.loadmat(path)[array.name])


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", r"7\.3 are not read.*'-v7'"),
        (b"# Created by Octave 9", "Octave's own format"),
        (saved({"x": 1.0}), r"no MATPOWER case \(its variables: x\)"),
        (saved({"a": CASE, "b": CASE}), "several cases"),
        (saved({"mpc": CASE | {"svc": np.ones(3)}}), "FACTS devices"),
        (saved({"mpc": CASE | {"branch_x_asym": np.ones(8)}}), "differ by direction"),
        (saved({"mpc": CASE | {"bus": CASE["bus"] * 1j}}), "not a table of numbers"),
        (saved({"mpc": CASE | {"bus": np.ones((100_001, 1), np.uint8)}}), "100,001 buses"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_other_files_are_refused_with_the_reason(tmp_path, content, reason):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, content)


def test_unpacking_stops_at_the_limit(tmp_path):
    content = saved({"mpc": CASE})
    packed = zlib.compress(content[128:] + bytes(101_000_000), 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read(tmp_path, content[:128] + struct.pack("<2I", 15, len(packed)) + packed)


@pytest.mark.filterwarnings("error")
@settings(max_examples=100)
@given(st.sampled_from(list(LAYOUTS)), st.booleans(), st.data())
def test_cut_or_mangled_file_gives_a_network_or_a_refusal(tmp_path, layout, compressed, data):
    content = bytearray(saved(LAYOUTS[layout], do_compression=compressed))
    places = st.integers(120, len(content) - 1)
    for at, byte in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=4)):
        content[at - at % 4] = byte
    faults = ()
    try:
        source = read(tmp_path, bytes(content[: data.draw(st.none() | places)]))
    except InputError as error:
        faults = error.faults
    else:
        source.solved_files(ANSWER)
    assert all("case.mat" in fault for fault in faults)
