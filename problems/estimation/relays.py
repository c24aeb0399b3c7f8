"""The regulators' relays in the order in which they act, and the voltage meters behind each."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from hbmo_problems.estimation.feeder import Coupling, Feeder, Line, TapChanger
from hbmo_problems.estimation.model import EstimationModel


@dataclass(frozen=True)
class Relay:
    """Of one phase."""

    unit: int
    """The position among the transformers."""
    bus: int
    phase: int
    changer: TapChanger

    @property
    def sensed_phase(self) -> int:
        return self.changer.control.sensed_phase if self.changer.control else self.phase

    @property
    def turn(self) -> float:
        """Relays with the same turn act together, and the lowest first."""
        return self.changer.control.delay_s if self.changer.control else self.unit


def relays_of(feeder: Feeder) -> list[Relay]:
    relays = (
        Relay(number, unit.to_bus, phase, changer)
        for number, unit in enumerate(feeder.transformers)
        for phase, changer in zip(unit.phases, unit.tap_changers, strict=False)
    )
    return sorted(relays, key=lambda relay: relay.turn)


def meter_zones(model: EstimationModel) -> dict[int, list[int]]:
    """For each regulator under OpenDSS's rule, the voltage meters that follow its tap alone."""
    units = {
        (relay.bus, relay.phase): relay.unit
        for relay in relays_of(model.feeder)
        if relay.changer.control
    }
    for branch in model.feeder.outward_branches():
        for row, phase in enumerate(branch.phases):
            sources = [phase]
            if isinstance(branch, Coupling):
                gains = abs(branch.gain[row])
                sources = [branch.from_phases[at] for at in (gains > gains.max() / 10).nonzero()[0]]
            behind = {units.get((branch.from_bus, source)) for source in sources}
            if len(behind) == 1 and (unit := behind.pop()) is not None:
                units.setdefault((branch.to_bus, phase), unit)
    zones = defaultdict(list)
    for number, meter in enumerate(model.meters):
        if meter.quantity == "v_pu" and meter.weight and (meter.bus, meter.phase) in units:
            zones[units[meter.bus, meter.phase]].append(number)
    return dict(zones)


def unregulated_reading_pu(model: EstimationModel) -> tuple[float, float] | None:
    """The mean and deviation of the readings nearest the source, with no regulator between."""
    reached = [model.feeder.source.bus]
    behind: set[int] = set()
    for branch in model.feeder.outward_branches():
        if branch.from_bus in behind or (not isinstance(branch, Line) and branch.tap_changers):
            behind.add(branch.to_bus)
        else:
            reached.append(branch.to_bus)
    readings = defaultdict(list)
    for meter in model.voltage_meters:
        readings[meter.bus].append(meter)
    if not (meters := next((readings[bus] for bus in reached if bus in readings), None)):
        return None
    return fmean(m.value for m in meters), fmean(m.sigma for m in meters) / len(meters) ** 0.5
