"""Any smooth objective of outputs, or the voltage deviation, by SciPy's SLSQP.

Voltages and outputs are all variables, and the network's equations are PYPOWER's.
"""

import numpy as np
from pypower.api import dSbr_dV, dSbus_dV, makeYbus
from scipy.optimize import minimize

from support.interior_point import pypower_tables


def least(network, of_outputs=None, deviation_weight=0.0):
    """`of_outputs` gives the value and the gradient, from the MW of all generators."""
    tables, base = pypower_tables(network), network.base_mva
    bus, branch = tables["bus"], tables["branch"]
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    y_bus, y_from, y_to = makeYbus(base, bus, branch)
    buses, units, rating = network.buses, network.generators, branch[:, 5] / base
    loads = np.setdiff1d(np.arange(len(bus)), units.bus)
    sizes = (len(bus), len(bus), len(units.ids), len(units.ids), len(loads))
    pick = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    va, vm, p, q, deviation = pick
    generation = np.eye(len(bus))[:, units.bus] @ (p + 1j * q)

    def voltage(x):
        return vm @ x * np.exp(1j * (va @ x))

    def balance(x):
        v = voltage(x)
        by_vm, by_va = dSbus_dV(y_bus, v)
        mismatch = v * np.conj(y_bus @ v) + buses.load_pu - generation @ x
        slopes = by_va @ va + by_vm @ vm - generation
        return np.r_[mismatch.real, mismatch.imag], np.vstack([slopes.real, slopes.imag])

    def room(x):
        from_va, from_vm, to_va, to_vm, *flows = dSbr_dV(branch, y_from, y_to, voltage(x))
        values, slopes = [], []
        for s, by_va, by_vm in zip(flows, (from_va, to_va), (from_vm, to_vm), strict=True):
            values.append(1 - abs(s / rating) ** 2)
            slopes.append(-2 * ((s.conj() / rating**2)[:, None] * (by_va @ va + by_vm @ vm)).real)
        for sign in (1, -1):
            slopes.append(deviation - sign * vm[loads])
            values.append(slopes[-1] @ x + sign)
        return np.concatenate(values), np.vstack(slopes)

    def objective(x):
        value, slope = of_outputs(base * p @ x) if of_outputs else (0.0, np.zeros(len(p)))
        weights = deviation_weight * deviation.sum(axis=0)
        return value + weights @ x, base * slope @ p + weights

    reach = np.where(buses.is_reference, 0, np.pi)
    low = np.r_[-reach, buses.vmin_pu, units.pmin_pu, units.qmin_pu, np.zeros(len(loads))]
    high = np.r_[reach, buses.vmax_pu, units.pmax_pu, units.qmax_pu, np.full(len(loads), 0.2)]
    scale = np.linalg.norm(objective((low + high) / 2)[1])
    found = minimize(
        lambda x: tuple(part / scale for part in objective(x)),
        (low + high) / 2,
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([low, high]),
        constraints=[
            {"type": kind, "fun": lambda x, f=f: f(x)[0], "jac": lambda x, f=f: f(x)[1]}
            for kind, f in (("eq", balance), ("ineq", room))
        ],
        options={"maxiter": 500, "ftol": 1e-11},
    )
    assert abs(balance(found.x)[0]).max() < 1e-7
    assert room(found.x)[0].min() > -1e-7
    return found.fun * scale
