"""From genes, through the power flow, to cost and violation, `WIDTH` candidates at a time."""

from math import inf
from typing import Any, NamedTuple

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.generators.search import CostTables
from hbmo_problems.grid.fast.lanes import (
    WIDTH,
    gather,
    if_less,
    kernel,
    larger,
    load,
    magnitude,
    part,
    scatter,
    spread,
    square_root,
    store,
)
from hbmo_problems.grid.fast.newton import (
    Grid,
    Sharing,
    Work,
    add_terms,
    copy_slots,
    cosine_and_sine,
    divide_work,
    fill,
    share_out,
    solve_lanes,
    solve_outage,
    within_half_turn,
)
from hbmo_problems.grid.fast.tables import Terms
from hbmo_problems.opf.search.limits import GeneratorLosses, LimitTable, Measures, OutageLimits

_DIVERGED_VIOLATION = 1e6
_DIVERGED_OUTAGE_VIOLATION = 100.0
_LARGEST_MISMATCH_PU = 1e12


class DispatchTable(NamedTuple):
    base_mva: float
    slacks: IntArray
    generator_of_gene: IntArray
    """For the genes of MW, which come first."""
    slot_of_gene: IntArray
    """For those and then the genes of MVAr, their place among the nodes' P and Q."""
    fixed_outputs: FloatArray
    """The constant part of each generator's MW, and then of each one's MVAr."""
    fixed_inputs_pu: FloatArray
    """That of each node's P and Q, and then of each setting."""
    of_genes: Terms
    """All else that a gene in per unit adds to the slots, as at the far end of a DC line."""
    of_measures: Terms
    """The MVAr of the generators that hold a voltage and have a cost for it."""


@kernel
def score_rows(
    genes: FloatArray,
    scores: FloatArray,
    constraints: FloatArray,
    states: FloatArray,
    slots: FloatArray,
    grid: Grid,
    linear_factors: FloatArray,
    dispatch: DispatchTable,
    costs: CostTables,
    measures: Measures,
    limits: LimitTable,
    outages: OutageLimits | None,
) -> None:
    """Fills `scores` with columns, one after another: cost, violation and each slack's output.

    Any further ones get each outage's violation. `constraints` may lack columns. So may `states`,
    which else gets each bus's angle, magnitude, P and Q in the intact network, and then each
    branch's flows.
    After the power flow's own, `slots` has two for each generator, one for each limited quantity,
    and then what `outage_slots` counts. Where `outages` is None, Numba compiles nothing for them.
    """
    work, p_mw = divide_work(slots, grid.work_ends), slots[grid.work_ends[-1] :]
    values = p_mw[len(dispatch.fixed_outputs) :]
    gene_values = values[len(limits.lowest) - len(measures.gene_to_pu) :]
    for first in range(0, len(genes), WIDTH):
        fill(slots, dispatch.fixed_inputs_pu)
        fill(p_mw, dispatch.fixed_outputs)
        _apply_genes(
            genes,
            first,
            dispatch,
            measures.gene_to_pu,
            work.wanted,
            work.settings,
            p_mw,
            gene_values,
        )
        add_terms(slots, gene_values, dispatch.of_genes)
        mismatch = solve_lanes(work, grid, linear_factors, first == 0 or outages is not None)
        if states.shape[1]:
            _keep_state(states, first, work, grid)
        _measure(values, work, measures)
        add_terms(slots, values, dispatch.of_measures)
        for k in range(len(dispatch.slacks)):
            store(p_mw, dispatch.slacks[k], load(values, k) * dispatch.base_mva)
            scatter(scores[2 + k], first, 0, if_less(0.0, mismatch, 0.0, load(values, k)))

        distance = _distance(mismatch)
        violation = _violation(values, p_mw, limits, dispatch.base_mva)
        scatter(scores[0], first, 0, if_less(0.0, mismatch, inf, _cost(p_mw, costs)))
        for k in range(min(constraints.shape[1], len(limits.bound))):
            excess = limits.sign[k] * (load(values, limits.quantity[k]) - limits.bound[k])
            scatter(constraints, first, k, if_less(0.0, mismatch, distance, excess))
        if outages is not None:
            own = constraints, first, len(limits.bound), slots, values[len(limits.lowest) :]
            each = scores[2 + len(dispatch.slacks) :]
            violation += _score_outages(each, *own, mismatch, grid, dispatch, measures, outages)
        scatter(
            scores[1], first, 0, if_less(0.0, mismatch, _DIVERGED_VIOLATION * distance, violation)
        )


