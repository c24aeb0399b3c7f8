"""Optimal power flow as a careful user would write it: lightsim2grid, and the limits in NumPy.

It takes one candidate a call, with our genes, and starts from the last voltages that converged.
It covers networks with all in service, one generator a bus, polynomial costs and no phase shift.
"""

from bisect import bisect_left
from math import inf, sin

import numpy as np

from hbmo_problems.generators.search import permitted_ranges
from hbmo_problems.opf.model import ANGLE_TOLERANCE_DEGREES, POWER_TOLERANCE, VOLTAGE_TOLERANCE_PU
from support.lightsim import lightsim_grid, matpower_tables

TOLERANCE_PU = 1e-10
MOST_ITERATIONS = 10


class LightsimOpf:
    def __init__(self, model, space):
        self.model, network = model, model.network
        generators = network.generators
        self.base_mva, self.held = network.base_mva, generators.bus
        moves = generators.pmin_pu < generators.pmax_pu
        self.dispatched = [at for at in np.flatnonzero(moves).tolist() if at != model.slack]
        self.p_mw = (generators.pmin_pu * self.base_mva).tolist()
        self.voltage_genes = np.argsort(self.held).tolist()
        self._build_grid()
        self._tabulate_branches()
        self._tabulate_limits()
        self._tabulate_repair(space)

    def repair(self, genes):
        """As the problem's own rounding and repair, but quicker for a single candidate."""
        for at, lower, step in self.stepped:
            genes[at] = lower + round((genes[at] - lower) / step) * step
        for at, middles, ranges in self.zoned:
            low, high = ranges[bisect_left(middles, genes[at])]
            genes[at] = min(max(genes[at], low), high)
        return genes

    def solve(self, genes):
        """The cost, and the limited quantities with the slack's output first. None if it fails."""
        self._apply(iter(genes))
        voltage = self.grid.ac_pf(self.start_pu, MOST_ITERATIONS, TOLERANCE_PU * self.base_mva)
        if not len(voltage):
            return None
        self.start_pu = voltage
        near, far, vm_pu = voltage[self.near], voltage[self.far], np.abs(voltage)
        flow = near * (self.own_pu * near + self.mutual_pu * far).conj()
        given = self.incidence @ flow + self.load_pu + self.shunt_pu * vm_pu[self.held] ** 2
        slack_pu = given.real[self.model.slack : self.model.slack + 1]
        self.p_mw[self.model.slack] = slack_pu.item() * self.base_mva
        parts = [slack_pu, given.imag, vm_pu[self.free], np.abs(flow)]
        if len(self.angled):
            parts.append(np.angle(near[self.angled] / far[self.angled]))
        return self._cost(), np.concatenate(parts)

    def violation(self, quantities):
        """With the same share of the verifier's tolerances as our kernel allows."""
        total = np.maximum(np.abs(quantities - self.middle) - self.allowed, 0).sum()
        for zone in self.model.zones:
            p_mw = self.p_mw[zone.generator]
            depth_mw = min(p_mw - zone.low_mw, zone.high_mw - p_mw) - POWER_TOLERANCE / 2
            if depth_mw > 0:
                total += depth_mw / self.base_mva
        return total

    def _apply(self, genes):
        grid = self.grid
        for at in self.dispatched:
            self.p_mw[at] = next(genes)
            grid.change_p_gen(at, self.p_mw[at])
        for at in self.voltage_genes:
            grid.change_v_gen(at, next(genes))
        for branch, transformer, own_pu, mutual_pu in self.taps:
            ratio = next(genes)
            grid.change_ratio_trafo(transformer, ratio)
            self.own_pu[branch] = own_pu / ratio**2
            self.mutual_pu[branch] = self.mutual_pu[branch + self.count] = mutual_pu / ratio
        for shunt, fixed_mvar in self.capacitors:
            grid.change_q_shunt(shunt, -fixed_mvar - next(genes))

    def _cost(self):
        generators, total = self.model.network.generators, 0.0
        for p_mw, curve in zip(self.p_mw, generators.costs, strict=True):
            cost = 0.0
            for term in curve.coefficients:
                cost = cost * p_mw + term
            total += cost
        for at, valve, pmin_mw in self.valves:
            angle = valve.e_rad_per_mw * (pmin_mw - self.p_mw[at])
            total += abs(valve.d_usd_per_h * sin(angle))
        return total

    def _build_grid(self):
        model, buses = self.model, self.model.network.buses
        tables = matpower_tables(model, {"p_mw": self.p_mw, "vm_pu": 1.0})
        banks = [bank.element for bank in model.capacitors]
        assert not set(banks) & set(self.held.tolist())
        # lightsim2grid makes a shunt only where the table has one.
        tables["bus"][banks, 5] = 1.0
        self.grid = lightsim_grid(tables, "NRSing_KLU")
        self.grid.deactivate_result_computation()
        self.grid.set_setpoint_change_tol(0.0)
        shunt_of = {shunt.bus_id: shunt.id for shunt in self.grid.get_shunts()}
        self.capacitors = [(shunt_of[at], buses.shunt_pu[at].imag * self.base_mva) for at in banks]
        self.start_pu = np.ones(len(buses.ids), complex)
        pmin_mw = list(self.p_mw)
        self.valves = [(at, valve, pmin_mw[at]) for at, valve in model.valve_points.items()]

    def _tabulate_branches(self):
        """All the from ends, and then all the to ends."""
        buses, branches = self.model.network.buses, self.model.network.branches
        series_pu, ratio = 1 / branches.impedance_pu, branches.ratio
        own_pu = series_pu + branches.charging_pu / 2
        self.count = len(ratio)
        self.near = np.concatenate((branches.from_bus, branches.to_bus))
        self.far = np.concatenate((branches.to_bus, branches.from_bus))
        self.own_pu = np.concatenate((own_pu / ratio**2, own_pu))
        self.mutual_pu = np.tile(-series_pu / ratio, 2)
        self.incidence = (self.held[:, None] == self.near).astype(complex)
        self.load_pu, self.shunt_pu = buses.load_pu[self.held], buses.shunt_pu[self.held].conj()
        transformer_of = np.cumsum(branches.is_transformer) - 1
        self.taps = [
            (at, int(transformer_of[at]), complex(own_pu[at]), complex(-series_pu[at]))
            for at in (tap.element for tap in self.model.taps)
        ]

    def _tabulate_limits(self):
        network, slack = self.model.network, [self.model.slack]
        buses, branches, generators = network.buses, network.branches, network.generators
        self.free = np.setdiff1d(np.arange(len(buses.ids)), self.held)
        self.angled = angled = np.flatnonzero(branches.angle_max_rad < inf)
        power, rating = POWER_TOLERANCE / self.base_mva, np.tile(branches.rating_pu, 2)
        angle = np.radians(ANGLE_TOLERANCE_DEGREES)
        groups = [
            (generators.pmin_pu[slack], generators.pmax_pu[slack], power),
            (generators.qmin_pu, generators.qmax_pu, power),
            (buses.vmin_pu[self.free], buses.vmax_pu[self.free], VOLTAGE_TOLERANCE_PU),
            (-rating, rating, power),
            (branches.angle_min_rad[angled], branches.angle_max_rad[angled], angle),
        ]
        self.middle = np.concatenate([(low + high) / 2 for low, high, _ in groups])
        self.reach = np.concatenate([(high - low) / 2 for low, high, _ in groups])
        self.allowed = np.concatenate([(high - low + by) / 2 for low, high, by in groups])

    def _tabulate_repair(self, space):
        columns = np.flatnonzero(space.stepped).tolist()
        self.stepped = [(at, space.lower.item(at), space.step.item(at)) for at in columns]
        self.zoned = []
        for gene, at in enumerate(self.dispatched):
            ranges = permitted_ranges(
                self.model.units[at].zones_mw, space.lower[gene], space.upper[gene]
            )
            if len(ranges) > 1:
                middles = (ranges[:-1, 1] + ranges[1:, 0]) / 2
                self.zoned.append((gene, middles.tolist(), ranges.tolist()))
