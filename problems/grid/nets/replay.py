"""An answer applied to the user's own net, and solved by `runpp` with that net's options."""

from typing import Any

import numpy as np

from hbmo_problems.grid.findings import Findings
from hbmo_problems.grid.flow import Flow
from hbmo_problems.grid.nets import edits as writing
from hbmo_problems.grid.nets.branches import lay_out
from hbmo_problems.grid.nets.document import Document, Edits
from hbmo_problems.grid.nets.engine import DecodedNet, solve
from hbmo_problems.grid.nets.flow import flow_of, misread_limits, misread_ratings
from hbmo_problems.grid.nets.generators import Units
from hbmo_problems.grid.nets.options import Options
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.pandapower_calls import reachable_mismatch_pu
from hbmo_problems.grid.source import Changes

# As optimal power flow judges a limit.
_REACTIVE_TOLERANCE_MVAR = 1e-4
_ROUNDING_PU = 1e-12
_MISREAD = "Save the net again with pandapower.to_json, or report it as a fault of hbmo."


class Replayer:
    """The net is decoded once, since that takes longer than solving it."""

    def __init__(
        self,
        document: Document,
        units: Units,
        options: Options,
        network: Network,
        *,
        switching: bool,
    ) -> None:
        self._decoded = DecodedNet(document, units.tables)
        self._units, self._layout = units, lay_out(units.tables)
        self._options, self._network, self._switching = options, network, switching
        self._mismatch_pu = reachable_mismatch_pu(network.branches.impedance_pu)

    def flow(self, changes: Changes) -> Flow | None:
        edits, grids_mw = self._edits(changes), self._further_grids_mw(changes)
        is_intact = changes.closed is None and changes.lost_circuit is None
        has_angles = is_intact and self._add_grid_angles(edits, changes)
        net = self._changed(edits, changes)
        # After an outage a further external grid keeps its MW, as every generator does.
        flow = self._flow(net, {} if has_angles else grids_mw)
        if not self._options.enforce_q_lims or (flow and _holds_voltages(net)):
            return flow
        # A gen that stops at its limit drops its set voltage. Show the MVAr that it lacks instead.
        net = self._changed(edits, changes)
        net.gen["min_q_mvar"] = net.gen["max_q_mvar"] = np.nan
        unlimited = self._flow(net, grids_mw)
        return unlimited if unlimited and self._breaks_reactive_limit(unlimited, changes) else flow

    def write(self, changes: Changes, document: Document) -> None:
        """The changes, and the results that `runpp` gives with them."""
        edits = self._edits(changes)
        self._add_grid_angles(edits, changes)
        net = self._decoded.edited(edits)
        converged = solve(net, self._mismatch_pu, {})
        document.apply(edits)
        results = self._decoded.results(net) if converged else {}
        document.replace_results(results | {"converged": converged, "OPF_converged": False})

    def check(self, findings: Findings) -> None:
        """Holds our reading of the limits against pandapower's. It raises whatever that does."""
        for name, column in misread_limits(self._decoded.edited(Edits()), self._units):
            findings.refuse(f"pandapower finds another {column} in the table {name}. {_MISREAD}")
        # A dispatch replaces the set voltages, so those on one bus need not agree.
        trial = Changes(vm_pu=np.ones(len(self._network.generators.ids)))
        if flow := self._flow(self._changed(self._edits(trial), trial), {}):
            findings.refuse_each(
                self._network.branches.label,
                misread_ratings(self._network, flow, 100 if self._switching else np.nan),
                f"has another rating in pandapower than here. {_MISREAD}",
            )

    def _edits(self, changes: Changes) -> Edits:
        edits, tables, network = Edits(), self._units.tables, self._network
        writing.write_set_points(edits, self._units, self._options, network, changes)
        writing.write_ratios(edits, tables, self._layout, network, changes)
        writing.write_capacitors(edits, network, changes)
        writing.write_switching(
            edits, tables, self._layout, network, changes, switching=self._switching
        )
        return edits

    def _changed(self, edits: Edits, changes: Changes) -> Any:
        net = self._decoded.edited(edits)
        if self._switching:
            # No radial state feels a phase shift, but a tie that closes across one does.
            net.user_pf_options["calculate_voltage_angles"] = True
        if changes.lost_circuit is not None:
            place = self._layout.places[changes.lost_circuit]
            table = net[place.table]
            index = table.index[place.row]
            if place.table in ("line", "trafo") and table.parallel[index] > 1:
                table.loc[index, "parallel"] -= 1
            else:
                table.loc[index, "closed" if place.table == "switch" else "in_service"] = False
        return net

    def _flow(self, net: Any, grids_mw: dict[int, float]) -> Flow | None:
        if not solve(net, self._mismatch_pu, grids_mw):
            return None
        return flow_of(net, self._network, self._layout, self._units)

    def _breaks_reactive_limit(self, flow: Flow, changes: Changes) -> bool:
        """At any bus whose voltage a gen holds."""
        generators, base_mva = self._network.generators, self._network.base_mva
        set_mvar = generators.output_pu.imag * base_mva
        if changes.q_mvar is not None:
            set_mvar = np.where(np.isnan(changes.q_mvar), set_mvar, changes.q_mvar)
        low, high = (
            np.bincount(
                generators.bus[generators.in_service],
                np.where(generators.holds_voltage, pu * base_mva, set_mvar)[generators.in_service],
                len(flow.generation_mva),
            )
            for pu in (generators.qmin_pu, generators.qmax_pu)
        )
        excess = np.maximum(low - flow.generation_mva.imag, flow.generation_mva.imag - high)
        held = generators.bus[generators.in_service & self._units.are("gen")]
        return bool((excess[held] > _REACTIVE_TOLERANCE_MVAR).any())

    def _further_grids_mw(self, changes: Changes) -> dict[int, float]:
        """By row, the output of each external grid after the first, where it is dispatched."""
        grids = np.flatnonzero(self._network.generators.in_service & self._units.are("ext_grid"))
        if (p_mw := changes.p_mw) is None:
            return {}
        return {at: p_mw[at] for at in grids[1:].tolist() if np.isfinite(p_mw[at])}

    def _add_grid_angles(self, edits: Edits, changes: Changes) -> bool:
        """An external grid has no MW to set, so it gets the angle at which it gives its output.

        False if there is no such angle.
        """
        if not (grids_mw := self._further_grids_mw(changes)):
            return True
        net = self._decoded.edited(edits)
        if not solve(net, self._mismatch_pu, grids_mw):
            return False
        for row in grids_mw:
            degree = net.res_bus.va_degree[net.ext_grid.bus.iloc[row]]
            edits.set("ext_grid", row, "va_degree", float(degree))
        return True


def _holds_voltages(net: Any) -> bool:
    vm_pu = net.res_gen.vm_pu
    return not ((vm_pu > 0) & (abs(vm_pu - net.gen.vm_pu) > _ROUNDING_PU)).any()
