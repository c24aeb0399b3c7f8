"""Valve-point dispatch as users write it: a plain objective, with one unit that balances."""

import numpy as np

from hbmo.problem import Evaluation
from hbmo.space import Space, Variable
from support.reference_data import PROJECT

FORMS = ("violation", "penalty", "constraints")
OPTIMA = {"sinha13": 17_963.8292, "sinha40": 121_412.5355}


class BalancedFleet:
    """`form` says how the balancing unit's limits are given. Losses grow with outputs squared."""

    def __init__(self, name, balancing, form, unit=1.0, loss_per_mw=0.0):
        folder = PROJECT / "problems/dispatch/data" / name
        self.units = np.loadtxt(
            folder / "units.csv", delimiter=",", skiprows=1, usecols=range(1, 8)
        )
        self.load_mw = np.loadtxt(folder / "hours.csv", delimiter=",", skiprows=1)[1]
        self.units = np.roll(self.units, -balancing - 1, axis=0)
        self.form, self.unit, self.loss_per_mw = form, unit, loss_per_mw
        self.space = Space(Variable(f"p{at}", *row[:2]) for at, row in enumerate(self.units[:-1]))

    def evaluate(self, genes):
        low, high, a, b, c, d, e = self.units.T
        rest = self.load_mw + self.loss_per_mw * (genes**2).sum(axis=1) - genes.sum(axis=1)
        p = np.column_stack((genes, rest))
        cost = (a * p**2 + b * p + c + np.abs(d * np.sin(e * (low - p)))).sum(axis=1)
        limits = np.column_stack((low[-1] - rest, rest - high[-1]))
        excess = np.maximum(limits, 0).sum(axis=1)
        if self.form == "penalty":
            return Evaluation(self.unit * (cost + 1e3 * (excess + excess**2)), np.zeros(len(genes)))
        return Evaluation(self.unit * cost, excess, limits if self.form == "constraints" else None)
