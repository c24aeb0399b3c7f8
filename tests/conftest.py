import gc
import os
import signal
from functools import partial

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from hbmo_experiments.cluster.connection import LOOPBACK_SETTINGS, QUIET_SETTINGS
from hbmo_experiments.machine import ONE_THREAD
from hbmo_tracking.export.address import mlflow_environment
from support.cluster import hbmo_on, running_cluster
from support.commands import hbmo_without_ray

# Ray and NumPy read these as they are imported, which any test file may do.
# Idle BLAS threads also spin, at the cost of other tests.
os.environ.update(QUIET_SETTINGS | LOOPBACK_SETTINGS | ONE_THREAD)
# MLflow reads these as it is imported, and then keeps to loopback.
os.environ.update(mlflow_environment())

# A shell starts a background job with Ctrl-C ignored, which the tests of it would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")
# Hypothesis also draws the literals of whatever modules are imported, which would make a test's
# examples depend on the tests that ran before it. It has no setting against that.
providers._get_local_constants = lambda: providers._local_constants


def pytest_configure(config):
    """The libraries' many objects make looking for cycles dear. Timings keep Python's own pace."""
    if not any("benchmarks" in argument for argument in config.args):
        gc.set_threshold(100_000)


def pytest_collection_modifyitems(items):
    """Files that start processes go first, so that the short ones even out the workers' ends."""
    items.sort(key=lambda item: item.nodeid.startswith(("tests/hbmo/", "tests/problems/")))


@pytest.fixture(scope="session")
def hbmo_here():
    """Like `support.commands.hbmo`, in this process and with no Ray, even for the toy."""
    return hbmo_without_ray


@pytest.fixture(scope="session")
def shared_cluster():
    with running_cluster(head_cpus=1) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def hbmo_on_ray(shared_cluster):
    """Like `hbmo_here`, on one shared Ray with one CPU."""
    return partial(hbmo_on, shared_cluster)
