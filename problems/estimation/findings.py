"""What a run's result keeps of an estimate, beside its objective."""

from dataclasses import asdict
from typing import Any

from hbmo_problems.estimation.cautions import cautions
from hbmo_problems.estimation.feeder import PHASE_NAMES
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.quality import errors_by_kind
from hbmo_problems.estimation.verifier import Replay


def findings(model: EstimationModel, replay: Replay) -> dict[str, Any]:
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
        }
        for at, normalised in state.suspects.items()
    ]
    found["taps"] = {feeder.transformers[number].name: taps for number, taps in state.taps.items()}
    found["capacitors_on"] = {
        bank.name: on for bank, on in zip(feeder.capacitors, state.capacitors_on, strict=True)
    }
    if seen := state.observability:
        found["directions_seen"] = seen.directions_seen
        found["unseen"] = seen.unseen
        found["indistinguishable"] = seen.indistinguishable
    return found
