"""The power flow with its local controls, and each candidate's residuals.

The matrix holds the network, and the loads' slopes at the means. It is factorised once, and each
iteration solves for what the loads draw beyond those slopes. A load's current is not linear in its
complex voltage, but nearly so in the voltage's two parts, so an entry is a real 2 by 2 block.
The few variables that taps and capacitors touch come last, and only they are eliminated anew.

A control's decision needs no settled voltages, only ones that are nearer to settled than the
control is to deciding otherwise. That distance is its margin, in per unit.
"""

import numpy as np
from numba import njit

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.model.circuit import Response
from hbmo_problems.estimation.search.arrays import (
    AMPS,
    KVAR,
    KW,
    MAX,
    MEAN,
    POWER_FACTOR,
    VOLTS,
    Admittance,
    BankRow,
    Checks,
    ControlRow,
    Controls,
    FeederTables,
    GaugeRow,
    MeterRow,
    Prepared,
    RelayRow,
    Workspace,
)
from hbmo_problems.estimation.search.equations import Assembly, Equations, Records
from hbmo_problems.grid.fast.lanes import kernel

_SETTLED_PU = 1e-10
_MOST_ITERATIONS = 200
_RUNAWAY_PU = 1e3
_NEARLY_WHOLE, _LEAST_RELAXATION = 0.7, 0.2
_SETTLED_KVAR = 1e-6
_MOST_REACTIVE_ROUNDS = 200
_MOST_REACTIVE_PASSES = 500
_MOST_FOLLOWING_ROUNDS = 20
_OUTVOTING_METERS = 3

_RESTLESS, _DIVERGES = -1, -2

_part = njit(
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
    _nrt=False,
    fastmath={"contract"},
)
"""It allocates nothing, which spares it counting references to every table."""


@kernel
def score(
    tables: FeederTables, work: Workspace, prepared: Prepared, genes: FloatArray, found: FloatArray
) -> None:
    """Fills each row of `found` with the objective, the violation and the residuals."""
    checks, meters = tables.checks, len(tables.checks.meters)
    first_gene = 1 + len(tables.controls.holds)
    if not prepared.is_ready[0]:
        _prepare(tables, work, prepared)
    for row in range(len(genes)):
        residuals = found[row, 2:]
        excess = total = 0.0
        for at, gene in enumerate(checks.genes):
            value = work.factors[first_gene + at] = genes[row, at]
            excess += _squared_excess(value, gene.low, gene.high)
            residuals[meters + at] = (gene.mean - value) * gene.scale
            total += residuals[meters + at] ** 2
        _start(tables, work, prepared)
        if _come_to_rest(tables, work, prepared, tables.controls.most_actions, np.bool_(False)) < 0:
            # Among those with no state, the nearest to the means is the likeliest to lead to one.
            found[row, 0], found[row, 1] = np.inf, 1 + total
            for at in range(meters):
                residuals[at] = np.inf
            continue
        misfit = _misfit(tables.equations, checks, work)
        beyond_limits = _read(checks, work.read, residuals)
        rounds = np.int64(_MOST_FOLLOWING_ROUNDS)
        if (
            len(checks.witnesses)
            and _come_to_rest(tables, work, prepared, rounds, np.bool_(True)) > 0
        ):
            followed = _misfit(tables.equations, checks, work)
            if followed < misfit:
                misfit, beyond_limits = followed, _read(checks, work.read, residuals)
        found[row, 0], found[row, 1] = total + misfit, np.sqrt(excess + beyond_limits)


