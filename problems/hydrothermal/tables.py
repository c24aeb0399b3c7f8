"""A schedule as tables."""

from hbmo_problems.case import Table
from hbmo_problems.hydrothermal.model import HydrothermalModel
from hbmo_problems.hydrothermal.verifier import Replay


def tabulate(model: HydrothermalModel, replay: Replay) -> list[Table]:
    return [_plants(replay), _generation(model, replay), _schedule(model, replay)]


def _plants(replay: Replay) -> Table:
    columns = ("plant", "energy_mwh", "released_1e4m3", "end_1e4m3", "target_1e4m3")
    rows: list[list[str | float]] = [
        [own.plant.name, sum(own.p_mw), sum(own.discharge), own.volume[-1], own.plant.volume_end]
        for own in replay.plants
    ]
    return Table("plants", "Hydro plants", columns, rows)


def _generation(model: HydrothermalModel, replay: Replay) -> Table:
    hydro_mw = [sum(own.p_mw[hour] for own in replay.plants) for hour in range(model.hours)]
    hours = range(1, model.hours + 1)
    rows = zip(hours, model.load_mw, hydro_mw, replay.thermal_mw, replay.cost_usd, strict=True)
    columns = ("hour", "load_mw", "hydro_mw", "thermal_mw", "cost_usd")
    return Table("generation", "Generation", columns, list(rows))


def _schedule(model: HydrothermalModel, replay: Replay) -> Table:
    columns = ("plant", "hour", "discharge_1e4m3_per_h", "volume_1e4m3", "p_mw")
    rows: list[list[str | float]] = [
        [own.plant.name, hour + 1, own.discharge[hour], own.volume[hour], own.p_mw[hour]]
        for own in replay.plants
        for hour in range(model.hours)
    ]
    return Table("schedule", "Schedule", columns, rows, in_summary=False)
