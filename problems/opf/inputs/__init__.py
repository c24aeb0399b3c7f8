"""From a network's source and the user's choices to a model, be it built in or not."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hbmo_problems import limits
from hbmo_problems.errors import InputError
from hbmo_problems.files import content_hash, joined_hash
from hbmo_problems.grid.formats import NetworkSource, PandapowerSource
from hbmo_problems.grid.network import Network, named
from hbmo_problems.opf.inputs.network import MATPOWER, PANDAPOWER, TABLES, model_of_network
from hbmo_problems.opf.inputs.outages import (
    Participation,
    chosen_outages,
    participation_of,
    with_outages,
)
from hbmo_problems.opf.inputs.schemas import (
    BRANCHES,
    BUSES,
    CONTROLS,
    EMISSION_COLUMNS,
    GENERATORS,
    OUTAGES,
    SWITCHES,
)
from hbmo_problems.opf.inputs.side_table import read_extras
from hbmo_problems.opf.inputs.tables import Extras, SystemTables, TableSource, read_system
from hbmo_problems.opf.model import (
    AnyOutage,
    EmergencyLimits,
    GeneratorOutage,
    Objective,
    OpfModel,
    with_ratings_times,
)
from hbmo_problems.tables import CsvFolder

BUILTIN_DATA = Path(__file__).parents[1] / "data"


@dataclass(frozen=True, kw_only=True)
class OpfOptions:
    """The user's choices beside the network."""

    valve_points: bool = True
    zones: bool = True
    ratings: bool = True
    outages: Sequence[int | str] = ()
    participation: Participation = None
    common_mode: bool = False
    winding_outages: bool = False
    emergency: EmergencyLimits = field(default_factory=EmergencyLimits)
    extras: Path | None = None
    objective: Objective = field(default_factory=Objective)


def options_of(
    settings: Mapping[str, Any], outages: Any, extras: Path | None, objective: Objective
) -> OpfOptions:
    """`settings` has any of the switches and the emergency limits, under their keys' names."""
    defaults = asdict(EmergencyLimits())
    emergency = EmergencyLimits(*(settings.get(f"emergency_{k}", v) for k, v in defaults.items()))
    if emergency.vmin_pu > emergency.vmax_pu:
        raise InputError(
            f"emergency_vmin_pu {emergency.vmin_pu:g} must not be above "
            f"emergency_vmax_pu {emergency.vmax_pu:g}. Correct one of the two settings."
        )
    switches = (*SWITCHES, "common_mode", "winding_outages", "participation")
    return OpfOptions(
        **{name: settings[name] for name in switches if name in settings},
        outages=(outages,) if isinstance(outages, int | str) else outages or (),
        emergency=emergency,
        extras=extras,
        objective=objective,
    )


def read_model(source: NetworkSource, options: OpfOptions) -> tuple[OpfModel, str, list[str]]:
    """The model, the hash of all its input, and warnings. Raises `InputError`."""
    system = source.system if isinstance(source, TableSource) else None
    own_net = source if isinstance(source, PandapowerSource) else None
    dialect = TABLES if system else PANDAPOWER if own_net else MATPOWER
    model, model_warnings = model_of_network(
        source.network, source.label, dialect, needs_costs="cost" in options.objective.weights
    )
    extras, input_hash = system.extras() if system else Extras(), source.input_hash
    warnings = [*source.warnings, *model_warnings]
    if options.extras is not None:
        side = read_extras(options.extras, own_net, model.network, extras)
        extras, input_hash = side.extras, joined_hash(input_hash, side.content_hash)
        warnings += side.warnings
    model = _with_extras(model, extras, options)
    outages = _outages(model.network, options, system)
    if any(isinstance(outage, GeneratorOutage) for outage in outages):
        model = replace(model, participation=participation_of(model, options.participation))
    elif options.participation is not None:
        warnings.append(
            "nothing comes of participation, as no generator is lost. Add generators to "
            "problem.outages, as in problem.outages=[all,generators]."
        )
    model, outage_warnings = with_outages(model, outages, options.outages)
    _check_size(model, source.label)
    warnings += _emission_warnings(model, source.label)
    if both := sorted(model.fuels.keys() & model.valve_points.keys()):
        warnings.append(
            f"{source.label}: the fuels alone price {named(model.network.generators, both)}. "
            "Valve points count there only in the fuels' own rows."
        )
    return model, input_hash, warnings + outage_warnings + _idle_key_warnings(options)


def builtin_source(name: str, *, with_outage_table: bool = False) -> TableSource:
    """A packaged system. Its hash is of the tables that count."""
    tables = CsvFolder(BUILTIN_DATA / name)
    system, schemas = read_system(tables, {}), [BUSES, BRANCHES, GENERATORS, CONTROLS]
    if with_outage_table and system.outages:
        schemas.append(OUTAGES)
    input_hash = content_hash(*(tables.path(schema.name) for schema in schemas))
    return TableSource(tables, system, name, input_hash)


def _with_extras(model: OpfModel, extras: Extras, options: OpfOptions) -> OpfModel:
    """The bare model with its objective, and all that the options switch on."""
    network = model.network
    if not options.ratings:
        network = replace(network, branches=with_ratings_times(network.branches, np.inf))
    fuels = {
        at: own if options.valve_points else tuple(replace(fuel, valve_points=()) for fuel in own)
        for at, own in extras.fuels.items()
    }
    return replace(
        model,
        network=network,
        valve_points=extras.valve_points if options.valve_points else {},
        zones=extras.zones if options.zones else (),
        taps=tuple(tap for tap in extras.taps if network.branches.in_service[tap.element]),
        capacitors=tuple(c for c in extras.capacitors if network.buses.in_service[c.element]),
        emissions=extras.emissions,
        objective=options.objective,
        fuels=fuels,
    )


def _outages(network: Network, options: OpfOptions, system: SystemTables | None) -> list[AnyOutage]:
    kinds = {"common_mode": options.common_mode, "by_winding": options.winding_outages}
    names = [name for name in options.outages if name != "table"]
    chosen = chosen_outages(network, names, options.emergency, **kinds)
    if "table" not in options.outages:
        return chosen
    if not (system and system.outages):
        raise InputError(
            "problem.outages is table, but this case has no table of outages. "
            "Give all, or branch numbers such as [1,5]."
        )
    tabled = system.listed_outages(options.emergency)
    taken = {outage.branch for outage in tabled}
    return [
        *tabled,
        *(o for o in chosen if isinstance(o, GeneratorOutage) or o.branch not in taken),
    ]


def _idle_key_warnings(options: OpfOptions) -> list[str]:
    """Not a refusal, since a sweep over `outages` may well include none."""
    usual = asdict(EmergencyLimits())
    keys = [f"emergency_{k}" for k, value in asdict(options.emergency).items() if value != usual[k]]
    keys += [key for key in ("common_mode", "winding_outages") if getattr(options, key)]
    if options.outages or not keys:
        return []
    return [
        f"this is no N-1 study, as no outage is chosen, so nothing comes of {', '.join(keys)}. "
        "Add problem.outages=all, or list branches."
    ]


def _emission_warnings(model: OpfModel, label: str) -> list[str]:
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
    cure = "Reduce the network, or fix the outputs of its smallest generators."
    limits.check_count(limits.BUSES, len(network.buses.ids), label, cure)
    outputs = (generators.in_service & (generators.pmin_pu < generators.pmax_pu)).sum()
    settings = len(model.static) + len(model.holders_by_bus) + len(model.taps + model.capacitors)
    limits.check_count(limits.VARIABLES, int(outputs) - 1 + settings, label, cure)
