"""From a network's source and the user's choices to a case.

Numba is imported only once the input has been read, so that a mistake is reported at once.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from hbmo_problems import limits
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource
from hbmo_problems.grid.network import named
from hbmo_problems.opf.extras import read_extras
from hbmo_problems.opf.from_network import MATPOWER, PANDAPOWER, TABLES, model_of_network
from hbmo_problems.opf.from_tables import System
from hbmo_problems.opf.model import EmergencyLimits, Extras, OpfModel, with_ratings_times
from hbmo_problems.opf.objective import Objective
from hbmo_problems.opf.outages import chosen_outages, with_outages
from hbmo_problems.opf.schemas import EMISSION_COLUMNS

if TYPE_CHECKING:
    from hbmo_problems.opf.case import SourcedCase

_OutageChoice = Sequence[int | str] | Literal["all", "table"]


@dataclass(frozen=True, kw_only=True)
class Study:
    """All that is chosen beside the network."""

    valve_points: bool = True
    zones: bool = True
    ratings: bool = True
    outages: _OutageChoice = ()
    common_mode: bool = False
    winding_outages: bool = False
    emergency: EmergencyLimits = field(default_factory=EmergencyLimits)
    extras: Path | None = None
    objective: Objective = field(default_factory=Objective)


def study_of(
    settings: Mapping[str, Any], outages: Any, extras: Path | None, objective: Objective
) -> Study:
    """`settings` has any of the switches and the emergency limits, under their keys' names."""
    defaults = asdict(EmergencyLimits())
    emergency = EmergencyLimits(*(settings.get(f"emergency_{k}", v) for k, v in defaults.items()))
    if emergency.vmin_pu > emergency.vmax_pu:
        raise InputError(
            f"emergency_vmin_pu {emergency.vmin_pu:g} must not be above "
            f"emergency_vmax_pu {emergency.vmax_pu:g}. Correct one of the two settings."
        )
    is_one = isinstance(outages, int | str) and outages not in ("all", "table")
    return Study(
        valve_points=settings.get("valve_points", True),
        zones=settings.get("zones", True),
        ratings=settings.get("ratings", True),
        outages=(outages,) if is_one else outages or (),
        common_mode=settings.get("common_mode", False),
        winding_outages=settings.get("winding_outages", False),
        emergency=emergency,
        extras=extras,
        objective=objective,
    )


def case_of_source(
    source: NetworkSource, study: Study, system: System | None = None
) -> SourcedCase:
    """`system` is for a source made of our tables, which hold more than a network."""
    own_net = source if isinstance(source, PandapowerSource) else None
    dialect = TABLES if system else PANDAPOWER if own_net else MATPOWER
    model, model_warnings = model_of_network(
        source.network, source.label, dialect, needs_costs="cost" in study.objective.weights
    )
    extras, input_hash = system.extras() if system else Extras(), source.input_hash
    warnings = [*source.warnings, *model_warnings]
    if study.extras is not None:
        side = read_extras(study.extras, own_net, model.network, extras)
        extras = side.extras
        input_hash = side.hash_with(input_hash)
        warnings += side.warnings
    model, outage_warnings = studied(model, extras, study, system)
    _check_size(model, source.label)
    warnings += emission_warnings(model, source.label)

    from hbmo_problems.opf.case import SourcedCase

    return SourcedCase(model, source, input_hash, [*warnings, *outage_warnings])


def studied(
    model: OpfModel, extras: Extras, study: Study, system: System | None
) -> tuple[OpfModel, list[str]]:
    """The bare model with all that the study switches on, and warnings about its outages."""
    network = model.network
    if not study.ratings:
        network = replace(network, branches=with_ratings_times(network.branches, np.inf))
    model = replace(
        model,
        network=network,
        valve_points=extras.valve_points if study.valve_points else (),
        zones=extras.zones if study.zones else (),
        taps=tuple(tap for tap in extras.taps if network.branches.in_service[tap.element]),
        capacitors=tuple(c for c in extras.capacitors if network.buses.in_service[c.element]),
        emissions=extras.emissions,
        objective=study.objective,
    )
    if study.outages != "table":
        kinds = {"common_mode": study.common_mode, "by_winding": study.winding_outages}
        return with_outages(model, chosen_outages(network, study.outages, study.emergency, **kinds))
    if not (system and system.outages):
        raise InputError(
            "problem.outages is table, but this case has no table of outages. "
            "Give all, or branch numbers such as [1,5]."
        )
    return with_outages(model, system.listed_outages(study.emergency))


def emission_warnings(model: OpfModel, label: str) -> list[str]:
    """Raises `InputError` if emissions count and no generator has any."""
    if "emissions" not in model.objective.weights:
        return []
    generators = model.network.generators
    if not model.emissions:
        raise InputError(
            f"{label}: the objective has emissions, but no generator has coefficients. Give "
            "problem.extras a table with rows of the kind emission, or fill in our table of "
            f"generators. The columns are {', '.join(EMISSION_COLUMNS)}."
        )
    clean = generators.in_service & (generators.pmax_pu > 0)
    clean[[curve.generator for curve in model.emissions]] = False
    names = named(generators, np.flatnonzero(clean))
    return [f"{label}: no emissions are given for {names}, so none are counted."] if names else []


def _check_size(model: OpfModel, label: str) -> None:
    network, generators = model.network, model.network.generators
    cure = "Reduce the network, or use an interior-point solver."
    limits.check_count(limits.BUSES, len(network.buses.ids), label, cure)
    outputs = (generators.in_service & (generators.pmin_pu < generators.pmax_pu)).sum()
    settings = len(model.static) + len(model.holders_by_bus) + len(model.taps + model.capacitors)
    limits.check_count(limits.VARIABLES, int(outputs) - 1 + settings, label, cure)
