"""A real Ray cluster of several nodes on loopback, owned by a process of its own."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from unittest.mock import patch

import psutil

from hbmo_experiments.cluster.connection import LOOPBACK_SETTINGS, QUIET_SETTINGS
from support.commands import descendants, environment, hbmo_in_process

TOKEN = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": os.urandom(16).hex()}


class Cluster:
    def __init__(self, owner):
        self._owner = owner
        self.key = f"ray.address={self._ask('address')}"
        self.env = environment(**TOKEN)

    def add_node(self, **settings):
        """A node with one CPU, and these further environment variables. Returns its id."""
        return self._ask("add", settings)

    def kill_node(self, node):
        self._ask("kill", node)

    def processes(self):
        return descendants(self._owner)

    def _ask(self, *request):
        print(json.dumps(request), file=self._owner.stdin, flush=True)
        while not (line := self._owner.stdout.readline()).startswith("answer "):
            assert line, "the cluster's owner has ended"
        return json.loads(line.removeprefix("answer "))


@contextmanager
def running_cluster(head_cpus, **settings):
    """`settings` are further environment variables of the head."""
    folder = tempfile.mkdtemp(prefix="ray-", dir="/tmp")
    # At Ray's own low priority, its workers would starve beside other tests.
    settings |= QUIET_SETTINGS | LOOPBACK_SETTINGS | TOKEN | {"RAY_worker_niceness": "0"}
    owner = subprocess.Popen(
        [sys.executable, "-m", "support.cluster", str(head_cpus)],
        env=environment(**settings, RAY_TMPDIR=folder),
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )
    try:
        yield Cluster(owner)
    finally:
        for process in descendants(owner):
            with suppress(psutil.Error):
                process.kill()
        owner.kill()
        owner.communicate()
        shutil.rmtree(folder, ignore_errors=True)


def hbmo_on(cluster, *arguments, **options):
    """A command on this cluster, with this process as its driver."""
    with patch.dict(os.environ, TOKEN):
        return hbmo_in_process(*arguments, cluster.key, **options)


def _own_cluster(head_cpus):
    from ray import cluster_utils
    from ray._private.node import Node

    # It would ask for cloud metadata.
    Node.start_api_server = lambda *_, **__: None
    head = {"num_cpus": head_cpus, "include_dashboard": False, "no_monitor": True}
    cluster, nodes = cluster_utils.Cluster(initialize_head=True, head_node_args=head), {}
    for line in sys.stdin:
        verb, *arguments = json.loads(line)
        answer = cluster.address
        if verb == "add":
            before = dict(os.environ)
            os.environ.update(arguments[0])
            node = cluster.add_node(num_cpus=1)
            os.environ.clear()
            os.environ.update(before)
            nodes[answer := node.node_id[:12]] = node
        elif verb == "kill":
            cluster.remove_node(nodes[arguments[0]], allow_graceful=False)
        print("answer", json.dumps(answer), flush=True)


if __name__ == "__main__":
    _own_cluster(int(sys.argv[1]))
