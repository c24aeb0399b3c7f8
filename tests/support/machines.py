"""Machines in namespaces of their own, on one switch with no route out, for real `ray start`."""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from support.commands import TESTS, descendants, environment, wait_until
from support.manual import blocks_of

HOSTS = {"head": "10.77.0.1", "node": "10.77.0.2", "laptop": "10.77.0.3"}
ADDRESS = "ray.address=head.example.org:6379"


def recipe():
    """The manual's lines: the token, the head, another node, and the job."""
    block = next(blocks_of(TESTS.parent / "docs/guide/cluster.md"))
    return [line for line in block.text.splitlines() if not line.startswith("#")]


class Namespaces:
    """Held open by a process that sleeps. Killing that ends all that runs within."""

    def __init__(self):
        kinds = ("--net", "--pid", "--uts", "--mount", "--mount-proc", "--fork", "--kill-child")
        self._holder = subprocess.Popen(
            ["unshare", *kinds, "sleep", "infinity"], stderr=subprocess.DEVNULL
        )
        found = wait_until(lambda: descendants(self._holder) or self._holder.poll() is not None)
        if found is True:
            pytest.skip("namespaces cannot be made here: it takes Linux, and root")
        self._first = found[0]
        wait_until(lambda: self._first.name() == "sleep")
        self.pid = self._first.pid

    def entering(self, script, *kinds):
        return [
            "nsenter",
            "-t",
            str(self.pid),
            *(kinds or ["-n", "-p", "-u", "-m"]),
            "sh",
            "-ec",
            script,
        ]

    def kill(self):
        with suppress(psutil.Error):
            self._first.kill()
        self._holder.wait()


class Machine(Namespaces):
    """It has its own network, processes, name and `/dev/shm`, where Ray keeps its files."""

    def __init__(self, name, switch, folder):
        super().__init__()
        self.name, self._switch, self._port = name, switch, f"port{self.pid}"
        tools = f"{Path(sys.executable).parent}:{environment()['PATH']}"
        self.env = environment(HOME=str(folder / "home"), RAY_TMPDIR="/dev/shm", PATH=tools)
        # At Ray's own low priority, its workers would starve beside other work.
        self.env["RAY_worker_niceness"] = "0"
        self._on_switch(
            f"ip link add {self._port} type veth peer name eth0 netns {self.pid}; "
            f"ip link set {self._port} master switch up"
        )
        script = (
            f"hostname {name}; ip link set lo up; ip link set eth0 up; "
            f"ip address add {HOSTS[name]}/24 dev eth0; mount -t tmpfs tmpfs /dev/shm; "
            f"mount --bind {shlex.quote(str(folder / 'hosts'))} /etc/hosts"
        )
        subprocess.run(self.entering(script), check=True)

    def start(self, command, cwd="/", **settings):
        """A shell command, after the manual's line that sets the token."""
        script = f"{recipe()[0]}; cd {shlex.quote(str(cwd))}; exec {command}"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(self.entering(script), env=self.env | settings, **pipes)

    def start_ray(self, cpus=1, **settings):
        line = recipe()[1] + " --include-dashboard=false" if self.name == "head" else recipe()[2]
        line += f" --node-ip-address={HOSTS[self.name]} --num-cpus={cpus}"
        # Ray's processes would hold the pipes open.
        line += " --object-store-memory=200000000 >/dev/shm/log 2>&1"
        # A busy machine can miss Ray's fixed limits on its own start.
        for _ in range(3):
            (started := self.start(line, **settings)).communicate(timeout=300)
            if started.returncode == 0:
                return self
            for left_over in self._first.children(recursive=True):
                with suppress(psutil.Error):
                    left_over.kill()
        pytest.fail(Path(f"/proc/{self.pid}/root/dev/shm/log").read_text())

    def cut_link(self):
        """Its packets are lost without a word, as when a switch fails."""
        self._on_switch(f"ip link set {self._port} nomaster")

    def _on_switch(self, script):
        subprocess.run(self._switch.entering(script, "-n"), check=True)


@contextmanager
def network(folder):
    """Gives a function that makes the machine of a name in `HOSTS`."""
    if not all(map(shutil.which, ("ip", "nsenter", "unshare"))):
        pytest.skip("it takes Linux, with iproute2 and util-linux")
    (folder / "home").mkdir()
    (folder / "home/.ray-token").write_text(os.urandom(16).hex())
    # Ray then does not ask a cloud for its metadata.
    (folder / "home/ray_bootstrap_config.yaml").write_text("{}")
    names = (f"{address} {name} {name}.example.org\n" for name, address in HOSTS.items())
    (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *names]))
    made = [switch := Namespaces()]

    def machine(name):
        made.append(Machine(name, switch, folder))
        return made[-1]

    try:
        script = "ip link add switch type bridge; ip link set switch up"
        if subprocess.run(switch.entering(script, "-n")).returncode:
            pytest.skip("this kernel has no bridges")
        yield machine
    finally:
        for namespaces in made:
            namespaces.kill()
