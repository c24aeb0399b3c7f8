import numpy as np
import pytest

from hbmo_problems.opf.inputs.network import model_of_network
from support.matpower_files import plain_tables, read_matpower
from support.reference_data import reference_path

PUBLIC = reference_path("public")
FILES = sorted([*PUBLIC.glob("matpower/*.m"), *PUBLIC.glob("pglib/*.m")])


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_network_holds_the_written_figures_in_the_stated_units(path):
    _, bus, gen, branch = plain_tables(path)
    network, _ = read_matpower(path)
    load_mva, impedance = bus[:, 2] + 1j * bus[:, 3], branch[:, 2] + 1j * branch[:, 3]
    np.testing.assert_allclose(network.buses.load_pu * network.base_mva, load_mva)
    np.testing.assert_allclose(network.branches.impedance_pu, impedance)
    np.testing.assert_allclose(network.generators.pmax_pu[: len(gen)] * network.base_mva, gen[:, 8])
    np.testing.assert_equal(network.buses.ids[network.branches.to_bus], branch[:, 1])
    if b"mpc.gencost" in path.read_bytes():
        assert network.generators.in_service[model_of_network(network, path.name)[0].slack]
