"""Optimal power flow as a sparse program, in which all voltages and outputs are variables."""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem.sparse import Derivatives, Structure
from hbmo_problems.generators.model import ThermalUnit
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.grid.solved import shared_mvar
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.search.genes import GeneLayout
from hbmo_problems.opf.search.program.algebra import Algebra
from hbmo_problems.opf.search.program.curves import Curves
from hbmo_problems.opf.search.program.equations import Equations
from hbmo_problems.opf.search.program.flows import PAIRS, end_flows
from hbmo_problems.opf.search.program.sketches import Fit, add_sketches

# A cost of MVAr is laid out over this range where its generator has no limit.
_WIDEST_PU = 1e3


class OpfProgram:
    """The `SparseProgram` of the intact network with some of its outages."""

    def __init__(
        self,
        model: OpfModel,
        layout: GeneLayout,
        flow: PowerFlow,
        outages: Sequence[int],
        *,
        iteration_cost: float,
        compiled: bool,
        sketched: Sequence[int] = (),
        fit: Fit | None = None,
    ) -> None:
        self.iteration_cost, self._compiled = iteration_cost, compiled
        algebra = Algebra()
        equations = Equations(algebra, model, layout, flow)
        self._curves = curves = _objective(algebra, equations, model, layout, flow)
        equations.add_outages(outages)
        if fit is not None:
            add_sketches(algebra, equations, (model, flow), sketched, fit)
        curves.finish()
        self.gene_variables, self.gene_scale = equations.genes, equations.gene_scale
        self.pieces, self.rippled = curves.pieces, np.array(curves.rippled, np.bool_)
        self.balances = np.array(equations.balances)
        """By state and node, the row of its MW."""
        self.outputs = equations.outputs[0]
        """The variable of each generator's MW, or -1."""
        self._start, lower, upper, owner = algebra.quantities()
        self._powers = np.r_[: layout.voltages.start, layout.capacitors]
        self._ends = ends = equations.ends()
        self._linear, self._products = linear, products = algebra.terms()
        self._row_count, self._counts_loss = algebra.row_count, "loss" in model.objective.weights

        rated = slice(ends.rated)
        self._value_rows = _joined(ends.rows[:2], ends.rows[2, rated], linear.row, products.row)
        rows = _joined(
            *(ends.rows[:2].repeat(4, axis=0), np.tile(ends.rows[2, rated], 4)),
            *(linear.row, products.row, products.row),
        )
        columns = _joined(
            *(ends.variables, ends.variables, ends.variables[:, rated]),
            *(linear.variable, products.first, products.second),
        )
        hessian = (
            _joined(ends.variables[PAIRS[0]], products.first, products.second, curves.variables),
            _joined(ends.variables[PAIRS[1]], products.second, products.second, curves.variables),
        )
        self.structure = Structure(len(self._start), lower, upper, owner, (rows, columns), hessian)

    def start(self, genes: FloatArray | None) -> FloatArray:
        """Only their powers are taken. Other voltages or taps would drive huge flows."""
        point = self._start.copy()
        if genes is not None:
            point[self.gene_variables[self._powers]] = (genes / self.gene_scale)[self._powers]
        return point

    def derivatives(
        self, point: FloatArray, pieces: IntArray, weight: float, multipliers: FloatArray
    ) -> Derivatives:
        ends, linear, products = self._ends, self._linear, self._products
        objective, gradient, bends = self._curves.at(point, pieces)
        flows = end_flows(ends, point, weight, multipliers, compiled=self._compiled)
        if self._counts_loss:
            objective += float((ends.terms[5] * flows.values[0]).sum())
            slopes = ends.terms[5] * flows.slopes[:4]
            gradient += np.bincount(ends.variables.ravel(), slopes.ravel(), len(point))

        first, second = point[products.first], point[products.second]
        factor = products.factor * np.where(products.is_squared, second, 1.0)
        by_both, priced = factor * (1 + products.is_squared), multipliers[products.row]
        values = _joined(
            *(flows.values[:2], flows.values[2, : ends.rated]),
            *(linear.factor * point[linear.variable], factor * first * second),
        )
        jacobian = _joined(
            *(flows.slopes[:8], flows.slopes[8:, : ends.rated]),
            *(linear.factor, factor * second, by_both * first),
        )
        hessian = _joined(
            flows.curvatures,
            priced * by_both * (1 + (products.first == products.second)),
            priced * products.factor * 2 * products.is_squared * first,
            weight * bends,
        )
        rows = np.bincount(self._value_rows, values, self._row_count)
        return Derivatives(objective, np.asarray(rows, np.float64), gradient, jacobian, hessian)


def _objective(
    algebra: Algebra, equations: Equations, model: OpfModel, layout: GeneLayout, flow: PowerFlow
) -> Curves:
    """All but the loss, which is a weight on each branch's flows."""
    network, weights, (p, q) = model.network, model.objective.weights, equations.outputs
    generators, base_mva, of_cost = network.generators, network.base_mva, weights.get("cost", 0.0)
    curves = Curves(algebra, base_mva)
    for at in np.flatnonzero(generators.in_service).tolist():
        curves.add_unit(int(p[at]), model.units[at], layout.low_mw[at], layout.high_mw[at], of_cost)
    if of_cost and generators.reactive_costs:
        bus_mvar = np.outer([0.0, base_mva], np.ones(len(network.buses.ids)))
        none, one = shared_mvar(network, bus_mvar, np.zeros(len(q))) / base_mva
        for at, cost in generators.reactive_costs.items():
            variable = q[at]
            if generators.holds_voltage[at]:
                (variable,) = algebra.variables(none[[at]], -np.inf, np.inf)
                of_bus = equations.held_mvar[flow.node_of_bus[generators.bus[at]]]
                row = algebra.equations(none[[at]])
                algebra.add(row, [variable, of_bus], [1.0, none[at] - one[at]])
            if generators.in_service[at]:
                limits_pu = [generators.qmin_pu[at], generators.qmax_pu[at]]
                low, high = base_mva * np.clip(limits_pu, -_WIDEST_PU, _WIDEST_PU)
                unit = ThermalUnit("", (low, high), cost)
                curves.add_unit(int(variable), unit, low, high, of_cost)
    for curve in model.emissions if "emissions" in weights else ():
        if generators.in_service[curve.generator]:
            curves.add_emission(int(p[curve.generator]), curve, weights["emissions"])
    if weight := weights.get("voltage_deviation"):
        counts = network.buses.is_shown[flow.grid.nodes.bus] & (equations.held_mvar < 0)
        curves.add_deviations(equations.magnitudes[counts], weight)
    return curves


def _joined(*parts: FloatArray | IntArray) -> "np.ndarray":
    return np.concatenate([part.ravel() for part in parts])
