"""Made-up hydrothermal systems as tables, of any size."""

from math import sin

from hbmo_problems.case import Table
from hbmo_problems.hydrothermal import inputs
from hbmo_problems.tables import Template

_INFLOW = 8


def made_template(plants, hours):
    """Two rivers meet at each plant, and all end at the first."""
    flows = [_INFLOW] * plants
    for plant in range(plants - 1, 0, -1):
        flows[(plant - 1) // 2] += flows[plant]
    plant_rows = [
        [
            f"P{plant}",
            *((f"P{(plant - 1) // 2}", plant % 3) if plant else (None, None)),
            *(10 * flow, 30 * flow, 20 * flow, 20 * flow, flow / 2, 1.5 * flow, 0, 20 * flow),
            *(0, -1 / flow, 0, 0.01, 5, 0),
        ]
        for plant, flow in enumerate(flows)
    ]
    inflows = [inputs.INFLOW.format(f"P{plant}") for plant in range(plants)]
    hour_rows = [
        [hour, sum(flows) * (10 + 2 * sin(hour / 4)), *[_INFLOW] * plants]
        for hour in range(1, hours + 1)
    ]
    tables = [
        _table(inputs.PLANTS, plant_rows),
        Table("hours", "", ["hour", "load_mw", *inflows], hour_rows),
        _table(inputs.THERMAL, [["T", 0, 20 * sum(flows), 500, 19, 0.002, None, None]]),
    ]
    return Template(tables, "")


def _table(schema, rows):
    return Table(schema.name, "", [column.name for column in schema.columns], rows)


def written(template, path):
    if path.suffix == ".xlsx":
        path.write_bytes(template.workbook("Made up"))
    else:
        path.mkdir()
        for name, content in template.files("Made up").items():
            (path / name).write_bytes(content)
    return path
