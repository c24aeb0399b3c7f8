import signal

from support.commands import TOY
from support.recovery import RecoveryChecks


class TestToy(RecoveryChecks):
    job = (*TOY, "algorithm=niknam", "budget.evaluations=12000", "runs=1")
    slowed = ("problem.seconds_per_batch=0.05",)
    interrupted = ("problem.seconds_per_batch=0.025", "ray.cpus=1")
    # Ctrl-C takes the same path, and is sent to the dashboard in test_run.py.
    stops = (signal.SIGTERM,)
