"""The PGLib files, each with its reference entry."""

from hbmo_problems.opf.inputs.network import model_of_network
from support.matpower_files import read_matpower
from support.reference_data import reference_path, reference_values


def pglib_names():
    return [name for name in reference_values("opf") if name.endswith(".m")]


def pglib_model(name):
    network, _ = read_matpower(reference_path(f"public/pglib/{name}"))
    return model_of_network(network, name)[0]
