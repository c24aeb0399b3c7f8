"""How soon a job starts, and what a job, a run and an island cost the driver. Run with `-s`."""

import subprocess
import sys
import time
from contextlib import suppress
from statistics import median

import psutil
import pytest

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo.operators.crew import Crew
from support.cluster import TOKEN, running_cluster
from support.commands import (
    HBMO,
    TESTS,
    UNTRACKED,
    descendants,
    environment,
    finish,
    start,
    wait_until,
)
from support.own_code import write
from support.toys import Bowl

FIRST_RELEASE = "3569355"
# A user's installation has its bytecode.
ENV = {key: value for key, value in environment().items() if key != "PYTHONDONTWRITEBYTECODE"}
SMALL = ("run", "runs=1", "budget.evaluations=1000", UNTRACKED)
WORKERS = 48
SLEEPER = """
import os, time

class Sleeper:
    bounds = [(-5, 5)] * 3

    def __init__(self, log):
        self.log, self.is_released = log, False

    def sleep(self, seconds):
        # The others would take minutes to load beside those that work.
        open(f"{self.log}/{os.getpid()}", "a").close()
        while not self.is_released and not os.path.exists(f"{self.log}/../go"):
            time.sleep(1)
        self.is_released, began = True, time.time()
        time.sleep(seconds)
        with open(f"{self.log}/{os.getpid()}", "a") as file:
            print(began, began + seconds, file=file)

    def evaluate(self, x):
        self.sleep(0.5)
        return (x**2).sum(axis=1)

    def verify(self, solution):
        self.sleep(0.06)
        return sum(value**2 for value in solution.values())
"""


@pytest.fixture(scope="module")
def release(request):
    """The first release's command. Its folder is kept, with the kernels that it compiles."""
    folder = request.config.cache.mkdir(FIRST_RELEASE)
    if not (folder / ".ci").exists():
        archive = subprocess.run(
            ["git", "archive", FIRST_RELEASE], cwd=TESTS.parent, capture_output=True
        )
        if archive.returncode:
            pytest.skip("the first release is not in this folder's history")
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    opening = f"import sys; sys.path[0] = {str(folder / '.ci/names')!r}; import os"
    opening += "; os.environ['PYTHONPATH'] = sys.path[0]"
    return [sys.executable, "-c", f"{opening}; from hbmo_experiments.cli import main; main()"]


class Watched:
    """A command's seconds, and the CPU seconds and peak megabytes of the driver's processes."""

    def __init__(self, *command, cwd, env=ENV):
        self.cpu, self.megabytes, began = {}, {}, time.perf_counter()
        with (cwd / "log").open("w") as log:
            process = subprocess.Popen(command, cwd=cwd, env=env, stdout=log, stderr=log)
        driver = psutil.Process(process.pid)
        self._parts = {"driver": driver}
        # Once it has ended, its times can be read until it is waited for.
        while driver.status() != psutil.STATUS_ZOMBIE:
            self._look(driver)
            time.sleep(0.1)
        self.seconds, self.cpu["driver"] = time.perf_counter() - began, sum(driver.cpu_times()[:2])
        assert process.wait() in (0, 3), (cwd / "log").read_text()

    def _look(self, driver):
        with suppress(psutil.Error, IndexError):
            if int(time.time() * 10) % 20 == 0:
                self._parts |= {c.cmdline()[-1].rpartition(".")[2]: c for c in driver.children()}
        for name, process in self._parts.items():
            with suppress(psutil.Error):
                self.cpu[name] = sum(process.cpu_times()[:2])
                megabytes = process.memory_info().rss / 1e6
                self.megabytes[name] = max(self.megabytes.get(name, 0), megabytes)


def median_seconds(commands, folder, repeats=3):
    """In turns, each in a new folder, after a round that fills the caches."""
    seconds = [[] for _ in commands]
    for turn in range(repeats + 1):
        for place, command in enumerate(commands):
            (cwd := folder / f"{turn}-{place}").mkdir()
            began = time.perf_counter()
            subprocess.run(command, cwd=cwd, env=ENV, check=True, capture_output=True)
            seconds[place].append(time.perf_counter() - began)
    return [median(each[1:]) for each in seconds]


def sweep(jobs, *keys):
    return ("run", "-m", f"seed=range({jobs})", "runs=1", *keys)


def test_a_small_job_takes_little_longer_than_its_libraries(tmp_path):
    imports = [sys.executable, "-c", "import pandapower, matplotlib.figure"]
    ours, bare = median_seconds([[HBMO, *SMALL], imports], tmp_path, repeats=5)
    print(f"\na small job {ours:.2f} s, the imports {bare:.2f} s: {ours / bare:.2f}")
    assert ours / bare <= 1.5


def test_the_default_job_beside_the_first_release(release, tmp_path):
    ours, theirs = median_seconds([[HBMO, "run"], [*release, "run"]], tmp_path)
    print(f"\nhbmo run {ours:.2f} s, the first release {theirs:.2f} s: {ours / theirs:.2f}")
    assert ours / theirs <= 0.6


