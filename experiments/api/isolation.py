"""Isolation from the user's process: a call works as in a fresh one, and leaves it as it was."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from threading import RLock

import numpy as np

from hbmo_experiments.signals import signals

# Hydra, Matplotlib and BLAS each have one state for the whole process.
_lock = RLock()
# scikit-learn, threadpoolctl and pandapower's pandera set these as they are imported.
_SET_BY_LIBRARIES = (
    *("KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK"),
    *("PYARROW_IGNORE_TIMEZONE", "SPARK_LOCAL_IP"),
)


@contextmanager
def isolated() -> Iterator[None]:
    """The context of a call. Calls from several threads take turns."""
    with _lock, libraries_contained(), signals.borrowed():
        # SciPy has a BLAS of its own, and only one that is loaded can be limited.
        import_module("scipy.linalg")
        with import_module("threadpoolctl").threadpool_limits(1):
            yield


@contextmanager
def libraries_contained() -> Iterator[None]:
    """No library's warning is an error here, and what libraries change is put back."""
    logger = logging.getLogger("pandapower")
    level, unset = logger.level, [name for name in _SET_BY_LIBRARIES if name not in os.environ]
    try:
        with warnings.catch_warnings(), np.errstate(all="warn", under="ignore"):
            if any(action == "error" for action, *_ in warnings.filters):
                warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
        for name in unset:
            os.environ.pop(name, None)
