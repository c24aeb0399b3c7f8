"""A made-up six-bus network in MATPOWER's format, and edited copies of it."""

import re
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from hbmo_problems.grid.formats import read_network
from hbmo_problems.grid.network import Changes

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures" / "matpower"
CLEAN_TEXT = (FIXTURES / "clean.m").read_text()
ANSWER = Changes(
    p_mw=np.array([101.5, 81.25, 1 / 3]),
    q_mvar=np.array([-4, 12.5, 0]),
    vm_pu=np.array([1.06, 1.02, 0.99]),
    ratios={5: 1.0125},
    capacitors_mvar={2: 4.5, 5: 1},
    voltage_pu=np.linspace(1.06, 0.97, 6) * np.exp(-0.02j * np.arange(6)),
)


def read_matpower(path):
    """The network for a dispatch, and the warnings."""
    source = read_network(path, costs=True)
    return source.network, source.warnings


def read_written(folder, text):
    path = folder / "case.m"
    path.write_text(text, encoding="utf-8")
    return read_matpower(path)


def read_changed(folder, statements):
    """The clean case followed by these statements, which start on line 37."""
    return read_written(folder, f"{CLEAN_TEXT}define_constants;\n{statements}\n")


def assert_is_clean_network(network):
    np.testing.assert_equal(asdict(network), asdict(read_matpower(FIXTURES / "clean.m")[0]))


def assert_holds_answer(network, before, changes):
    """That it is the network `before` with these changes, and no others."""
    shunt_pu, ratio = before.buses.shunt_pu.copy(), before.branches.ratio.copy()
    shunt_pu[list(changes.capacitors_mvar)] += [0.01j * q for q in changes.capacitors_mvar.values()]
    ratio[list(changes.ratios)] = list(changes.ratios.values())
    closed = before.branches.in_service if changes.closed is None else changes.closed
    output_pu = (changes.p_mw + 1j * changes.q_mvar) / 100
    generators = replace(before.generators, output_pu=output_pu, vm_pu=changes.vm_pu)
    if changes.voltage_pu is not None:
        reference_rad = generators.va_rad[before.buses.is_reference[generators.bus]][0]
        va_rad = np.angle(changes.voltage_pu[generators.bus]) + reference_rad
        generators = replace(generators, va_rad=va_rad)
    for got, wanted in (
        (network.buses, replace(before.buses, shunt_pu=shunt_pu)),
        (network.branches, replace(before.branches, ratio=ratio, in_service=closed)),
        (network.generators, generators),
    ):
        for name, values in vars(wanted).items():
            if isinstance(values, np.ndarray):
                np.testing.assert_allclose(getattr(got, name), values, rtol=1e-12, err_msg=name)


def plain_tables(path):
    """A published case's base and its bus, gen and branch tables, read without our reader."""
    text = path.read_text(encoding="latin-1")
    base_mva = float(re.search(r"^mpc\.baseMVA = (.*?);", text, re.MULTILINE)[1])
    bus, gen, branch = (_written_table(text, name) for name in ("bus", "gen", "branch"))
    if "[PD, QD]) / 1e3" in text:
        bus[:, 2:4] /= 1000
    if "pf = 0.85" in text:
        bus[:, 2:4] = np.outer(bus[:, 2], [0.85, np.sin(np.arccos(0.85))])
    if "Vbase^2 / Sbase" in text:
        branch[:, 2:4] *= base_mva / bus[0, 9] ** 2
    return base_mva, bus, gen, branch


def _written_table(text, name):
    body = re.search(rf"^mpc\.{name} = \[(.*?)^\];", text, re.DOTALL | re.MULTILINE)[1]
    return np.loadtxt(body.replace(";", " ").splitlines(), comments="%", ndmin=2)
