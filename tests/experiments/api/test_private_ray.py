import subprocess
import sys
from pathlib import Path

from support.commands import environment

# With no `if __name__ == "__main__"`.
SCRIPT = """
import random
import sys
import hbmo_experiments
from support.process_state import children, process_state

class Bowl:
    bounds = [(-5, 5)] * 2

    def evaluate(self, x):
        return ((x - 1) ** 2).sum(axis=1)

seeded = random.getstate()
run = hbmo_experiments.run
assert random.getstate() == seeded
before = process_state()
words = ("tracking.enabled=false", "runs=1", "budget.evaluations=500", "plots=false")
best = run(*words, problem=Bowl).best
assert best.objective < 1e-6
assert process_state() == before
assert not children()
assert "ray" not in sys.modules
"""


def test_a_script_with_no_ray_gets_a_private_one_that_leaves_no_trace():
    Path("script.py").write_text(SCRIPT)
    subprocess.run([sys.executable, "script.py"], env=environment(), check=True, timeout=600)