@part
def _apply_genes(
    genes: FloatArray,
    first: int,
    dispatch: DispatchTable,
    gene_to_pu: FloatArray,
    wanted: FloatArray,
    settings: FloatArray,
    p_mw: FloatArray,
    gene_values: FloatArray,
) -> None:
    outputs = len(dispatch.slot_of_gene)
    for gene in range(len(gene_to_pu)):
        value = gather(genes, first, gene)
        value_pu = value * gene_to_pu[gene]
        store(gene_values, gene, value_pu)
        if gene < outputs:
            at = dispatch.slot_of_gene[gene]
            store(wanted, at, load(wanted, at) + value_pu)
            if gene < len(dispatch.generator_of_gene):
                store(p_mw, dispatch.generator_of_gene[gene], value)
        else:
            store(settings, gene - outputs, value_pu)


@part
def _measure(values: FloatArray, work: Work, measures: Measures) -> None:
    at, held, free, rated, current_nodes, angle_nodes, centre, _ = measures
    for k in range(at):
        store(values, k, load(work.power, 2 * k) - load(work.wanted, 2 * k))
    for k in range(len(held)):
        store(
            values, at + k, load(work.power, 2 * held[k] + 1) - load(work.wanted, 2 * held[k] + 1)
        )
    at += len(held)
    for k in range(len(free)):
        store(values, at + k, load(work.polar, 2 * free[k] + 1))
    at += len(free)
    for k in range(2 * len(rated)):
        end = 4 * rated[k >> 1] + 2 * (k & 1)
        p, q = load(work.flows, end), load(work.flows, end + 1)
        store(values, at + k, square_root(p * p + q * q))
    for k in range(len(current_nodes)):
        store(values, at + k, load(values, at + k) / load(work.polar, 2 * current_nodes[k] + 1))
    at += 2 * len(rated)
    for k in range(len(angle_nodes)):
        angle = load(work.polar, 2 * angle_nodes[k, 0]) - load(work.polar, 2 * angle_nodes[k, 1])
        store(values, at + k, centre[k] + within_half_turn(angle - centre[k]))


@part
def _cost(p_mw: FloatArray, costs: CostTables) -> Any:
    first_segment, start_mw, coefficients, valve_generator, valve_terms, fuelled, _, _ = costs
    total = spread(0.0)
    for generator in range(len(first_segment) - 1):
        output_mw, cost = load(p_mw, generator), spread(0.0)
        for segment in range(first_segment[generator], first_segment[generator + 1]):
            polynomial = spread(0.0)
            for term in range(coefficients.shape[1]):
                polynomial = polynomial * output_mw + coefficients[segment, term]
            cost = if_less(start_mw[segment], output_mw, polynomial, cost)
        total += cost
    for valve in range(len(valve_generator)):
        below_mw = valve_terms[valve, 2] - load(p_mw, valve_generator[valve])
        _, sine = cosine_and_sine(valve_terms[valve, 1] * below_mw)
        total += magnitude(valve_terms[valve, 0] * sine)
    for k in range(len(fuelled)):
        output_mw, cheapest, terms = load(p_mw, fuelled[k]), spread(inf), costs.fuel_terms
        for fuel in range(costs.first_fuel[k], costs.first_fuel[k + 1]):
            cost = (output_mw * terms[fuel, 2] + terms[fuel, 3]) * output_mw + terms[fuel, 4]
            _, sine = cosine_and_sine(terms[fuel, 6] * (terms[fuel, 7] - output_mw))
            cost += magnitude(terms[fuel, 5] * sine)
            cost = if_less(terms[fuel, 0], output_mw, cost, inf)
            cost = if_less(output_mw, terms[fuel, 1], cost, inf)
            cheapest = if_less(cost, cheapest, cost, cheapest)
        total += cheapest
    return total


@part
def _total_excess(values: FloatArray, lowest: FloatArray, highest: FloatArray) -> Any:
    total = spread(0.0)
    for k in range(len(lowest)):
        value = load(values, k)
        total += larger(0.0, larger(lowest[k] - value, value - highest[k]))
    return total


@part
def _violation(values: FloatArray, p_mw: FloatArray, limits: LimitTable, base_mva: float) -> Any:
    total = _total_excess(values, limits.lowest, limits.highest)
    for k in range(len(limits.zone_generator)):
        output_mw = load(p_mw, limits.zone_generator[k])
        outside_mw = larger(limits.zone_mw[k, 0] - output_mw, output_mw - limits.zone_mw[k, 1])
        total += larger(0.0, 0.0 - outside_mw) / base_mva
    return total


@part
def _distance(mismatch: Any) -> Any:
    return 1.0 + if_less(mismatch, _LARGEST_MISMATCH_PU, mismatch, _LARGEST_MISMATCH_PU)


def outage_slots(grid: Grid, measures: Measures, outages: OutageLimits) -> int:
    """For the intact network's inputs and voltages, a `Sharing`, and an outage's quantities."""
    quantities = outages.lowest.shape[1] + len(measures.angle_nodes)
    return int(grid.work_ends[2]) + 1 + 4 * len(grid.nodes.bus) + quantities


