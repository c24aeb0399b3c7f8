"""A made-up six-bus network in MATPOWER's format, and edited copies of it."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from hbmo_problems.grid.matpower import read_matpower

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures" / "matpower"
CLEAN_TEXT = (FIXTURES / "clean.m").read_text()


def read_written(folder, text):
    path = folder / "case.m"
    path.write_text(text, encoding="utf-8")
    return read_matpower(path)


def read_changed(folder, statements):
    """The clean case followed by these statements, which start on line 37."""
    return read_written(folder, f"{CLEAN_TEXT}define_constants;\n{statements}\n")


def assert_is_clean_network(network):
    np.testing.assert_equal(asdict(network), asdict(read_matpower(FIXTURES / "clean.m")[0]))
