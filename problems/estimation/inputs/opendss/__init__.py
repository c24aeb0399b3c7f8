"""An OpenDSS model, with a table of meters and one of unknowns, as what is to be estimated."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from hbmo_problems.errors import suggest
from hbmo_problems.estimation.inputs.checks import check_sizes, meter_faults
from hbmo_problems.estimation.inputs.opendss.controls import CompiledControls
from hbmo_problems.estimation.inputs.opendss.network import CompiledNetwork
from hbmo_problems.estimation.inputs.opendss.powers import KINDS, Power, setting_of
from hbmo_problems.estimation.inputs.schemas import OPENDSS_METERS, OPENDSS_UNKNOWNS
from hbmo_problems.estimation.inputs.tables import estimation_model
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.model.circuit import GROUND, CurvedLoad, NodalCircuit
from hbmo_problems.estimation.model.original import OriginalScript, PowerSetting
from hbmo_problems.grid.formats.opendss.circuit import MOST_CONTROL_ROUNDS, CompiledCircuit, Element
from hbmo_problems.grid.formats.opendss.engine import with_engine
from hbmo_problems.grid.formats.opendss.script import Script
from hbmo_problems.listing import listed
from hbmo_problems.tables import Row, TableReader

_LETTERS = {"1": "a", "2": "b", "3": "c"}


def model_of_script(
    script: Script, reader: TableReader
) -> tuple[EstimationModel, OriginalScript, list[str]]:
    """The model, where it is found in the script, and the warnings. Raises `InputError`."""

    def converted(dss: Any) -> tuple[EstimationModel, OriginalScript, list[str]]:
        circuit = script.run(dss)
        with circuit.errors_as_input():
            network = CompiledNetwork(circuit)
            model, original = _model(script, circuit, network, reader)
            warnings = [*_warnings(script, circuit), *_wiring_warnings(script, network, model)]
            return model, original, warnings + reader.warnings

    return with_engine(converted)


def _model(
    script: Script, circuit: CompiledCircuit, network: CompiledNetwork, reader: TableReader
) -> tuple[EstimationModel, OriginalScript]:
    controls = CompiledControls(circuit, network)
    unknowns, meters = reader.read(OPENDSS_UNKNOWNS), reader.read(OPENDSS_METERS)
    check_sizes(reader, unknowns, meters)
    at = {bus.casefold(): position for bus, position in network.bus_positions.items()}
    for row in meters:
        for fault in (*meter_faults(row), *_place_meter(row, network, at)):
            reader.fault(row, fault)
    settings: dict[str, list[PowerSetting]] = {}
    scaled: dict[str, tuple[str, float]] = {}
    for row, powers in _claims(reader, unknowns, network.powers):
        total_kw, bounds = sum(p.stated_kva.real for p in powers), (row["min_kw"], row["max_kw"])
        if lost := next(filter(network.is_cut_off, powers), None):
            cure = "Check its bus and phases, or disable it."
            reader.fault(row, f"{lost.element.definition} is cut off from the source. {cure}")
        elif not total_kw:
            cure = "Give it any power there, at its usual power factor."
            reader.fault(row, f"it has 0 kW in the model, so its kvar cannot be scaled. {cure}")
        else:
            settings[row["name"]] = [setting_of(circuit, x, total_kw, bounds) for x in powers]
            scaled |= {p.element.key: (row["name"], 1 / total_kw) for p in powers}
    reader.finish()
    compiled = NodalCircuit(
        *(network.multiports, network.emf_v, list(_loads(network, scaled))),
        *(controls.regulators, controls.banks, MOST_CONTROL_ROUNDS - 1),
    )
    source, source_pu = network.source.definition, network.feeder.source.voltage_pu
    original = OriginalScript(
        script,
        settings,
        controls.windings,
        [(network.multiports[x.element].name, len(x.step_siemens)) for x in controls.banks],
        (source.name, circuit.number(source, "pu") / source_pu),
    )
    model = estimation_model(network.feeder, unknowns, meters, at)
    return replace(model, compiled=compiled), original


def _place_meter(row: Row, network: CompiledNetwork, at: Mapping[str, int]) -> Iterator[str]:
    """Respells its names as the model has them, and gives its faults."""
    written, named = row["bus"], row["element"]
    row.values.update(bus=written.casefold(), phase=_LETTERS.get(row["phase"], row["phase"]))
    if row["bus"] not in at:
        buses = (bus for element in network.elements.values() for bus in element.terminal_buses)
        if row["bus"] in map(str.casefold, buses):
            yield f"bus {written} is cut off from the source. Check the model, or remove the row."
        else:
            yield f"bus {written} is not in the model. {suggest(written, at)}"
        return
    bus = network.feeder.buses[at[row["bus"]]]
    if row["phase"] not in (present := "".join("abc"[phase] for phase in bus.phases)):
        yield f"phase is {row['phase']}, but bus {written} has {present or 'none'}. Correct it."
    elif named:
        node, element = (
            (bus.name, "abc".index(row["phase"])),
            network.elements.get(named.casefold()),
        )
        if element and node in element.conductors:
            row.values["element"] = element.definition.name
        else:
            there = [x.definition.name for x in network.elements.values() if node in x.conductors]
            yield f"element {named} is not on that phase of bus {written}. Name {listed(there)}."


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
    network: CompiledNetwork, scaled: Mapping[str, tuple[str, float]]
) -> Iterator[CurvedLoad]:
    for power in network.powers:
        name, rated_v = power.element.definition.name, 1000 * power.rated_kv
        unknown, scale = scaled.get(power.element.key, (None, 1.0))
        for first, second in power.legs:
            ends = network.node(first), network.node(second)
            for kva, response in power.parts if ends != (GROUND, GROUND) else ():
                yield CurvedLoad(name, unknown, ends, rated_v, kva * scale, response)


def _wiring_warnings(
    script: Script, network: CompiledNetwork, model: EstimationModel
) -> Iterator[str]:
    master = script.master.name
    if lost := [x.element.definition.name for x in network.powers if network.is_cut_off(x)]:
        yield (
            f"{master}: cut off from the source in some or all phases, which carry no power: "
            f"{listed(lost)}. If that is not meant, check their buses and phases."
        )
    reads_supply = any(m.quantity != "v_pu" and not m.element for m in model.meters)
    if reads_supply and (closing := model.paths.closing_buses()):
        yield (
            f"{master}: loops close at {listed([model.feeder.buses[x].name for x in closing])}. "
            "A meter reads all that arrives from buses nearer the source, by impedance. For one "
            "that reads a single branch of a loop, name that in the meters' column element."
        )


def _warnings(script: Script, circuit: CompiledCircuit) -> Iterator[str]:
    master, solution = script.master.name, circuit.dss.Solution
    if skipped := ", ".join(script.skipped):
        yield f"{master}: skipped, as no part of one snapshot's power flow: {skipped}."
    for name, factor in (("LoadMult", solution.LoadMult()), ("GenMult", solution.GenMult())):
        if factor != 1:
            yield f"{master}: {name} is {factor:g}. It multiplies an unknown's kW as any other."
