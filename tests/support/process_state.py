"""What a call from a script must leave as it found it."""

import logging
import os
import random
import signal
import sys
import warnings
from pathlib import Path

import matplotlib
import psutil
from threadpoolctl import threadpool_info


def process_state():
    loggers = [logging.getLogger(name) for name in (None, "pandapower", "ray")]
    return {
        "environment": dict(os.environ),
        "directory": Path.cwd(),
        "random": random.getstate(),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "logging": [(logger.level, list(logger.handlers)) for logger in loggers],
        "warnings": list(warnings.filters),
        "excepthook": sys.excepthook,
        "backend": matplotlib.get_backend(auto_select=False),
        "style": {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"},
        "most BLAS threads": max(pool["num_threads"] for pool in threadpool_info()),
    }


def children():
    return psutil.Process().children(recursive=True)
