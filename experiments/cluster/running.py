"""The Ray that a script or notebook has joined by itself, which is used and left as it is."""

import sys
from concurrent.futures import Future
from contextlib import suppress

from hbmo_experiments.cluster.tasks import Transport


def is_running(address: str | None) -> bool:
    """Whether this process is in a Ray, and `ray.address` names no other. Imports nothing."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return False
    return address in (None, "auto") or address == ray.get_runtime_context().gcs_address


class RunningRay:
    is_private = False

    def __init__(self) -> None:
        from hbmo_experiments.cluster.transport import RayTransport

        self._transport = RayTransport(check_nodes=True)
        self.ready = Future[None]()
        self.ready.set_result(None)

    def transport(self) -> Transport:
        return self._transport

    def close(self) -> None:
        # Its owner may have shut it down meanwhile.
        if is_running(None):
            with suppress(Exception):
                self._transport.cancel()
