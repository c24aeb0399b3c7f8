"""The two 30-bus systems of Eskandari et al., read from the package's own tables."""

from pathlib import Path

from hbmo_problems.opf.extras import SideTable, read_extras
from hbmo_problems.opf.from_network import TABLES, model_of_network
from hbmo_problems.opf.from_tables import System, read_system
from hbmo_problems.opf.model import OpfModel
from hbmo_problems.opf.schemas import BRANCHES, BUSES, CONTROLS, GENERATORS, OUTAGES
from hbmo_problems.opf.study import Study, studied
from hbmo_problems.tables import CsvFolder

_DATA = Path(__file__).parent / "data"
_SCHEMAS = (BUSES, BRANCHES, GENERATORS, CONTROLS)


def builtin_files(system: str, outages: bool = False) -> list[Path]:
    schemas = (*_SCHEMAS, OUTAGES) if outages else _SCHEMAS
    return [_DATA / system / f"{schema.name}.csv" for schema in schemas]


def builtin_system(name: str) -> System:
    return read_system(CsvFolder(_DATA / name), {})


def builtin_side_table(name: str, study: Study) -> SideTable | None:
    if study.extras is None:
        return None
    system = builtin_system(name)
    return read_extras(study.extras, None, system.network(), system.extras())


def builtin_model(
    name: str, study: Study, side: SideTable | None = None
) -> tuple[OpfModel, list[str]]:
    """With warnings about its outages."""
    system = builtin_system(name)
    model, _ = model_of_network(system.network(), name, TABLES)
    return studied(model, side.extras if side else system.extras(), study, system)
