import signal

from support.commands import TOY
from support.recovery import RecoveryChecks


class TestToy(RecoveryChecks):
    job = (*TOY, "algorithm=niknam", "budget.evaluations=12000", "runs=1")
    slowed = ("problem.seconds_per_batch=0.2", "problem.slow_while={slow}")
    # Ctrl-C takes the same path, and is sent to a script in test_call.py.
    stops = (signal.SIGTERM,)
    on_ray = (signal.SIGKILL,)
