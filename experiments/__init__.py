"""The command line, and the running of jobs on Ray."""

from hbmo_experiments.kernel_cache import ensure_kernel_cache

ensure_kernel_cache()
