from support.commands import TOY
from support.recovery import RecoveryChecks


class TestToy(RecoveryChecks):
    job = (*TOY, "algorithm=niknam", "budget.evaluations=12000", "runs=1")
    slowed = ("problem.seconds_per_batch=0.05",)
