"""MATPOWER's case format."""

from hbmo_problems.grid.matpower.reader import read_matpower

__all__ = ["read_matpower"]
