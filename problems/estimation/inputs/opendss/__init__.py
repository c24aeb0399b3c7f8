"""An OpenDSS model, with a table of meters and one of unknowns, as what is to be estimated."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from hbmo_problems.errors import suggest
from hbmo_problems.estimation.inputs.checks import check_sizes
from hbmo_problems.estimation.inputs.opendss.network import CompiledNetwork, network_of
from hbmo_problems.estimation.inputs.opendss.powers import KINDS, Power, setting_of
from hbmo_problems.estimation.inputs.schemas import OPENDSS_METERS, OPENDSS_UNKNOWNS
from hbmo_problems.estimation.inputs.tables import estimation_model
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.model.feeder import CurvedLoad
from hbmo_problems.estimation.model.original import OriginalScript, PowerSetting, Supply
from hbmo_problems.grid.formats.opendss.circuit import CompiledCircuit, Element
from hbmo_problems.grid.formats.opendss.engine import with_engine
from hbmo_problems.grid.formats.opendss.script import Script
from hbmo_problems.tables import Row, TableReader

_LETTERS = {"1": "a", "2": "b", "3": "c"}


def model_of_script(
    script: Script, reader: TableReader
) -> tuple[EstimationModel, OriginalScript, list[str]]:
    """The model, where it is found in the script, and the warnings. Raises `InputError`."""

    def converted(dss: Any) -> tuple[EstimationModel, OriginalScript, list[str]]:
        circuit = script.run(dss)
        with circuit.errors_as_input():
            return *_model(script, circuit, reader), [*_warnings(script, circuit), *reader.warnings]

    return with_engine(converted)


def _model(
    script: Script, circuit: CompiledCircuit, reader: TableReader
) -> tuple[EstimationModel, OriginalScript]:
    network = network_of(circuit)
    unknowns, meters = reader.read(OPENDSS_UNKNOWNS), reader.read(OPENDSS_METERS)
    check_sizes(reader, unknowns, meters)
    at = {bus.name.casefold(): position for position, bus in enumerate(network.feeder.buses)}
    _place_meters(reader, meters, network, at)
    settings: dict[str, list[PowerSetting]] = {}
    scaled: dict[str, tuple[str, float]] = {}
    for row, powers in _claims(reader, unknowns, network.powers):
        total_kw, bounds = sum(p.stated_kva.real for p in powers), (row["min_kw"], row["max_kw"])
        if not total_kw:
            cure = "Give it any power there, at its usual power factor."
            reader.fault(row, f"it has 0 kW in the model, so its kvar cannot be scaled. {cure}")
            continue
        settings[row["name"]] = [setting_of(circuit, power, total_kw, bounds) for power in powers]
        scaled |= {p.element.key: (row["name"], row["mean_kw"] / total_kw) for p in powers}
    reader.finish()
    feeder = replace(network.feeder, curved_loads=tuple(_loads(network.powers, scaled, at)))
    feeding = [
        (network.source, network.source.buses[0]),
        *((f.element, f.far) for f in network.feeds),
    ]
    source = network.source.definition
    original = OriginalScript(
        script,
        settings,
        [_supply(element, bus, at) for element, bus in feeding],
        [(feed.element.definition.name, feed.far_winding) for feed in network.coupled],
        (source.name, feeder.buses[0].base_kv / circuit.number(source, "basekv")),
    )
    return estimation_model(feeder, unknowns, meters, at), original


def _place_meters(
    reader: TableReader, meters: Sequence[Row], network: CompiledNetwork, at: Mapping[str, int]
) -> None:
    for row in meters:
        written = row["bus"]
        row.values.update(bus=written.casefold(), phase=_LETTERS.get(row["phase"], row["phase"]))
        if row["bus"] not in at:
            reader.fault(row, f"bus {written} is not in the model. {suggest(written, at)}")
            continue
        present = "".join("abc"[phase] for phase in network.feeder.buses[at[row["bus"]]].phases)
        if row["phase"] not in present:
            reader.fault(
                row, f"phase is {row['phase']}, but bus {written} has {present}. Correct it."
            )


def _claims(
    reader: TableReader, unknowns: Sequence[Row], powers: Sequence[Power]
) -> Iterator[tuple[Row, list[Power]]]:
    """Each unknown with the elements that it names, with or without their class."""
    by_name: dict[tuple[str, str], list[Power]] = {}
    for power in powers:
        element = power.element
        for name in {element.key, element.name.casefold()}:
            by_name.setdefault((KINDS[element.kind], name), []).append(power)
    owners: dict[str, Row] = {}
    for row in unknowns:
        kind, name = row["kind"], row["name"].casefold()
        found = by_name.get((kind, name), [])
        if len(found) > 1:
            choices = " or ".join(power.element.definition.name for power in found)
            reader.fault(row, f"name could be {choices}. Write one of these.")
            continue
        if not found and ("*" in name or "?" in name):
            found = [power for power in powers if _matches(power.element, kind, name)]
        taken = [p.element for p in found if owners.setdefault(p.element.key, row) is not row]
        if taken:
            other = owners[taken[0].key].place
            reader.fault(row, f"{taken[0].definition.name} is also scaled by {other}. Keep one.")
        elif found:
            yield row, found
        else:
            names = [p.element.name for p in powers if KINDS[p.element.kind] == kind]
            what = "Load" if kind == "load" else "Generator or PVSystem"
            cure = suggest(row["name"], names) if names else "Add it there."
            reader.fault(row, f"the model has no enabled {what} named {row['name']}. {cure}")


def _matches(element: Element, kind: str, pattern: str) -> bool:
    name = element.key if "." in pattern else element.name.casefold()
    return KINDS[element.kind] == kind and fnmatchcase(name, pattern)


def _loads(
    powers: Sequence[Power], scaled: Mapping[str, tuple[str, float]], at: Mapping[str, int]
) -> Iterator[CurvedLoad]:
    for power in powers:
        unknown, scale = scaled.get(power.element.key, (None, 1.0))
        bus = at[power.element.buses[0].casefold()]
        for leg in power.legs:
            for kva, response in power.parts:
                yield CurvedLoad(unknown, bus, leg, power.rated_kv, kva * scale, response)


def _supply(element: Element, bus: str, at: Mapping[str, int]) -> Supply:
    nodes = element.conductors
    conductors = [place for place, (name, phase) in enumerate(nodes) if name == bus and phase >= 0]
    phases = [nodes[place][1] for place in conductors]
    return Supply(element.definition.name, at[bus.casefold()], conductors, phases)


def _warnings(script: Script, circuit: CompiledCircuit) -> Iterator[str]:
    master, solution = script.master.name, circuit.dss.Solution
    if skipped := ", ".join(script.skipped):
        yield f"{master}: skipped, as no part of one snapshot's power flow: {skipped}."
    for name, factor in (("LoadMult", solution.LoadMult()), ("GenMult", solution.GenMult())):
        if factor != 1:
            yield f"{master}: {name} is {factor:g}. It multiplies an unknown's kW as any other."
