"""How the genes become injections, loads and generators' outputs, as a table for the kernel."""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.grid.fast.tables import Terms
from hbmo_problems.grid.solved import shared_mvar
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.search.genes import GeneLayout
from hbmo_problems.opf.search.kernels import DispatchTable

_Term = tuple[int, int, float]


def tabulate_dispatch(model: OpfModel, layout: GeneLayout, flow: PowerFlow) -> DispatchTable:
    network, grid, bus = model.network, flow.grid, model.network.generators.bus
    no_genes = np.zeros((1, len(layout.space)))
    fixed_mva = layout.outputs_mw(no_genes)[0] + 1j * layout.set_mvar(no_genes)[0]
    injection_pu = -network.buses.load_pu.astype(np.complex128)
    load_pu = -injection_pu
    np.add.at(injection_pu, bus, fixed_mva.real / network.base_mva)
    np.add.at(injection_pu.imag, bus, fixed_mva.imag / network.base_mva)
    np.subtract.at(load_pu, bus[model.static], fixed_mva[model.static] / network.base_mva)
    inputs_pu = np.zeros(grid.work_ends[1])
    inputs_pu[: grid.work_ends[0]] = injection_pu[grid.nodes.bus].view(np.float64)
    varying_pu = load_pu[flow.varying_buses].view(np.float64)
    inputs_pu[len(inputs_pu) - len(varying_pu) :] = varying_pu
    held_mvar, of_measures = _priced_mvar(model, flow)
    p_slot = 2 * flow.node_of_bus[bus]
    return DispatchTable(
        base_mva=float(network.base_mva),
        slacks=np.array(model.slacks, np.int64),
        generator_of_gene=layout.dispatched,
        slot_of_gene=np.concatenate([p_slot[layout.dispatched], p_slot[layout.reactive] + 1]),
        fixed_outputs=np.concatenate([fixed_mva.real, fixed_mva.imag + held_mvar]),
        fixed_inputs_pu=inputs_pu,
        of_genes=_terms(_gene_terms(model, layout, flow)),
        of_measures=_terms(of_measures),
    )


def _gene_terms(model: OpfModel, layout: GeneLayout, flow: PowerFlow) -> list[_Term]:
    """All but a gene's own injection, and its own MW, which the kernel sets itself."""
    generators, base_mva, ends = (
        model.network.generators,
        model.network.base_mva,
        flow.grid.work_ends,
    )
    node, count = flow.node_of_bus[generators.bus], len(generators.ids)
    load_setting, is_static = dict(flow.grid.nodes.varying.tolist()), ~generators.holds_voltage
    far_ends = {line.sender: line for line in generators.dc_lines}
    # Each is a gene, a generator, 0 for its P or 1 for its Q, and how far the gene moves that.
    own = [(gene, at, 0, 1.0) for gene, at in enumerate(layout.dispatched.tolist())]
    tied = []
    for gene, at, _, _ in own:
        if line := far_ends.get(at):
            tied.append((gene, line.receiver, 0, line.loss_share - 1))
        elif at in generators.mvar_per_mw:
            tied.append((gene, at, 1, generators.mvar_per_mw[at]))
    reactive = [(gene, at, 1, 1.0) for gene, at in enumerate(layout.reactive.tolist(), len(own))]
    injections = [(gene, 2 * node[at] + part, by) for gene, at, part, by in tied]
    outputs = [
        (gene, ends[-1] + part * count + at, by * base_mva)
        for gene, at, part, by in tied + reactive
    ]
    loads = [
        (gene, ends[0] + load_setting[node[at]] + part, -by)
        for gene, at, part, by in own + tied + reactive
        if is_static[at] and node[at] in load_setting
    ]
    return injections + outputs + loads


def _priced_mvar(model: OpfModel, flow: PowerFlow) -> tuple[FloatArray, list[_Term]]:
    """Of the generators that hold a voltage: their MVAr if their buses gave none, and the rest."""
    network, generators = model.network, model.network.generators
    count, holds = len(generators.ids), generators.holds_voltage
    constant, terms = np.zeros(count), list[_Term]()
    if priced := [at for at in generators.reactive_costs if holds[at]]:
        bus_mvar = np.outer([0.0, network.base_mva], np.ones(len(network.buses.ids)))
        none, one_pu = shared_mvar(network, bus_mvar, np.zeros(count))
        constant[priced] = none[priced]
        for at in priced:
            measure = len(model.slacks) + int(np.searchsorted(flow.held_buses, generators.bus[at]))
            terms.append((measure, flow.grid.work_ends[-1] + count + at, one_pu[at] - none[at]))
    return constant, terms


def _terms(terms: list[_Term]) -> Terms:
    source, target, factor = np.array(terms, np.float64).reshape(-1, 3).T
    return Terms(source.astype(np.int64), target.astype(np.int64), factor.copy())
