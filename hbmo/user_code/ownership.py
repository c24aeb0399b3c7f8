"""Which code is the user's: all that is neither ours nor in Python's library folders."""

import os
import site
import sysconfig
from functools import cache
from types import ModuleType

_OURS = ("hbmo", "hbmo_conf", "hbmo_experiments", "hbmo_problems", "hbmo_tracking")


def is_users(module_name: object, file: object) -> bool:
    return isinstance(file, str) and not is_ours(str(module_name)) and not is_installed(file)


def is_ours(dotted_name: str) -> bool:
    return dotted_name.partition(".")[0] in _OURS


def is_users_module(module: object) -> bool:
    # `isinstance` and `getattr` would wake modules that load lazily.
    if not issubclass(type(module), ModuleType):
        return False
    names = object.__getattribute__(module, "__dict__")
    file = names.get("__file__")
    return is_users(names.get("__name__"), file) and str(file).endswith(".py")


@cache
def is_installed(file: str) -> bool:
    # On a node, a file's name may be that of the driver's library folder.
    packaged = any(f"{os.sep}{kind}-packages{os.sep}" in file for kind in ("site", "dist"))
    return packaged or file.startswith(("<frozen", *_library_folders()))


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return tuple(folder + os.sep for folder in (*folders, site.getusersitepackages()))