def test_the_drivers_cpu_for_a_job_with_its_plots(release, tmp_path):
    """Start-up drops out of a difference. The release takes too long for 300 jobs.

    On a cluster, since a driver with no address does the first jobs itself.
    """

    def cpu_a_job(command, few, many, **options):
        short, long = (Watched(*command(n), cwd=tmp_path, **options).cpu for n in (few, many))
        return {name: (long[name] - short[name]) / (many - few) for name in long}

    with running_cluster(head_cpus=2) as cluster:
        ours = cpu_a_job(
            lambda n: (HBMO, *sweep(n, *SMALL[2:]), cluster.key), 10, 300, env=ENV | TOKEN
        )
    subprocess.run([*release, *SMALL], cwd=tmp_path, env=ENV, check=True, capture_output=True)
    theirs = cpu_a_job(lambda n: (*release, *sweep(n, *SMALL[2:])), 2, 42)["driver"]
    ratio = sum(ours.values()) / theirs
    print(f"\nCPU seconds a job: {ours}, the first release {theirs:.2f}: 1/{1 / ratio:.0f}")
    assert ours.keys() == {"driver", "proxy"}
    assert min(ours.values()) > 0
    assert ratio <= 1 / 20


def test_ten_times_the_jobs_take_ten_times_as_long_in_about_the_same_memory(tmp_path):
    few, many = (
        Watched(
            HBMO,
            *sweep(jobs, "problem=dispatch/sinha13", "budget.evaluations=200", "plots=false"),
            f"tracking.uri=sqlite:///{jobs}.db",
            cwd=tmp_path,
        )
        for jobs in (300, 3000)
    )
    for jobs, run in ((300, few), (3000, many)):
        print(f"\n{jobs} jobs: {run.seconds:.0f} s; CPU seconds {run.cpu}; MB {run.megabytes}")
    assert "did not get all" not in (tmp_path / "log").read_text()
    assert many.seconds / few.seconds <= 11
    for part in ("driver", "exporter"):
        assert many.megabytes[part] / few.megabytes[part] <= 1.5


def test_runs_of_half_a_second_keep_48_workers_busy(tmp_path):
    write({"sleeper.py": SLEEPER}, tmp_path)
    (log := tmp_path / "log").mkdir()
    job = ("problem=python", "problem.target=sleeper:Sleeper", f"problem.args.log={log}")
    job += ("algorithm.size=20", "budget.evaluations=20", "runs=50000", UNTRACKED, "output=out")
    # Here the workers share the driver's cores, and their timers alone would take most of one.
    frugal = {"RAY_enable_metrics_collection": "0", "RAY_task_events_report_interval_ms": "0"}
    with running_cluster(head_cpus=WORKERS, **frugal) as cluster:
        driver = start("run", *job, cluster.key, cwd=tmp_path, env=cluster.env)
        wait_until(lambda: len(list(log.iterdir())) >= WORKERS, seconds=900)
        (tmp_path / "go").touch()
        # Until the last has loaded the verifier too.
        time.sleep(5)
        parts = [psutil.Process(driver.pid), *descendants(driver)]

        def sample():
            runs = sum(1 for _ in (tmp_path / "out/runs").iterdir())
            return time.time(), runs, *(sum(part.cpu_times()[:2]) for part in parts)

        before, _ = sample(), psutil.cpu_percent()
        time.sleep(20)
        after, load = sample(), psutil.cpu_percent()
        time.sleep(1)
        driver.terminate()
        finish(driver, 143)
    sleeps = (
        map(float, line.split()) for p in log.iterdir() for line in p.read_text().splitlines()
    )
    slept = sum(max(min(end, after[0]) - max(begin, before[0]), 0) for begin, end in sleeps)
    seconds, runs, *cpu = (late - early for early, late in zip(before, after, strict=True))
    busy = slept / (WORKERS * seconds)
    costs = " and ".join(f"{1e3 * part / runs:.1f} ms" for part in cpu)
    print(f"\n{busy:.0%} busy, {runs / seconds:.0f} runs a second; driver and proxy: {costs} a run")
    print(f"The machine's {psutil.cpu_count()} cores were {load:.0f}% busy.")
    assert busy >= 0.85


@pytest.mark.parametrize("topology", ["ring", "random"])
def test_an_island_costs_the_same_to_schedule_among_64_and_256(topology):
    def seconds_an_epoch(count):
        state, colony = new_run(0, 0, count, 10**9), Hbmo(size=8, nursing=Crew({}))
        run = Archipelago(state, Islands(count, topology, interval=1), Budget(10**9), 0, 0)
        out, spent = list(run.epochs()), 0.0
        for _ in range(2560):
            epoch = out.pop(0)
            result = epoch.run(Bowl(), colony)
            began = time.thread_time()
            run.take_back(epoch.place, result)
            out += run.epochs()
            spent += time.thread_time() - began
        return spent / 2560

    few, many = (min(seconds_an_epoch(count) for _ in range(3)) for count in (64, 256))
    print(f"\n{topology}: {few * 1e6:.0f} and {many * 1e6:.0f} microseconds an epoch")
    assert many / few <= 1.2
