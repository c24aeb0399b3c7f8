import numpy as np

from hbmo_problems.grid.network import island_labels, without_buses
from support.matpower_files import read_changed


def test_opening_both_transformers_parts_the_two_voltage_levels(tmp_path):
    network, _ = read_changed(tmp_path, "mpc.branch([6 7], BR_STATUS) = 0;")
    labels = island_labels(network)
    assert len(set(labels[:4])) == 1
    assert labels[4] == labels[5] != labels[0]


def test_a_dropped_bus_takes_its_branches_and_generators_along(tmp_path):
    network, _ = read_changed(tmp_path, "")
    rest = without_buses(network, network.buses.ids == 5)
    assert rest.branches.ids[~rest.branches.in_service].tolist() == [6, 8]
    assert rest.generators.in_service.tolist() == [True, True, False]
    assert np.all(network.buses.in_service)