@part
def _lose_generator(
    work: Work, outputs: FloatArray, lost: IntArray, sharing: Sharing, dispatch: DispatchTable
) -> None:
    """The slack's output becomes a set point too, and the others get the lost MW to start from."""
    generator, node, is_static, load_setting = lost[0], lost[1], lost[3], lost[4]
    count, wanted = len(dispatch.fixed_outputs) // 2, work.wanted
    store(wanted, 0, load(wanted, 0) + load(outputs, dispatch.slacks[0]) / dispatch.base_mva)
    for at in range(1 + is_static):
        output_pu = load(outputs, at * count + generator) / dispatch.base_mva
        store(wanted, 2 * node + at, load(wanted, 2 * node + at) - output_pu)
        if load_setting >= 0:
            setting = load_setting + at
            store(work.settings, setting, load(work.settings, setting) + output_pu)
    share_out(wanted, sharing, load(outputs, generator) / dispatch.base_mva)


@part
def _measure_response(
    values: FloatArray,
    work: Work,
    outputs: FloatArray,
    outage: int,
    shared: Any,
    losses: GeneratorLosses,
    base_mva: float,
) -> None:
    store(values, 0, load(work.polar, 2 * max(losses.lost[outage, 1], 0) + 1))
    for k in range(len(losses.responders)):
        intact_pu = load(outputs, losses.responders[k]) / base_mva
        store(values, 1 + k, intact_pu + losses.shares[outage, k] * shared)


@part
def _score_outages(
    each: FloatArray,
    constraints: FloatArray,
    first: int,
    first_column: int,
    slots: FloatArray,
    spare: FloatArray,
    intact_mismatch: Any,
    grid: Grid,
    dispatch: DispatchTable,
    measures: Measures,
    outages: OutageLimits,
) -> Any:
    """Gives the outages' violation. Their constraints follow those of the intact network."""
    work, outputs = divide_work(slots, grid.work_ends), slots[grid.work_ends[-1] :]
    intact, scratch = spare[: grid.work_ends[2]], spare[grid.work_ends[2] :]
    values, losses = scratch[1 + 4 * len(grid.nodes.bus) :], outages.losses
    held_by, responders = grid.nodes.voltage_setting, len(losses.responders)
    copy_slots(slots[: len(intact)], intact)
    total, width = spread(0.0), outages.bound.shape[1] if constraints.shape[1] else 0
    for outage in range(len(outages.limit_row)):
        copy_slots(intact, slots)
        store(scratch, 0, 0.0)
        lost = losses.lost[outage]
        weights = losses.shares[outage][: responders if lost[0] >= 0 else 0]
        sharing, node = Sharing(losses.responder_nodes, weights, scratch), max(lost[1], 0)
        if lost[0] >= 0:
            _lose_generator(work, outputs, lost, sharing, dispatch)
        # The table is put back at once, and no other thread sees it, as the kernel holds the GIL.
        setting = held_by[node]
        held_by[node] = -1 if lost[2] > 0 else setting
        mismatch = solve_outage(work, grid, outages.removals, outage, sharing, intact_mismatch)
        held_by[node] = setting
        _measure(values, work, measures)
        if responders:
            last = values[outages.lowest.shape[1] - 1 - responders :]
            shared = load(scratch, 0)
            _measure_response(last, work, outputs, outage, shared, losses, dispatch.base_mva)
        row, distance = outages.limit_row[outage], _distance(mismatch)
        violation = _total_excess(values, outages.lowest[row], outages.highest[row])
        # Bounded, so that the sum stays below that of a candidate with no intact power flow.
        diverged = _DIVERGED_OUTAGE_VIOLATION * (2.0 - 1.0 / distance)
        violation = if_less(0.0, mismatch, diverged, violation)
        total += violation
        if len(each):
            scatter(each[outage], first, 0, violation)
        start = first_column + outage % outages.groups * width
        for k in range(width):
            excess = outages.sign[k] * (load(values, outages.quantity[k]) - outages.bound[row, k])
            # A local search needs finite limits, and -inf only says that there is none.
            excess = if_less(-inf, excess, excess, -1.0)
            excess = if_less(0.0, mismatch, distance, excess)
            if outage >= outages.groups:
                excess = larger(excess, gather(constraints, first, start + k))
            scatter(constraints, first, start + k, excess)
    return total


@part
def _keep_state(states: FloatArray, first: int, work: Work, grid: Grid) -> None:
    for at in range(len(work.polar)):
        column = 4 * grid.nodes.bus[at // 2] + at % 2
        scatter(states, first, column, load(work.polar, at))
        scatter(states, first, column + 2, load(work.power, at))
    start = states.shape[1] - len(work.flows)
    for branch in grid.sections.branch:
        for at in range(4 * branch, 4 * branch + 4):
            scatter(states, first, start + at, load(work.flows, at))
