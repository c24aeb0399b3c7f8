"""From genes to the power flow's injections, and from its results to cost and violation."""

from math import inf, pi, sin, sqrt
from typing import NamedTuple

import numpy as np
from numba import njit

from hbmo.arrays import ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.power_flow import Flows
from hbmo_problems.opf.cost_curves import CostTables
from hbmo_problems.opf.limits import Limits, Measures

_DIVERGED_VIOLATION = 1e6
_LARGEST_MISMATCH_PU = 1e12

_part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
_kernel = njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)


class Dispatch(NamedTuple):
    base_mva: float
    slack: int
    slack_bus: int
    generator_of_gene: IntArray
    bus_of_gene: IntArray
    fixed_injection_pu: ComplexArray
    """For each bus, its fixed outputs less its load."""


@_kernel
def inject(genes: FloatArray, dispatch: Dispatch, injection_pu: ComplexArray) -> None:
    for row in range(len(genes)):
        for bus in range(len(dispatch.fixed_injection_pu)):
            injection_pu[row, bus] = dispatch.fixed_injection_pu[bus]
        for gene in range(len(dispatch.bus_of_gene)):
            injection_pu[row, dispatch.bus_of_gene[gene]] += genes[row, gene] / dispatch.base_mva


@_part
def _cost(p_mw: FloatArray, costs: CostTables) -> float:
    first_segment, start_mw, coefficients, valve_generator, valve_terms = costs
    total = 0.0
    for generator in range(len(p_mw)):
        segment, end = first_segment[generator], first_segment[generator + 1]
        while segment + 1 < end and p_mw[generator] > start_mw[segment + 1]:
            segment += 1
        cost = 0.0
        for term in range(coefficients.shape[1]):
            cost = cost * p_mw[generator] + coefficients[segment, term]
        total += cost
    for valve in range(len(valve_generator)):
        below_mw = valve_terms[valve, 2] - p_mw[valve_generator[valve]]
        total += abs(valve_terms[valve, 0] * sin(valve_terms[valve, 1] * below_mw))
    return total


# Regrouping lets the sum vectorise. The groups depend on its length alone, so rows still repeat.
@njit(fastmath={"reassoc"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _excess(values: FloatArray, lowest: FloatArray, highest: FloatArray) -> float:
    total = 0.0
    for k in range(len(values)):
        below, above = lowest[k] - values[k], values[k] - highest[k]
        outside = below if below > above else above
        total += outside if outside > 0.0 else 0.0
    return total


@_kernel
def score(
    genes: FloatArray,
    injection_pu: ComplexArray,
    flows: Flows,
    dispatch: Dispatch,
    costs: CostTables,
    measures: Measures,
    limits: Limits,
    p_mw: FloatArray,
    values: FloatArray,
    results: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
) -> None:
    """`p_mw`, which holds the fixed outputs, and `values`, one a quantity, are overwritten.

    The results are cost, violation, the slack's output in pu, and constraints if they have columns.
    """
    objective, violation, slack_pu, constraints = results
    vm, va, solved_pu, from_pu, to_pu, mismatch_pu = flows
    held, free, rated, angle_buses, gene_to_pu = measures
    lowest, highest, quantity, sign, bound, zone_generator, zone_mw = limits
    for row in range(len(genes)):
        if mismatch_pu[row] != 0:
            distance = 1.0 + min(mismatch_pu[row], _LARGEST_MISMATCH_PU)
            objective[row], violation[row], slack_pu[row] = inf, _DIVERGED_VIOLATION * distance, 0.0
            for column in range(constraints.shape[1]):
                constraints[row, column] = distance
            continue

        bus = dispatch.slack_bus
        slack_pu[row] = values[0] = solved_pu[row, bus].real - injection_pu[row, bus].real
        at = 1
        for k in range(len(held)):
            values[at + k] = solved_pu[row, held[k]].imag - injection_pu[row, held[k]].imag
        at += len(held)
        for k in range(len(free)):
            values[np.uint64(at + k)] = vm[row, np.uint64(free[k])]
        at += len(free)
        for k in range(len(rated)):
            near, far = from_pu[row, np.uint64(rated[k])], to_pu[row, np.uint64(rated[k])]
            values[np.uint64(at + 2 * k)] = sqrt(near.real * near.real + near.imag * near.imag)
            values[np.uint64(at + 2 * k + 1)] = sqrt(far.real * far.real + far.imag * far.imag)
        at += 2 * len(rated)
        for k in range(len(angle_buses)):
            angle = va[row, np.uint64(angle_buses[k, 0])] - va[row, np.uint64(angle_buses[k, 1])]
            values[np.uint64(at + k)] = angle if abs(angle) <= pi else (angle + pi) % (2 * pi) - pi
        at += len(angle_buses)
        for k in range(len(gene_to_pu)):
            values[np.uint64(at + k)] = genes[row, k] * gene_to_pu[k]

        for gene in range(len(dispatch.generator_of_gene)):
            p_mw[dispatch.generator_of_gene[gene]] = genes[row, gene]
        p_mw[dispatch.slack] = values[0] * dispatch.base_mva
        objective[row] = _cost(p_mw, costs)

        excess = _excess(values, lowest, highest)
        for k in range(len(zone_generator)):
            output_mw = p_mw[zone_generator[k]]
            depth_mw = min(output_mw - zone_mw[k, 0], zone_mw[k, 1] - output_mw)
            excess += max(depth_mw, 0.0) / dispatch.base_mva
        violation[row] = excess
        for k in range(constraints.shape[1]):
            constraints[row, k] = sign[k] * (values[np.uint64(quantity[k])] - bound[k])
