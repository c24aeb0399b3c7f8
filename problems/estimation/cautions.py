"""Why an estimate that breaks no limit may still be wrong, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from hbmo_problems.estimation.bad_data import FALSE_ALARMS, chi_square_limit, whole_fit
from hbmo_problems.estimation.feeder import PHASE_NAMES
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.verifier import Replay, State
from hbmo_problems.listing import listed

# A search comes close to a limit that holds it back, but seldom lands on it.
_NEAR_SHARE = 1e-3
_NEAR_PU = 1e-4
_MOST_NAMED = 5


def cautions(model: EstimationModel, replay: Replay) -> list[str]:
    if (state := replay.state) is None:
        return []
    values = model.values(replay.estimate)
    return [
        *_misfit(model, state),
        *_suspects(model, state, values),
        *_on_bounds(model, values),
        *_on_network_limits(model, state),
        *_unseen(state),
    ]


def _misfit(model: EstimationModel, state: State) -> Iterator[str]:
    used = state.residuals_sigmas[[meter.weight > 0 for meter in model.meters]]
    if (fit := state.fit) and fit.contradicts:
        terms = [
            *map(model.meter_name, model.meters),
            *(f"the expected value of {x.name}" for x in model.priors),
        ]
        held = ""
        if model.voltage_meters and not model.source_sigma_pu:
            held = " The source's voltage is held: problem.source_sigma_pu=0.05 estimates it."
        yield (
            "The model and the meters contradict each other, so do not rely on these estimates. "
            f"Chi-square is {fit.chi_square:,.1f} on {fit.degrees_of_freedom} degrees of freedom, "
            f"and honest data exceed {chi_square_limit(fit.degrees_of_freedom):,.1f} only once in "
            f"{1 / FALSE_ALARMS:,.0f} times. The worst misfit is {terms[fit.worst]}. Check the "
            "readings with their signs, units and sigmas, the means, and the model's switches, "
            f"taps and other loads.{held}"
        )
    elif used @ used > chi_square_limit(len(used)):
        yield (
            "This answer and the meters contradict each other, so do not rely on it. Its "
            f"chi-square is {used @ used:,.1f} over {len(used)} readings, where noise explains up "
            f"to {chi_square_limit(len(used)):,.1f}. Another answer may fit: check the bounds, "
            "limits and weights, or search with a larger budget.evaluations."
        )


def _suspects(model: EstimationModel, state: State, values: list[float]) -> Iterator[str]:
    if not (state.suspects and state.linear):
        return
    names = [model.meter_name(model.meters[at]) for at in state.suspects]
    effect, rest = "", whole_fit(model, state.linear, without=state.suspects)
    if not rest.contradicts:
        at = int(abs(rest.move).argmax())
        x, value = model.priors[at], values[at]
        effect = (
            f" Without them, {x.name} would be about {value + rest.move[at] * x.sigma:.4g} "
            f"{x.unit}, not {value:.4g}."
        )
    yield (
        "These readings contradict the others, and still count in the estimates: "
        f"{listed(names, _MOST_NAMED)}.{effect} Check them, or give them weight 0."
    )


def _on_bounds(model: EstimationModel, values: list[float]) -> Iterator[str]:
    found = [
        f"{x.name} at its {side} bound of {bound:.6g} {x.unit}"
        for x, value in zip(model.priors, values, strict=True)
        for side, bound in (("lower", x.low), ("upper", x.high))
        if abs(value - bound) < _NEAR_SHARE * min(x.sigma, x.high - x.low)
    ]
    if found:
        yield (
            f"An estimate sits on its bound: {listed(found, _MOST_NAMED)}. If the truth lies "
            "beyond, the other estimates are off too. Widen the bound, or check the model."
        )


def _on_network_limits(model: EstimationModel, state: State) -> Iterator[str]:
    buses, supply_kw = model.feeder.buses, state.flow.supply_kva.real
    found = [
        f"bus {bus.name} phase {PHASE_NAMES[phase]} at {limit:.6g} pu"
        for number, bus in enumerate(buses)
        for phase in bus.phases
        for limit in (bus.min_pu, bus.max_pu)
        if number != model.feeder.source.bus
        and abs(state.flow.vm_pu[number, phase] - limit) < _NEAR_PU
    ]
    found += [
        f"line {buses[line.from_bus].name}-{buses[line.to_bus].name} at {line.max_kw:.6g} kW"
        for line in model.feeder.lines
        if np.isclose(
            abs(supply_kw[line.to_bus, list(line.phases)].sum()), line.max_kw, _NEAR_SHARE
        )
    ]
    if found:
        yield (
            f"The estimated state sits on a limit: {listed(found, _MOST_NAMED)}. The real feeder "
            "may be beyond it, which an estimate cannot show. Widen the limit."
        )


def _unseen(state: State) -> Iterator[str]:
    if (seen := state.observability) is None:
        return
    if seen.undetermined:
        yield (
            f"Nothing fixes {listed(seen.undetermined, _MOST_NAMED)}, so other values fit as well. "
            "Give the means a weight above 0, or add a meter."
        )
    elif not seen.directions_seen:
        yield "The meters see none of the unknowns, so the estimates only repeat the means."
