"""The variables, balances and limits of the intact network and of chosen outages, in per unit.

Each state has its own angles, and its own magnitudes where no generator holds them. Behind a tap
the magnitude is one more variable, so that a branch's flow depends on just four.
"""

from collections.abc import Sequence

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray
from hbmo.problem.sparse import BASE
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.opf.model import AnyOutage, GeneratorOutage, OpfModel, without_generator
from hbmo_problems.opf.search.genes import GeneLayout, gene_scale
from hbmo_problems.opf.search.limits import (
    held_mvar_limits,
    removals_of,
    shifts_nearest_limits,
    with_emergency_limits,
)
from hbmo_problems.opf.search.program.algebra import Algebra
from hbmo_problems.opf.search.program.flows import KNEE, Ends, end_flows
from hbmo_problems.opf.search.program.start import idle_voltages

_LOSS_SHARE = 0.02
_SHARP_KNEE_PU = 0.02
_USUAL_PU = (0.9, 1.1)


class Equations:
    """Writes them into an `Algebra`, and keeps the numbers of what it wrote."""

    def __init__(
        self, algebra: Algebra, model: OpfModel, layout: GeneLayout, flow: PowerFlow
    ) -> None:
        self._algebra, self._model, self._layout, self._flow = algebra, model, layout, flow
        self._node = flow.node_of_bus[model.network.generators.bus]
        self._limits_current = model.network.branches.limits_current
        self._ends: list[tuple[IntArray, IntArray, FloatArray, BoolArray]] = []
        self.balances: list[IntArray] = []
        """For each state, the nodes' rows of P."""
        self._add_set_points()
        self._tie_outputs()
        self.angles, self.magnitudes, self.held_mvar = self._add_state(None, BASE)
        """Of the intact network, by node."""
        self._limit_angles()

    def add_outages(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            self._add_state(self._model.outages[number], number)

    def loadings(self, ends: IntArray, point: FloatArray) -> FloatArray:
        """At these ends of the intact network's sections, of which the from ends come first."""
        variables, terms = self._intact_ends(ends)
        own = Ends(variables, np.zeros((3, len(ends)), np.int64), terms, 0, self._limits_current)
        return end_flows(own, point, 0.0, np.zeros(1), compiled=False).values[2]

    def loading_variables(self, ends: IntArray, start: FloatArray) -> IntArray:
        """New ones, each of which lies above such a loading."""
        algebra, unbounded = self._algebra, np.full(len(ends), -np.inf)
        above, rows = algebra.variables(start, -np.inf, np.inf), algebra.rows(unbounded, 0.0)
        algebra.add(rows, above, -1.0)
        # The balances have these flows already.
        unused, (variables, terms) = algebra.rows(unbounded, np.inf), self._intact_ends(ends)
        is_rated = np.ones(len(ends), np.bool_)
        self._ends.append((variables, np.array([unused, unused, rows]), terms, is_rated))
        return above

    def _intact_ends(self, ends: IntArray) -> tuple[IntArray, FloatArray]:
        (from_variables, _, from_terms, _), (to_variables, _, to_terms, _) = self._ends[:2]
        terms = np.hstack([from_terms, to_terms]).take(ends, axis=1)
        terms[4], terms[5] = _SHARP_KNEE_PU, 0.0
        return np.hstack([from_variables, to_variables]).take(ends, axis=1), terms

    def ends(self) -> Ends:
        variables, rows, terms, is_rated = (
            np.concatenate(parts, axis=-1) for parts in zip(*self._ends, strict=True)
        )
        order = np.argsort(~is_rated, kind="stable")
        variables, rows, terms = (each.take(order, axis=1) for each in (variables, rows, terms))
        return Ends(variables, rows, terms, int(is_rated.sum()), self._limits_current)

    def _add_set_points(self) -> None:
        model, layout, algebra, space = self._model, self._layout, self._algebra, self._layout.space
        network, generators, grid = model.network, model.network.generators, self._flow.grid
        self.gene_scale = gene_scale(model, layout)
        low, high = space.lower / self.gene_scale, space.upper / self.gene_scale
        start, count = (low + high) / 2, len(generators.ids)

        start_pu = self._level_outputs_pu()
        start[layout.outputs] = start_pu[layout.dispatched]
        for group in (layout.reactive_outputs, layout.capacitors):
            start[group] = np.clip(0.0, low[group], high[group])
        ratio, tapped = network.branches.ratio.copy(), [tap.element for tap in model.taps]
        ratio[tapped] = start[layout.taps]
        buses, at = network.buses, grid.nodes.bus
        middle_pu = (buses.vmin_pu[at].clip(*_USUAL_PU) + buses.vmax_pu[at].clip(*_USUAL_PU)) / 2
        self._start_rad, self._start_pu = idle_voltages(
            network, grid.nodes, grid.sections, ratio[grid.sections.branch], middle_pu
        )
        self._start_ratio = ratio[grid.sections.branch]
        start[layout.voltages] = self._start_pu[self._flow.node_of_bus[self._flow.held_buses]]
        self.genes = algebra.variables(start, low, high)
        """They are the first variables."""

        self.outputs: IntArray = np.full((2, count), -1)
        """Each generator's P and Q, or -1 where it has none of its own."""
        self.outputs[0, layout.dispatched] = self.genes[layout.outputs]
        self.outputs[1, layout.reactive] = self.genes[layout.reactive_outputs]
        slacks = model.slacks
        self.outputs[0, slacks] = algebra.variables(
            start_pu[slacks], generators.pmin_pu[slacks], generators.pmax_pu[slacks], BASE
        )
        followers = [line.receiver for line in generators.dc_lines], list(generators.mvar_per_mw)
        sets = generators.in_service, generators.in_service & ~generators.holds_voltage
        for part, fixed in enumerate((layout.fixed_mw, layout.fixed_mvar)):
            rest = np.flatnonzero(sets[part] & (self.outputs[part] < 0))
            reach, pu = np.where(np.isin(rest, followers[part]), np.inf, 0), fixed[rest]
            pu = pu / network.base_mva
            self.outputs[part, rest] = algebra.variables(pu, pu - reach, pu + reach)

    def _level_outputs_pu(self) -> FloatArray:
        """All at one share of their ranges, which meets the load."""
        network, layout = self._model.network, self._layout
        buses, low, high = network.buses, layout.low_mw, layout.high_mw
        load_mw = (buses.load_pu + buses.shunt_pu).real[buses.in_service].sum() * network.base_mva
        share = ((1 + _LOSS_SHARE) * load_mw - low.sum()) / ((high - low).sum() or 1.0)
        return (low + np.clip(share, 0, 1) * (high - low)) / network.base_mva

    def _tie_outputs(self) -> None:
        algebra, generators, (p, q) = self._algebra, self._model.network.generators, self.outputs
        for line in generators.dc_lines:
            row = algebra.equations(np.array([-line.loss_pu]))
            algebra.add(row, p[[line.receiver, line.sender]], [1.0, 1 - line.loss_share])
        for at, ratio in generators.mvar_per_mw.items():
            if generators.in_service[at]:
                algebra.add(algebra.equations(np.zeros(1)), [q[at], p[at]], [1.0, -ratio])

    def _add_state(
        self, outage: AnyOutage | None, owner: int
    ) -> tuple[IntArray, IntArray, IntArray]:
        algebra, flow, layout, model = self._algebra, self._flow, self._layout, self._model
        lost = outage.generator if isinstance(outage, GeneratorOutage) else None
        state = model if outage is None else with_emergency_limits(model, outage.limits)
        state = state if lost is None else without_generator(state, lost)
        buses, generators, nodes = state.network.buses, state.network.generators, flow.grid.nodes
        size = len(nodes.bus)

        reach = np.where(np.arange(size) < len(nodes.slack_rad), 0.0, np.inf)
        angles = algebra.variables(self._start_rad, -reach, reach)
        is_held = np.isin(nodes.bus, generators.bus[generators.holds_voltage])
        held, free = nodes.bus[is_held], nodes.bus[~is_held]
        magnitudes, held_mvar = np.full((2, size), -1)
        magnitudes[is_held] = self.genes[layout.voltages][nodes.voltage_setting[is_held]]
        low_pu = np.where(buses.vmin_pu[free] > 0, buses.vmin_pu[free], 0.0)
        magnitudes[~is_held] = algebra.variables(
            self._start_pu[~is_held], low_pu, buses.vmax_pu[free], owner
        )
        low_pu, high_pu = held_mvar_limits(state.network, held)
        held_mvar[is_held] = algebra.variables(np.clip(0, low_pu, high_pu), low_pu, high_pu, owner)

        outputs = np.where(generators.in_service, self.outputs, -1)
        if outage is not None and lost is None:
            slacks = model.slacks
            limits = generators.pmin_pu[slacks], generators.pmax_pu[slacks]
            outputs[0, slacks] = algebra.variables(self._level_outputs_pu()[slacks], *limits, owner)
        # As in `runpp`, what a generator makes up is reckoned with its bus's load at 1 pu.
        is_balanced = np.array([(reach > 0) | (lost is not None), ~is_held])
        p_rows, q_rows = self._add_balances(state, outputs, magnitudes, is_balanced)
        algebra.add(q_rows[is_held], held_mvar[is_held], -1.0)
        if lost is not None:
            self._share_loss(lost, p_rows, owner)
        self._add_branches(state, outage, np.array([angles, magnitudes, p_rows, q_rows]), owner)
        self.balances.append(p_rows)
        return angles, magnitudes, held_mvar

    def _add_balances(
        self, state: OpfModel, outputs: IntArray, magnitudes: IntArray, is_balanced: BoolArray
    ) -> list[IntArray]:
        """What leaves each node, less what is generated there, is minus its load."""
        algebra, nodes, balances = self._algebra, self._flow.grid.nodes, []
        buses, generators = state.network.buses, state.network.generators
        shares = np.zeros((len(nodes.bus), 4))
        shares[nodes.varying[:, 0]] = nodes.shares
        for part, of in enumerate((np.real, np.imag)):
            load, shunt = of(buses.load_pu[nodes.bus]), of(buses.shunt_pu[nodes.bus].conj())
            current, impedance = shares[:, part::2].T * is_balanced[part]
            constant = 1 - current - impedance
            rows = algebra.equations(-load * constant)
            algebra.add(rows, magnitudes, load * current)
            algebra.add_product(rows, magnitudes, magnitudes, shunt + load * impedance)
            units = np.flatnonzero(outputs[part] >= 0)
            # A static generator's output follows the voltage as its bus's load does.
            at, own, is_static = self._node[units], outputs[part, units], ~generators.holds_voltage
            algebra.add(rows[at], own, -np.where(is_static[units], constant[at], 1.0))
            for share, squared in ((current, False), (impedance, True)):
                factor = -share[at] * is_static[units]
                algebra.add_product(rows[at], own, magnitudes[at], factor, squared=squared)
            balances.append(rows)
        capacitors, settings = nodes.capacitors.T
        banks = self.genes[self._layout.voltages.start + settings]
        algebra.add_product(
            balances[1][capacitors], banks, magnitudes[capacitors], -1, squared=True
        )
        return balances

    def _share_loss(self, lost: int, p_rows: IntArray, owner: int) -> None:
        algebra, generators = self._algebra, self._model.network.generators
        shares = self._model.shares_after(lost)
        responders, parts = list(shares), np.array(list(shares.values()))
        lacking = algebra.variables(self._level_outputs_pu()[[lost]], -np.inf, np.inf)
        algebra.add(p_rows[self._node[responders]], lacking, -parts)
        rows = algebra.rows(generators.pmin_pu[responders], generators.pmax_pu[responders], owner)
        algebra.add(rows, self.outputs[0, responders], 1.0)
        algebra.add(rows, lacking, parts)

    def _add_branches(
        self, state: OpfModel, outage: AnyOutage | None, by_node: IntArray, owner: int
    ) -> None:
        """`by_node` has the angles, the magnitudes, and the rows of P and Q."""
        algebra, network, sections = self._algebra, state.network, self._flow.grid.sections
        terms = sections.terms.copy()
        ratings = np.array(network.branches.end_ratings_pu)[:, sections.branch]
        for section, removed, is_dead in removals_of(network, sections, outage) if outage else ():
            terms[section] -= removed
            left = 1 - 1 / network.branches.circuits(sections.branch[section])
            ratings[:, section] = np.inf if is_dead else left * ratings[:, section]
        at_from, at_to = by_node[:, sections.from_node], by_node[:, sections.to_node]

        tapped = sections.tapped
        taps = self.genes[self._layout.voltages.start + sections.ratio_setting[tapped]]
        start_pu = self._start_pu[sections.from_node[tapped]] / self._start_ratio[tapped]
        behind = algebra.variables(start_pu, -np.inf, np.inf)
        rows = algebra.equations(np.zeros(len(tapped)))
        algebra.add(rows, at_from[1, tapped], -1.0)
        algebra.add_product(rows, taps, behind, 1.0)
        at_from[1, tapped] = behind

        loss = self._model.objective.weights.get("loss", 0.0) * network.base_mva * (outage is None)
        sides = (at_from, at_to, [0, 1, 2, 3]), (at_to, at_from, [6, 7, 4, 5])
        for (near, far, columns), rating in zip(sides, ratings, strict=True):
            is_rated, highest = np.isfinite(rating), rating.copy()
            # The current behind a tap is the ratio times that in front of it.
            scaled = is_rated[tapped] & (near is at_from) & network.branches.limits_current
            highest[tapped[scaled]] = 0.0
            limits = np.zeros(len(rating), np.int64)
            limits[is_rated] = algebra.rows(
                np.full(is_rated.sum(), -np.inf), highest[is_rated], owner
            )
            algebra.add(limits[tapped[scaled]], taps[scaled], -rating[tapped[scaled]])
            knee = np.where(is_rated & (rating > 0), KNEE * rating, 1.0)
            self._ends.append(
                (
                    np.array([near[0], far[0], near[1], far[1]]),
                    np.array([near[2], near[3], limits]),
                    np.vstack([terms.T[columns], knee, np.full(len(knee), loss)]),
                    is_rated,
                )
            )

    def _limit_angles(self) -> None:
        branches, sections = self._model.network.branches, self._flow.grid.sections
        low, high = branches.angle_min_rad[sections.branch], branches.angle_max_rad[sections.branch]
        limited = np.isfinite(low) | np.isfinite(high)
        start, end = sections.from_node[limited], sections.to_node[limited]
        centre_rad = shifts_nearest_limits(branches)[sections.branch[limited]]
        turns = np.rint((self._start_rad[start] - self._start_rad[end] - centre_rad) / (2 * np.pi))
        rows = self._algebra.rows(
            low[limited] + 2 * np.pi * turns, high[limited] + 2 * np.pi * turns, BASE
        )
        self._algebra.add(rows, self.angles[start], 1.0)
        self._algebra.add(rows, self.angles[end], -1.0)
