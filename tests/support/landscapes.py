"""Shifted and rotated test functions on [-5, 5], whose least value is 0."""

import numpy as np
from scipy.stats import ortho_group

from hbmo.problem import Evaluation
from hbmo.space import Space
from support.formulas import box


def _ramp(z):
    return np.linspace(0, 1, z.shape[1])


def ellipsoid(z):
    return z**2 @ 1e6 ** _ramp(z)


def rosenbrock(z):
    z = z / 2 + 1
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2).sum(axis=1)


def sharp_ridge(z):
    return z[:, 0] ** 2 + 100 * np.linalg.norm(z[:, 1:], axis=1)


def terraces(z):
    return np.rint(2 * z) ** 2 @ 100 ** _ramp(z) + 1e-4 * np.abs(z[:, 0])


def rastrigin(z):
    return (z**2 + 10 * (1 - np.cos(2 * np.pi * z))).sum(axis=1)


def ackley(z):
    z = 6.4 * z
    funnel = 20 * (1 - np.exp(-0.2 * np.sqrt((z**2).mean(axis=1))))
    return funnel + np.e - np.exp(np.cos(2 * np.pi * z).mean(axis=1))


def griewank(z):
    z = 120 * z
    ripples = np.cos(z / np.sqrt(1 + np.arange(z.shape[1]))).prod(axis=1)
    return (z**2).sum(axis=1) / 4000 + 1 - ripples


def schaffer(z):
    z = z * 10 ** (_ramp(z) / 2)
    radii = np.hypot(z[:, 1:], z[:, :-1])
    return (np.sqrt(radii) * (1 + np.sin(50 * radii**0.2) ** 2)).mean(axis=1) ** 2


FUNCTIONS = (ellipsoid, rosenbrock, sharp_ridge, terraces, rastrigin, ackley, griewank, schaffer)


class Landscape:
    def __init__(self, function, variables, instance, unit=1.0):
        rng = np.random.default_rng(instance)
        self.space, self.function, self.unit = Space(box(variables, -5, 5)), function, unit
        self.shift = rng.uniform(-4, 4, variables)
        self.rotation = ortho_group.rvs(variables, random_state=rng)

    def evaluate(self, genes):
        values = self.function((genes - self.shift) @ self.rotation)
        return Evaluation(self.unit * values, np.zeros(len(genes)))
