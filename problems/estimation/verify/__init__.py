"""The verdict on an estimate: what OpenDSS makes of it, and the reasons for caution."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from hbmo_problems.case import Solution, Verdict
from hbmo_problems.estimation.model import Estimate, EstimationModel
from hbmo_problems.estimation.model.feeder import PHASE_NAMES
from hbmo_problems.estimation.model.original import OriginalScript, OriginalTables
from hbmo_problems.estimation.verify.replay import FeederState, ReplayedEstimate, replay_estimate
from hbmo_problems.estimation.verify.statistics import (
    FALSE_ALARMS,
    chi_square_limit,
    errors_by_kind,
    whole_fit,
)
from hbmo_problems.grid.formats.opendss.engine import with_engine
from hbmo_problems.listing import listed

# A search comes close to a limit that holds it back, but seldom lands on it.
_NEAR_SHARE = 1e-3
_NEAR_PU = 1e-4
_MOST_NAMED = 5


class EstimationVerifier:
    """OpenDSS, on the user's own script if there is one, or else on a circuit made of the model."""

    agreement = 1e-4

    def __init__(
        self, model: EstimationModel, source: OriginalScript | OriginalTables | None = None
    ) -> None:
        self.model, self.source = model, source
        self._latest: ReplayedEstimate | None = None
        # Starts OpenDSS, which takes a while.
        with_engine(lambda _: None)

    def verify(self, solution: Solution) -> Verdict:
        replay = self.replay(solution)
        objective = replay.state.objective if replay.state else None
        resolution = replay.state.resolution if replay.state else 0
        return Verdict(objective, replay.violations, _findings(self.model, replay), resolution)

    def replay(self, solution: Solution) -> ReplayedEstimate:
        """The latest is kept, as the verdict, tables, plot and files each ask for it."""
        estimate = Estimate(dict(solution["p_kw"]), solution.get("source_pu"))
        if (latest := self._latest) and latest.estimate == estimate:
            return latest
        script = self.source if isinstance(self.source, OriginalScript) else None
        found = with_engine(lambda dss: replay_estimate(dss, self.model, script, estimate))
        self._latest = found
        return found


def _findings(model: EstimationModel, replay: ReplayedEstimate) -> dict[str, Any]:
    """What a run's result keeps of an estimate, beside its objective."""
    found: dict[str, Any] = {"cautions": cautions(model, replay)}
    if errors := errors_by_kind(model, replay.estimate.p_kw):
        found["errors"] = {kind: asdict(each) for kind, each in errors.items()}
    if (state := replay.state) is None:
        return found
    feeder = model.feeder
    if fit := state.fit:
        found["fit"] = {
            "chi_square": fit.chi_square,
            "degrees_of_freedom": fit.degrees_of_freedom,
            "p_value": fit.p_value,
            "contradiction": fit.contradicts,
        }
    found["residuals_sigmas"] = state.residuals_sigmas.round(6).tolist()
    found["suspect_meters"] = [
        {
            "bus": feeder.buses[model.meters[at].bus].name,
            "phase": PHASE_NAMES[model.meters[at].phase],
            "quantity": model.meters[at].quantity,
            "normalised_residual": round(normalised, 3),
            **({"element": model.meters[at].element} if model.meters[at].element else {}),
        }
        for at, normalised in state.suspects.items()
    ]
    found["taps"] = {model.tapped[number].name: taps for number, taps in state.taps.items()}
    banks = model.circuit.banks
    steps = {bank.name: on for bank, on in zip(banks, state.capacitor_steps, strict=True)}
    found["capacitors_on"] = {name: on > 0 for name, on in steps.items()}
    if any(len(bank.step_siemens) > 1 for bank in banks):
        found["capacitor_steps"] = steps
    if seen := state.observability:
        found["directions_seen"] = seen.directions_seen
        found["unseen"] = seen.unseen
        found["indistinguishable"] = seen.indistinguishable
    return found


def cautions(model: EstimationModel, replay: ReplayedEstimate) -> list[str]:
    """Why an estimate that breaks no limit may still be wrong, in plain sentences."""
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


def _misfit(model: EstimationModel, state: FeederState) -> Iterator[str]:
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


def _suspects(model: EstimationModel, state: FeederState, values: list[float]) -> Iterator[str]:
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


def _on_network_limits(model: EstimationModel, state: FeederState) -> Iterator[str]:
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


def _unseen(state: FeederState) -> Iterator[str]:
    if (seen := state.observability) is None:
        return
    if seen.undetermined:
        yield (
            f"Nothing fixes {listed(seen.undetermined, _MOST_NAMED)}, so other values fit as well. "
            "Give the means a weight above 0, or add a meter."
        )
    elif not seen.directions_seen:
        yield "The meters see none of the unknowns, so the estimates only repeat the means."
