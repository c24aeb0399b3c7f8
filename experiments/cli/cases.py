"""`hbmo list` and `hbmo init`: the named configs, and a built-in case written out as tables."""

import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from os.path import expanduser, lexists
from pathlib import Path

from hbmo_experiments.config.catalogue import Catalogue, description
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import resolved_name, single_values
from hbmo_experiments.config.schema import InitConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.reporter import Reporter
from hbmo_problems.errors import InputError
from hbmo_problems.tables import HasTemplate
from hbmo_tracking.files import shell_word

_USAGE = "Write `hbmo init <problem>/<case> DIR`, such as `hbmo init hydrothermal/cascade4 mine`."
_NOT_WRITTEN = (".csv", ".xls", ".xlsm", ".xlsb", ".ods", ".json", ".m", ".mat", ".dss")


def list_configs(options: Namespace, reporter: Reporter) -> int:
    catalogue = Catalogue(options.config_dir)
    for group in ("problem", "algorithm", "experiment"):
        if rows := [(name, description(path)) for name, path in catalogue.options(group).items()]:
            reporter.table(f"{group.capitalize()}s", (f"{group}=", "what it is"), rows)
    return 0


def init(options: Namespace, _: Reporter) -> int:
    name, overrides, target = _parts(options.arguments)
    catalogue = Catalogue(options.config_dir)
    tree = compose_tree(catalogue, single_values([f"problem={name}", *overrides]))
    problem = name.partition("/")[0]
    settings = None
    if not name.endswith("/custom"):
        settings = build(InitConfig, {"problem": tree["problem"]}).problem
    if not isinstance(settings, HasTemplate):
        cases = [
            o for o in catalogue.options("problem") if o.startswith(f"{problem}/") and o != name
        ]
        cure = f"Choose from: {', '.join(cases)}." if cases else _USAGE
        raise InputError(f"{name} has no tables to write. {cure}")

    command = f"hbmo run problem={problem}/custom"
    heading = f"{name}, to change into your own. Solve it with:\n{command} problem.path=..."
    template = settings.template()
    if target.suffix.lower() == ".xlsx":
        _write(target.parent, {target.name: template.workbook(heading)})
    else:
        _write(target, template.files(heading))
    print(f"Wrote {', '.join(table.name for table in template.tables)} to {target}. Solve with:")
    print(f"  {command} {shell_word(f'problem.path={target}')}")
    return 0


def _parts(arguments: Sequence[str]) -> tuple[str, list[str], Path]:
    """The case, its `problem.*` keys, and where to write."""
    overrides = [a for a in arguments if re.match(r"\+*problem\..*=|~problem\.", a)]
    rest = [argument for argument in arguments if argument not in overrides]
    if len(rest) > 2 and (stray := next((a for a in rest[1:] if "=" in a), None)):
        raise InputError(f"hbmo init takes only problem.* keys, and not {stray}. {_USAGE}")
    if len(rest) != 2 or not rest[1]:
        raise InputError(f"hbmo init needs a case, and one folder or .xlsx file. {_USAGE}")
    output = resolved_name("output", rest[1].removeprefix("output="))
    target = Path(expanduser(str(output)))  # noqa: PTH111
    if target.suffix.lower() in _NOT_WRITTEN and not target.is_dir():
        raise InputError(f"{target}: a template is a folder, or an .xlsx workbook. Name either.")
    return str(resolved_name("problem", rest[0].removeprefix("problem="))), overrides, target


def _write(folder: Path, files: Mapping[str, bytes]) -> None:
    """Writes all the files or none, and over nothing."""
    written: list[Path] = []
    try:
        if lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder, or a new .xlsx workbook.")
        folder.mkdir(parents=True, exist_ok=True)
        # The reader takes Plants.CSV for plants.csv, as do some file systems.
        wanted = {name.casefold() for name in files}
        if taken := sorted(path for path in folder.iterdir() if path.name.casefold() in wanted):
            raise InputError(f"{taken[0]} exists, and is never overwritten. Choose another name.")
        for name, content in files.items():
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
    except OSError as error:
        for path in written:
            path.unlink()
        raise InputError(f"{folder}: cannot write there ({error.strerror}).") from None
