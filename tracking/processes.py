"""Child processes of our own: deaf to the terminal, and spoken to by their standard streams."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from typing import IO


def start_module(name: str, environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """It gets no Ctrl-C, and no module from the working directory."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", name],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def pipes_to_parent() -> tuple[IO[bytes], IO[bytes]]:
    """The child's input and output, out of the reach of libraries and of its own children."""
    # A batch system signals every process of a job. The parent decides what follows.
    signal.signal(signal.SIGTERM, lambda *_: None)
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1):
        os.dup2(nothing, descriptor)
    return pipes
