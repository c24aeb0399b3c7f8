"""A place for compiled kernels on machines where Numba would find none."""

import os
import tempfile
from importlib.util import find_spec
from pathlib import Path


def ensure_kernel_cache() -> None:
    """Numba tries the package's folder and then the user's, and fails if it may write in neither.

    It reads this setting as it is imported.
    """
    spec = find_spec("hbmo_problems")
    package = Path(spec.origin).parent if spec and spec.origin else Path()
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if os.environ.get("NUMBA_CACHE_DIR") or any(map(_is_writable, (package, user))):
        return
    folder = Path(tempfile.gettempdir()) / f"hbmo-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # What is cached there gets run, so a folder that someone else made will not do.
    is_ours = folder.lstat().st_uid == os.getuid()
    os.environ["NUMBA_CACHE_DIR"] = str(folder) if is_ours else tempfile.mkdtemp(prefix="hbmo-")


def _is_writable(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110
    return os.access(nearest, os.W_OK)
