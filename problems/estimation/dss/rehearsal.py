"""A script's commands tried in another process first, since some faults in them crash OpenDSS.

Run as a program, this is that process. It serves until its input closes.
"""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

_DONE = b"done\n"


def crashing_command(commands: Sequence[str]) -> int | None:
    """Its position, which is past the end if solving or clearing the circuit is what crashes."""
    process = _process(os.getpid())
    if process.poll() is not None:
        _process.cache_clear()
        process = _process(os.getpid())
    assert process.stdin is not None
    assert process.stdout is not None
    position = None
    try:
        with suppress(BrokenPipeError):
            process.stdin.write(f"{json.dumps(commands)}\n".encode())
            process.stdin.flush()
        for line in process.stdout:
            if line == _DONE:
                return None
            position = int(line)
    except BaseException:
        # Its answers would be taken for those to the next script.
        process.kill()
        process.wait()
        raise
    process.communicate()
    if position is None:
        raise RuntimeError(f"OpenDSS could not be started: exit status {process.returncode}")
    return position


@cache
def _process(parent: int) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def _serve() -> None:
    import opendssdirect as dss

    with suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    basic = dss.Basic
    for allow in (basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms):
        allow(False)
    # OpenDSS may print.
    answers = os.dup(1)
    os.dup2(2, 1)
    for line in sys.stdin:
        for position, command in enumerate([*json.loads(line), "solve controlmode=off"]):
            os.write(answers, b"%d\n" % position)
            try:
                dss.Command(command)
            except dss.DSSException:
                if command != "solve":
                    break
        dss.Command("clear")
        os.write(answers, _DONE)


if __name__ == "__main__":
    _serve()
