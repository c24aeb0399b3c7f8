"""The `hbmo` command. It imports a command's code only to run it, so help answers at once."""

import os
import sys
import traceback
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from textwrap import dedent
from typing import TYPE_CHECKING, NoReturn

from hbmo_experiments.cli.usage import COMMANDS, OVERVIEW
from hbmo_experiments.config.hydra_habits import config_override, flag_equivalent
from hbmo_experiments.machine import ONE_THREAD, lean_imports
from hbmo_experiments.signals import Stopped, signals
from hbmo_problems.errors import InputError, suggest

if TYPE_CHECKING:
    from hbmo_experiments.reporter import Reporter


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See `{self.prog} --help`.")


def main() -> NoReturn:
    signals.listen()
    os.environ.update(ONE_THREAD)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = execute(sys.argv[1:])
    with suppress(OSError):
        sys.stdout.flush()
    # All is saved. Tearing down the libraries takes a second, and can hang on a dead Ray.
    os._exit(status)


def execute(arguments: list[str]) -> int:
    try:
        if not arguments or arguments[0] in ("-h", "--help", "help"):
            print(OVERVIEW)
            return 0
        if arguments[0] == "--version":
            from importlib.metadata import version

            print(f"hbmo {version('hbmo-lab')}")
            return 0
        name, *rest = arguments
        options = _parse(name, rest)
        from hbmo_experiments.reporter import Reporter

        return resolve_name(f"{__name__}{COMMANDS[name].function}")(options, Reporter())
    except SystemExit as request:
        return int(request.code or 0)
    except Stopped as stop:
        return stop.exit_status
    except BrokenPipeError:
        return 1
    except Exception as error:
        return _report(error, arguments)


def search(options: Namespace, reporter: "Reporter") -> int:
    """`hbmo run`, `tune`, `reproduce` and `resume`."""
    with lean_imports():
        from hbmo_experiments.jobs.executor import Executor
        from hbmo_experiments.launch import compose, launch, printed_configs

    configs = compose(
        options.command,
        options.overrides,
        sweep=options.multirun,
        config_dirs=options.config_dir,
        folder=options.folder,
    )
    if options.cfg:
        print(printed_configs(configs), end="")
        return 0
    return launch(configs, Executor(owns_process=True), reporter).status


def _report(error: Exception, arguments: list[str]) -> int:
    from hbmo.user_code import CodeError
    from hbmo_experiments.cluster.errors import ClusterError
    from hbmo_experiments.reporter import Reporter, without_echoed_secrets
    from hbmo_tracking.folder import FolderError

    if isinstance(error, InputError | FolderError | ClusterError | CodeError):
        Reporter().error(without_echoed_secrets(str(error), arguments))
        return 1 if isinstance(error, ClusterError) else 2
    if isinstance(error, OSError) and error.filename:
        Reporter().error(f"{error.filename}: {error.strerror}.")
    else:
        Reporter().notice(without_echoed_secrets(traceback.format_exc(), arguments))
    return 1


def _parse(name: str, arguments: list[str]) -> Namespace:
    if name not in COMMANDS:
        hint = "Did you mean `hbmo run ...`?" if "=" in name else suggest(name, COMMANDS)
        raise InputError(f"There is no command {name}. {hint}")
    command = COMMANDS[name]
    parser = _Parser(
        prog=f"hbmo {name}",
        description=command.summary,
        epilog=dedent(command.details),
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(command=name, folder=None, config_dir=[], multirun=False, cfg=None)
    if command.takes_folder:
        parser.add_argument("folder", type=Path, metavar="DIR", help="a result folder")
    if name == "report":
        parser.add_argument("arguments", nargs="*", metavar="DIR", help="folders, then output=DIR")
    elif name == "init":
        parser.add_argument("arguments", nargs="*", metavar="CASE DIR", help="a case, then where")
    elif name != "list":
        parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    if command.composes:
        parser.add_argument(
            "--config-dir",
            "-cd",
            type=Path,
            action="append",
            default=[],
            metavar="DIR",
            help="a folder with your own problem/, algorithm/ or experiment/ configs",
        )
    if name in ("run", "tune"):
        parser.add_argument("--config-name", "-cn", metavar="FILE", help="the same as config=FILE")
        parser.add_argument("--config-path", "-cp", type=Path, metavar="DIR", help="its folder")
    if name == "run":
        parser.add_argument("-m", "--multirun", action="store_true", help="sweep over a,b,c")
    if name in ("run", "tune"):
        parser.add_argument("--cfg", "-c", choices=["job"], help="print the config, and stop")
    options, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown:
        usual = f"Settings are written key=value, with no dashes: see `hbmo {name} --help`"
        cure = flag_equivalent(unknown[0]) or usual
        raise InputError(f"hbmo {name} does not take {unknown[0]}. {cure}.")
    if name in ("run", "tune"):
        saved = config_override(options.config_name, options.config_path, options.config_dir)
        options.overrides = [*saved, *options.overrides]
    return options
