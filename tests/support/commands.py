"""Running `hbmo` as users do."""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest.mock import patch

import psutil

from hbmo_experiments.cli import execute, main
from hbmo_experiments.machine import ONE_THREAD

HBMO = str(Path(sys.executable).with_name("hbmo"))
UNTRACKED = "tracking.enabled=false"
TESTS = Path(__file__).parents[1]
TOY = (f"--config-dir={TESTS / 'fixtures/conf'}", "problem=toy")


def environment(**settings):
    dropped = ("MLFLOW_", "RAY_", *ONE_THREAD)
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(dropped)}
    paths = filter(None, [str(TESTS), os.environ.get("PYTHONPATH")])
    return inherited | {"PYTHONPATH": os.pathsep.join(paths)} | settings


def toy_as_built_in():
    """The toy counts as the user's code, and would need a Ray that takes seconds to start."""
    from hbmo.user_code.ownership import is_ours

    def is_ours_or_toy(module):
        return module == "support.toy_case" or is_ours(module)

    return patch("hbmo_experiments.cluster.worker.is_ours", is_ours_or_toy)


def start(*arguments, cwd, env=None, without_ray=False, **options):
    """Plots take most of a toy job's time, so a test that looks at them gives `plots=true`."""
    program = [HBMO]
    if without_ray:
        program, arguments = [sys.executable, "-m", __name__], (*arguments, "ray.cpus=1")
    if TOY[1] in arguments and arguments[0] in ("run", "tune") and "plots=true" not in arguments:
        arguments = (*arguments, "plots=false")
    return subprocess.Popen(
        [*program, *map(str, arguments)],
        cwd=cwd,
        env=env or environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def finish(process, status=0, timeout=900):
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == status, stderr
    return subprocess.CompletedProcess(process.args, status, stdout, stderr)


def hbmo(*arguments, cwd, status=0, **options):
    return finish(start(*arguments, cwd=cwd, **options), status)


def hbmo_in_process(*arguments, cwd, status=0):
    """Plots take most of a small job's time, so a test that looks at them gives `plots=true`."""
    if arguments[0] != "resume" and "plots=true" not in arguments:
        arguments = (*arguments, "plots=false")
    arguments, stdout, stderr = list(map(str, arguments)), io.StringIO(), io.StringIO()
    with chdir(cwd), redirect_stdout(stdout), redirect_stderr(stderr):
        returned = execute(arguments)
    assert returned == status, stderr.getvalue()
    return subprocess.CompletedProcess(arguments, status, stdout.getvalue(), stderr.getvalue())


def hbmo_without_ray(*arguments, **options):
    with toy_as_built_in():
        return hbmo_in_process(*arguments, "ray.cpus=1", **options)


def refusal(capsys, *arguments):
    """The message for bad input. In this process, since a refusal starts nothing."""
    assert execute([str(argument) for argument in arguments]) == 2
    message = capsys.readouterr().err
    assert "Traceback" not in message
    return message


def result_of(folder):
    return json.loads((folder / "result.json").read_text(encoding="utf-8"))


def files_of(folder, pattern="**/*"):
    paths = (path for path in folder.glob(pattern) if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def repeatable_part(folder):
    """All that the same seed must give again."""
    runs = [{k: v for k, v in run.items() if k != "seconds"} for run in result_of(folder)["runs"]]
    return runs, (folder / "convergence.csv").read_text()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def descendants(process):
    with suppress(psutil.Error):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


if __name__ == "__main__":
    os.environ.update(ONE_THREAD)
    with toy_as_built_in():
        main()