@_part
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@_part
def _times(z: complex, w: complex) -> complex:
    """The product, written out so that its digits do not depend on what was compiled before.

    Numba compiles its own `*` once a process, with the `fastmath` of the first kernel to use it.
    """
    return complex(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


@_part
def _scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@_part
def _less(total: complex, block: Admittance, z: complex) -> complex:
    """`total` less the block times z."""
    return complex(
        total.real - block.one.real * z.real - block.j.real * z.imag,
        total.imag - block.one.imag * z.real - block.j.imag * z.imag,
    )


@_part
def _applied(block: Admittance, z: complex) -> complex:
    return _scaled(block.one, z.real) + _scaled(block.j, z.imag)


@_part
def _add_siemens(block: Admittance, siemens: complex) -> None:
    block.one += siemens
    block.j += complex(-siemens.imag, siemens.real)


@_part
def _subtract_product(total: Admittance, left: Admittance, right: Admittance) -> None:
    total.one, total.j = _less(total.one, left, right.one), _less(total.j, left, right.j)


@_part
def _eliminate(equations: Equations, factored: Records, start: int, end: int) -> None:
    """In place. Both triangles get a diagonal of 1, and the pivots are inverted."""
    coupled, first = equations.coupled, equations.first_coupled
    lower, upper, diagonal = factored, factored[len(coupled) :], factored[2 * len(coupled) :]
    for variable in range(start, end):
        pivot, stop = diagonal[variable], first[variable + 1]
        one, j = pivot.one, pivot.j
        determinant = one.real * j.imag - j.real * one.imag
        # A node that nothing holds, such as the neutral of a bank that is off, stays at 0.
        scale = 1 / determinant if determinant else 0.0
        pivot.one = complex(j.imag * scale, -one.imag * scale)
        pivot.j = complex(-j.real * scale, one.real * scale)
        for at in range(first[variable], stop):
            block = lower[at]
            block.one, block.j = _applied(block, pivot.one), _applied(block, pivot.j)
        for at in range(first[variable], stop):
            _subtract_product(diagonal[coupled[at].late], lower[at], upper[at])
            slot = np.int64(first[coupled[at].late])
            for other in range(np.int64(at) + 1, np.int64(stop)):
                while coupled[slot].late != coupled[other].late:
                    slot += 1
                _subtract_product(upper[slot], lower[at], upper[other])
                _subtract_product(lower[slot], lower[other], upper[at])
        for at in range(first[variable], stop):
            block = upper[at]
            block.one, block.j = _applied(pivot, block.one), _applied(pivot, block.j)


@_part
def _substitute_back(
    equations: Equations, factored: Records, state: ComplexArray, start: int, end: int
) -> None:
    first, last = equations.first_coupled[start], equations.first_coupled[end]
    coupled, upper = equations.coupled[first:last], factored[len(equations.coupled) :][first:]
    for done in range(len(coupled)):
        at = np.uint64(len(coupled) - 1 - done)
        pair = coupled[at]
        state[pair.early] = _less(state[pair.early], upper[at], state[pair.late])


@_part
def _relative_admittance(response: Response, squared_pu: float, is_confined: bool) -> float:
    """A confined load keeps its usual course beyond its range."""
    exponent = response.exponent
    lowest = response.low_pu if is_confined else max(response.min_pu, response.low_pu)
    if squared_pu <= lowest * lowest:
        u = np.sqrt(squared_pu)
        if u <= response.low_pu:
            return 1.0
        way = (u - response.low_pu) / (response.min_pu - response.low_pu)
        size = (response.low_current + way * (response.min_current - response.low_current)) / u
    elif squared_pu > response.max_pu**2 and not is_confined:
        size = response.high_admittance
    elif exponent == 0:
        size = 1 / squared_pu
    elif exponent == 1:
        size = 1 / np.sqrt(squared_pu)
    elif exponent == 2:
        size = 1.0
    elif exponent == 3:
        size = np.sqrt(squared_pu)
    else:
        size = squared_pu ** (exponent / 2 - 1)
    if response.dropout_pu > 0:
        size *= (1 + np.tanh(500 * (np.sqrt(squared_pu) - response.dropout_pu))) / 2
    return size


@_part
def _iterate(equations: Equations, work: Workspace) -> tuple[float, float]:
    """Solve for the loads' currents at their last voltages.

    Returns how far those move, and how much of their last move is in this one.
    """
    state, across, slopes, factored = work.state, work.across, work.slopes, work.factored
    legs, responses = equations.legs, equations.responses
    factors, confined = work.factors, work.confined
    start, given = equations.first_iterated, equations.first_given
    ground, free, drawn = given + 2, state[start:given], state[given + 3 :]
    for at in range(len(free)):
        free[at] = 0j
    for at in range(len(legs)):
        leg, volts = legs[at], across[at]
        squared_pu = _squared(volts) * leg.per_volt**2
        size = _relative_admittance(responses[leg.response], squared_pu, confined[leg.load])
        drawn[at] = amps = _scaled(_times(leg.siemens, volts), size * factors[leg.factor])
        amps = _less(amps, slopes[at], volts)
        state[leg.node] -= amps
        if leg.other != ground:
            state[leg.other] += amps
    first, last = equations.first_coupled[start], equations.first_coupled[given]
    coupled, lower = equations.coupled[first:last], factored[first:]
    for at in range(len(coupled)):
        pair = coupled[at]
        state[pair.late] = _less(state[pair.late], lower[at], state[pair.early])
    pivots = factored[2 * len(equations.coupled) + start :]
    for at in range(len(free)):
        free[at] = _applied(pivots[at], free[at])
    state[given], state[given + 1], state[ground] = factors[equations.source_factor], 1, 0
    _substitute_back(equations, factored, state, start, given)
    largest = echo = before = 0.0
    moves = work.moves
    for at in range(len(legs)):
        leg, last = legs[at], moves[at]
        volts, weight = state[leg.node] - state[leg.other], leg.per_volt**2
        moves[at] = move = volts - across[at]
        across[at] = volts
        largest = max(largest, _squared(move) * weight)
        echo += (move.real * last.real + move.imag * last.imag) * weight
        before += _squared(last) * weight
    return np.sqrt(largest) if not np.isnan(echo) else np.inf, echo / before


@_part
def _switch(tables: FeederTables, work: Workspace, prepared: Prepared) -> None:
    """Move the controls to where they are wanted, and finish the factors for that."""
    controls, assembly, factored = tables.controls, tables.assembly, work.factored
    coefficients, relays = work.coefficients, len(controls.relays)
    for at in range(len(work.wanted)):
        work.previous[at] = work.positions[at]
        position = work.positions[at] = work.wanted[at]
        if at < relays:
            inverse = 1 / (1 + controls.relays[at].step_pu * position)
            coefficients[2 * at + 1], coefficients[2 * at + 2] = inverse - 1, inverse**2 - 1
        else:
            for step in range(int(controls.positions[at].highest)):
                coefficients[controls.banks[at - relays].first_term + step] = step < position
    for at, slot in enumerate(assembly.switched_slots):
        factored[slot].one, factored[slot].j = (
            prepared.unswitched[at].one,
            prepared.unswitched[at].j,
        )
    for stamp in assembly.switched:
        _add_siemens(factored[stamp.slot], _scaled(stamp.siemens, coefficients[stamp.term]))
    equations, work.last_step[0] = tables.equations, np.inf
    _eliminate(equations, factored, equations.first_switched, equations.first_given)


@_part
def _linearise(equations: Equations, assembly: Assembly, work: Workspace, kept: Records) -> None:
    """Factorise all but the switched part, with each load's slope at its present voltage."""
    factored = work.factored
    for block in factored:
        block.one = block.j = 0j
    for stamp in assembly.fixed:
        _add_siemens(factored[stamp.slot], stamp.siemens)
    for at, leg in enumerate(equations.legs):
        volts, response, slope = work.across[at], equations.responses[leg.response], work.slopes[at]
        squared_pu, is_confined = _squared(volts) * leg.per_volt**2, work.confined[leg.load]
        size = _relative_admittance(response, squared_pu, is_confined)
        beside = _relative_admittance(response, squared_pu * (1 + 2e-6), is_confined)
        # Any slope gives the right answer, so a cliff in the response may be flattened.
        elasticity = min(max((beside / size - 1) * 1e6, -2.0), 2.0) if size else 0.0
        along = _scaled(volts, elasticity / _squared(volts)) if squared_pu else 0j
        siemens = _scaled(leg.siemens, size * work.factors[leg.factor])
        slope.one = _times(siemens, 1 + _scaled(along, volts.real))
        slope.j = _times(siemens, 1j + _scaled(along, volts.imag))
        slots = assembly.leg_slots[at]
        for corner, slot in enumerate((slots.node, slots.other, slots.forward, slots.backward)):
            sign = 1.0 if corner < 2 else -1.0
            factored[slot].one += _scaled(slope.one, sign)
            factored[slot].j += _scaled(slope.j, sign)
    _eliminate(equations, factored, np.int64(0), equations.first_switched)
    for at, slot in enumerate(assembly.switched_slots):
        kept[at].one, kept[at].j = factored[slot].one, factored[slot].j


@_part
def _copy(values: ComplexArray, into: ComplexArray) -> None:
    for at in range(len(values)):
        into[at] = values[at]


@_part
def _start(tables: FeederTables, work: Workspace, prepared: Prepared) -> None:
    for at in range(len(work.across)):
        work.across[at], work.moves[at] = prepared.across[at], 0j
    for at, hold in enumerate(tables.controls.holds):
        work.factors[1 + at] = min(max(0.0, hold.min_kvar), hold.max_kvar)
    work.last_step[0], has_moved = np.inf, False
    for at, control in enumerate(tables.controls.positions):
        work.wanted[at] = control.start
        has_moved |= work.positions[at] != control.start
    if has_moved:
        _switch(tables, work, prepared)


@_part
def _prepare(tables: FeederTables, work: Workspace, prepared: Prepared) -> None:
    """Solve at the means, with the loads in the matrix as impedances, and then as their slopes."""
    equations, controls = tables.equations, tables.controls
    work.factors[equations.source_factor] = tables.source_pu
    for at, gene in enumerate(tables.checks.genes):
        work.factors[1 + len(controls.holds) + at] = gene.mean
    _start(tables, work, prepared)
    _linearise(equations, tables.assembly, work, prepared.unswitched)
    _switch(tables, work, prepared)
    _iterate(equations, work)
    _copy(work.across, prepared.across)
    for moved in range(len(controls.holds)):
        for sign in (1.0, -1.0):
            _start(tables, work, prepared)
            work.factors[1 + moved] += sign / 2
            _iterate(equations, work)
            _sense(controls.tappings, work, work.gauged)
            for at, hold in enumerate(controls.holds):
                volts = _gauged(controls.gauges[hold.gauge], work.gauged)
                prepared.sensitivity[at, moved] += sign * volts
    _start(tables, work, prepared)
    if _come_to_rest(tables, work, prepared, np.int64(0), np.bool_(False)) != _DIVERGES:
        _copy(work.across, prepared.across)
        if (
            _come_to_rest(tables, work, prepared, controls.most_actions, np.bool_(False))
            != _DIVERGES
        ):
            _linearise(equations, tables.assembly, work, prepared.unswitched)
            _switch(tables, work, prepared)
    prepared.is_ready[0] = True


@_part
def _settle(equations: Equations, work: Workspace, enough_pu: float) -> float:
    """Iterate until the steps shrink fast, and are below `enough_pu`.

    Returns the doubt that is left in the voltages: 0 once they settle, and inf if they never do.
    """
    relaxation = 1.0
    for _ in range(_MOST_ITERATIONS):
        last, (step, echo) = work.last_step[0], _iterate(equations, work)
        work.last_step[0] = step
        rate = step / last if 0 < last < np.inf else 1.0
        if step > _RUNAWAY_PU:
            break
        if step * min(max(10 * rate, 0.01), 1) < _SETTLED_PU:
            return 0.0
        if rate < 0.5 and step < enough_pu:
            return step
        # Far from the means the slopes are wrong, and the moves swing to and fro.
        if last < np.inf and echo < 1 - relaxation / _NEARLY_WHOLE:
            relaxation = max(relaxation / (1 - echo), _LEAST_RELAXATION)
            for at in range(len(work.across)):
                work.across[at] -= _scaled(work.moves[at], 1 - relaxation)
        else:
            relaxation = 1.0
    return np.inf


@_part
def _come_to_rest(
    tables: FeederTables, work: Workspace, prepared: Prepared, most_actions: int, follows: bool
) -> int:
    """The count of actions, or why there is no rest.

    Following the meters starts from a rest, and ends anywhere once it has had its actions.
    """
    equations, controls = tables.equations, tables.controls
    actions, rounds, doubt, enough_pu = 0, 0, 0.0, np.inf
    while True:
        if actions or not follows:
            doubt = _settle(equations, work, 0.0 if len(controls.holds) else enough_pu)
            if doubt == np.inf or rounds == _MOST_REACTIVE_ROUNDS:
                return _DIVERGES
        _sense(controls.tappings, work, work.gauged)
        if len(controls.holds) and not _hold_voltages(controls, work, prepared.sensitivity):
            work.last_step[0], rounds = np.inf, rounds + 1
            continue
        if follows:
            _sense_meters(equations, tables.checks.tappings, work)
            margin = _follow_meters(controls, tables.checks.witnesses, work)
        else:
            margin = _obey_controls(controls, work)
        acts, goes_back = False, actions > 0
        for at in range(len(work.wanted)):
            acts |= work.wanted[at] != work.positions[at]
            goes_back &= work.wanted[at] == work.previous[at]
        if not acts or (follows and (goes_back or actions == most_actions)):
            if not doubt:
                is_new = equations.has_jumps and (actions > 0 or not follows)
                return _DIVERGES if is_new and not _settle_in_ranges(equations, work) else actions
            enough_pu = 0.0
        elif doubt > margin:
            enough_pu = margin
        elif actions == most_actions:
            return _RESTLESS
        else:
            _switch(tables, work, prepared)
            actions, rounds, enough_pu = actions + 1, 0, np.inf


@_part
def _room_pu(equations: Equations, work: Workspace, at: int) -> float:
    """How far a load's voltage is within the range at whose ends it jumps."""
    leg = equations.legs[at]
    response, u = (
        equations.responses[leg.response],
        np.sqrt(_squared(work.across[at])) * leg.per_volt,
    )
    return min(u - response.min_pu, response.max_pu - u) if response.jumps else np.inf


@_part
def _settle_in_ranges(equations: Equations, work: Workspace) -> bool:
    """Of the states that loads with jumps allow, find the one with most of them in range.

    All keep their usual course, until their voltage has settled beyond its range.
    """
    legs, confined = equations.legs, work.confined
    acts = False
    for at in range(len(legs)):
        acts |= _room_pu(equations, work, at) < 0
    if not acts:
        return True
    for at in range(len(legs)):
        confined[at] = equations.responses[legs[at].response].jumps
    work.last_step[0] = enough_pu = doubt = np.inf
    while acts or doubt:
        doubt, acts, margin = _settle(equations, work, enough_pu), False, np.inf
        if doubt == np.inf:
            break
        for at in range(len(legs)):
            if confined[legs[at].load]:
                room = _room_pu(equations, work, at)
                acts, margin = acts or room < 0, min(margin, abs(room))
        enough_pu = margin if acts else 0.0
        if acts and doubt <= margin:
            for at in range(len(legs)):
                confined[legs[at].load] &= _room_pu(equations, work, at) >= 0
            work.last_step[0] = enough_pu = np.inf
    for at in range(len(legs)):
        confined[at] = False
    return doubt == 0


@_part
def _sense(tappings: Records, work: Workspace, sensed: ComplexArray) -> None:
    state, coefficients = work.state, work.coefficients
    for row in range(len(sensed)):
        sensed[row] = 0j
    for part in tappings:
        value = _scaled(part.value, coefficients[part.term])
        sensed[part.row] += _times(value, state[part.variable])


@_part
def _port_reading(sensed: ComplexArray, port: int, quantity: int) -> float:
    volts, amps = sensed[2 * port], sensed[2 * port + 1]
    if quantity <= AMPS:
        return np.sqrt(_squared(volts if quantity == VOLTS else amps))
    power = _times(volts, amps.conjugate())
    return (power.real if quantity == KW else power.imag) / 1000


@_part
def _summed(sensed: ComplexArray, first: int, end: int, quantity: int) -> float:
    total = 0.0
    for port in range(first, end):
        total += _port_reading(sensed, port, quantity)
    return total


@_part
def _picked_port(gauge: GaugeRow, sensed: ComplexArray) -> int:
    picked, sign = gauge.first_port, 1 if gauge.pick == MAX else -1
    for port in range(gauge.first_port, gauge.end_port):
        reading = _port_reading(sensed, port, gauge.quantity)
        if sign * (reading - _port_reading(sensed, picked, gauge.quantity)) > 0:
            picked = port
    return picked


@_part
def _gauged(gauge: GaugeRow, sensed: ComplexArray) -> float:
    first, end, quantity = gauge.first_port, gauge.end_port, gauge.quantity
    if quantity == POWER_FACTOR:
        kw = _summed(sensed, first, end, np.uint32(KW))
        kvar = _summed(sensed, first, end, np.uint32(KVAR))
        factor = abs(kw) / np.sqrt(kw * kw + kvar * kvar) if kw or kvar else 1.0
        return 2 - factor if kvar < 0 else factor
    if quantity > AMPS:
        return _summed(sensed, first, end, quantity)
    if gauge.pick == MEAN:
        return _summed(sensed, first, end, quantity) / (end - first)
    return _port_reading(sensed, _picked_port(gauge, sensed), quantity)


@_part
def _hold_voltages(controls: Controls, work: Workspace, sensitivity: FloatArray) -> bool:
    """Move the controlled kvar to where the linear model wants them. True if they were there."""
    holds, short, kvar = controls.holds, work.shortfalls, work.factors[1:]
    for at, hold in enumerate(holds):
        short[at] = hold.set_v - _gauged(controls.gauges[hold.gauge], work.gauged)
    for done in range(_MOST_REACTIVE_PASSES):
        settled = True
        for at, hold in enumerate(holds):
            before = kvar[at]
            kvar[at] = min(
                max(before + short[at] / sensitivity[at, at], hold.min_kvar), hold.max_kvar
            )
            settled &= abs(kvar[at] - before) < _SETTLED_KVAR
            for affected in range(len(holds)):
                short[affected] -= sensitivity[affected, at] * (kvar[at] - before)
        if settled:
            return done == 0
    return False


@_part
def _relay_volts(relay: RelayRow, gauge: GaugeRow, sensed: ComplexArray) -> tuple[float, float]:
    """How far the compensated voltage is below the setting, and the local one below its limit."""
    port = gauge.first_port if gauge.pick == MEAN else _picked_port(gauge, sensed)
    volts, amps = _scaled(sensed[2 * port], relay.per_volt), sensed[2 * port + 1]
    seen = np.sqrt(_squared(volts + _times(relay.compensator, amps)))
    seen -= relay.impedance * np.sqrt(_squared(amps))
    return relay.set_v - seen, relay.limit_v - np.sqrt(_squared(volts))


@_part
def _moved(control: ControlRow, position: float, move: float) -> float:
    if (move > 0 and position < control.highest) or (move < 0 and position > control.lowest):
        return min(max(position + move, control.lowest), control.highest)
    return position


@_part
def _relay_move(
    relay: RelayRow, gauge: GaugeRow, moves: FloatArray, sensed: ComplexArray
) -> tuple[float, float]:
    """In taps, with its margin."""
    short, room = _relay_volts(relay, gauge, sensed)
    margin_v, count = min(abs(abs(short) - relay.half_band_v), abs(room)), 0.0
    if room < 0 or abs(short) > relay.half_band_v:
        taps = (room if room < 0 else short) / relay.tap_v
        needed = np.rint(abs(taps))
        if relay.first_move < relay.last_move:
            margin_v = min(margin_v, abs(relay.tap_v) * (0.5 - abs(abs(taps) - needed)))
        count = moves[int(min(relay.first_move + needed, relay.last_move))]
        count = count if taps > 0 else -count
    return count, margin_v / (relay.per_volt * gauge.span)


@_part
def _bank_move(
    bank: BankRow, gauge: GaugeRow, gauges: Records, steps: float, sensed: ComplexArray
) -> tuple[float, float]:
    """In steps, with its margin."""
    margin = np.inf
    if bank.max_v < np.inf:
        volts = _gauged(gauges[bank.override], sensed)
        excess = volts - bank.max_v if steps else bank.min_v - volts
        margin = abs(excess) / gauges[bank.override].span
        if excess > 0:
            return -1.0 if steps else 1.0, margin
    reading = _gauged(gauge, sensed)
    sign = -1 if gauge.quantity == VOLTS or gauge.quantity == POWER_FACTOR else 1
    wants_on, wants_off = sign * (reading - bank.on) > 0, sign * (reading - bank.off) < 0
    if gauge.quantity == POWER_FACTOR:
        kvar = _summed(sensed, gauge.first_port, gauge.end_port, np.uint32(KVAR))
        wants_on &= kvar > (bank.later_kvar if steps else bank.first_kvar)
    margin = min(margin, min(abs(reading - bank.on), abs(reading - bank.off)) / gauge.span)
    return -1.0 if steps and wants_off else 1.0 if wants_on else 0.0, margin


@_part
def _obey_controls(controls: Controls, work: Workspace) -> float:
    """Note where the controls with the shortest delay want to be, and return the least margin."""
    positions, wanted, relays = work.positions, work.wanted, len(controls.relays)
    least = soonest = np.inf
    for at, control in enumerate(controls.positions):
        gauge = controls.gauges[control.gauge]
        if at < relays:
            relay = controls.relays[at]
            move, margin = _relay_move(relay, gauge, controls.moves, work.gauged)
            delay_s = relay.delay_s
        else:
            bank = controls.banks[at - relays]
            move, margin = _bank_move(bank, gauge, controls.gauges, positions[at], work.gauged)
            delay_s = bank.on_delay_s if move > 0 else bank.off_delay_s
        wanted[at], least = _moved(control, positions[at], move), min(least, margin)
        if delay_s > soonest:
            wanted[at] = positions[at]
        elif delay_s < soonest and wanted[at] != positions[at]:
            soonest = delay_s
            for earlier in range(at):
                wanted[earlier] = positions[earlier]
    return least


@_part
def _testimony(
    witnesses: Records, sensed: ComplexArray, share: float, shift: float
) -> tuple[float, float]:
    """The step that these meters ask for, with its margin in their unit.

    A step up raises a reading by `share` of it, and by `shift`. Errors count by their size, so that
    one bad meter cannot outvote several good ones.
    """
    up = down = weight = 0.0
    for meter in witnesses:
        reading = _port_reading(sensed, meter.port, meter.quantity) * meter.unit
        error, rise = meter.value - reading, share * reading + shift
        up += meter.scale * (abs(error) - abs(error - rise) - abs(rise) / 10)
        down += meter.scale * (abs(error) - abs(error + rise) - abs(rise) / 10)
        weight += 2 * meter.scale
    margin = min(abs(up), abs(down)) / weight if weight else np.inf
    return 1.0 if up > 0 else -1.0 if down > 0 else 0.0, margin


@_part
def _follow_meters(controls: Controls, all_witnesses: Records, work: Workspace) -> float:
    """Note a step for each control towards what its meters say, and return the least margin."""
    least = np.inf
    for at, control in enumerate(controls.positions):
        witnesses = all_witnesses[control.first_witness : control.end_witness]
        if at >= len(controls.relays):
            shift = -controls.banks[at - len(controls.relays)].phase_step_kvar
            step, margin = _testimony(witnesses, work.read, np.float64(0), shift)
            margin /= controls.gross_kva
        else:
            relay, gauge = controls.relays[at], controls.gauges[control.gauge]
            share = relay.step_pu / (1 + relay.step_pu * work.positions[at])
            share = share if relay.tap_v > 0 else -share
            step, margin = _testimony(witnesses, work.read, share, np.float64(0))
            if len(witnesses) < _OUTVOTING_METERS:
                short = _relay_volts(relay, gauge, work.gauged)[0]
                reach, after = relay.half_band_v + abs(relay.tap_v) / 2, short - step * relay.tap_v
                if abs(short) > reach:
                    step = 1.0 if short * relay.tap_v > 0 else -1.0
                elif abs(after) > reach:
                    step = 0.0
                margin_v = min(abs(abs(short) - reach), abs(abs(after) - reach))
                margin = min(margin, margin_v / (relay.per_volt * gauge.span))
        work.wanted[at], least = _moved(control, work.positions[at], step), min(least, margin)
    return least


@_part
def _sense_meters(equations: Equations, tappings: Records, work: Workspace) -> None:
    start, end = equations.first_read, equations.first_iterated
    for variable in range(start, end):
        work.state[variable] = 0j
    _substitute_back(equations, work.factored, work.state, start, end)
    _sense(tappings, work, work.read)


@_part
def _residual(meter: MeterRow, sensed: ComplexArray) -> float:
    return (
        meter.value - _port_reading(sensed, meter.port, meter.quantity) * meter.unit
    ) * meter.scale


@_part
def _misfit(equations: Equations, checks: Checks, work: Workspace) -> float:
    _sense_meters(equations, checks.tappings, work)
    total = 0.0
    for meter in checks.meters:
        total += _residual(meter, work.read) ** 2
    return total


@_part
def _squared_excess(value: float, low: float, high: float) -> float:
    return max(low - value, value - high, 0.0) ** 2


@_part
def _read(checks: Checks, sensed: ComplexArray, residuals: FloatArray) -> float:
    """Fill in the meters' residuals, and return the sum of the squared excesses."""
    for at, meter in enumerate(checks.meters):
        residuals[at] = _residual(meter, sensed)
    excess = 0.0
    for limit in checks.voltage_limits:
        vm_pu = np.sqrt(_squared(sensed[2 * limit.port])) * limit.per_volt
        excess += _squared_excess(vm_pu, limit.min_pu, limit.max_pu)
    for line in checks.flow_limits:
        p_kw = _summed(sensed, line.first_port, line.end_port, np.uint32(KW))
        excess += _squared_excess(p_kw, -line.max_kw, line.max_kw)
    return excess
