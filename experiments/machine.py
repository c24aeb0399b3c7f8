"""This machine and installation: versions, CPUs, threads and the cache of compiled kernels."""

import gc
import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.util import find_spec
from math import ceil
from pathlib import Path
from typing import Any

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "OMP", "NUMBA")}
"""Sums over several threads differ in their last bits between machines."""

_SEARCH_LIBRARIES = ("hbmo-lab", "cma", "daqp", "numba", "numpy", "pymoo", "scipy")
_VERIFIER_LIBRARIES = ("opendssdirect.py", "pandapower")
_MODULES_OF_A_LIBRARY = 50


@cache
def search_versions() -> dict[str, str]:
    """The versions of all that a search runs. `source` tells commits apart."""
    source = _source_digest("hbmo", "hbmo_problems")
    return {name: version(name) for name in _SEARCH_LIBRARIES} | {"source": source}


@cache
def node_versions() -> dict[str, str]:
    """What a node must have as the driver has it, since it verifies and presents too."""
    runner = _source_digest("hbmo_experiments", "hbmo_tracking")
    others = {name: version(name) for name in _VERIFIER_LIBRARIES}
    return search_versions() | others | {"the runner's source": runner}


@cache
def versions() -> dict[str, str]:
    others = {name: version(name) for name in (*_VERIFIER_LIBRARIES, "ray")}
    return search_versions() | others | {"python": platform.python_version()}


def _source_digest(*packages: str) -> str:
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(Path(str(files(package))).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@cache
def cpu_type() -> str:
    """The processor's name and the instruction set that kernels are compiled for."""
    from llvmlite.binding import get_host_cpu_name

    name = platform.processor() or platform.machine()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        name = next(
            (x.partition(":")[2].strip() for x in lines if x.startswith("model name")), name
        )
    return f"{name} ({os.environ.get('NUMBA_CPU_NAME') or get_host_cpu_name()})"


def usable_cpus(root: Path = Path("/")) -> int:
    """The fewest CPUs that this process's affinity, its control groups and Slurm allow."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1, *_cgroup_limits(root)]
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdecimal():
            limits.append(int(os.environ[name]))
    return max(min(limits), 1)


def _cgroup_limits(root: Path) -> Iterator[int]:
    """A quota may be set on any group above this process's own, in either version's files."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / group
            with suppress(OSError, ValueError):
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                if int(quota) > 0:
                    yield ceil(int(quota) / int(period))


def version_changes(then: dict[str, str]) -> str | None:
    """A warning, if the versions are no longer these."""
    changed = [f"{k} {then.get(k)} to {v}" for k, v in versions().items() if then.get(k) != v]
    if not changed:
        return None
    return (
        f"Versions have changed since this job began ({', '.join(changed)}). It goes on, "
        "but may not end as it would have."
    )


@contextmanager
def lean_imports() -> Iterator[None]:
    """Takes a quarter off the libraries' start, in a process of our own and for our own code."""
    modules: dict[str, Any] = sys.modules
    known = len(modules)
    # pandapower loads it, and all of SciPy's statistics, only to offer colours to Plotly.
    modules.setdefault("seaborn", None)
    gc.disable()
    try:
        yield
    finally:
        if modules["seaborn"] is None:
            del modules["seaborn"]
        # What libraries make as they load stays for good, so it need never be searched for garbage.
        if len(modules) > known + _MODULES_OF_A_LIBRARY:
            gc.freeze()
        gc.enable()


def ensure_kernel_cache() -> None:
    """Gives Numba a cache if it may write neither in the package's folder nor in the user's.

    It reads this setting as it is imported.
    """
    spec = find_spec("hbmo_problems")
    package = Path(spec.origin).parent if spec and spec.origin else Path()
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if os.environ.get("NUMBA_CACHE_DIR") or any(map(_is_writable, (package, user))):
        return
    # Windows gives each user a temporary folder of their own, and every file the owner 0.
    user_id = getattr(os, "getuid", lambda: 0)()
    folder = Path(tempfile.gettempdir()) / f"hbmo-kernels-{user_id}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # What is cached there gets run, so a folder that someone else made will not do.
    is_ours = folder.lstat().st_uid == user_id
    os.environ["NUMBA_CACHE_DIR"] = str(folder) if is_ours else tempfile.mkdtemp(prefix="hbmo-")


def _is_writable(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110
    return os.access(nearest, os.W_OK)
