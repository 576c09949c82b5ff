"""Connect to a running Ray cluster and query its head node, with short timeouts."""

import logging
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mobicache.base.errors import InputError, RunError
from mobicache.sweep.runners.ray_internals import IS_KNOWN_RAY, dead_process, ray
from mobicache.sweep.runners.ray_public_head import PublicHeadClient

_NAMESPACE = b"mobicache"
_CALL_SECONDS = 2.0
_SILENCE_SECONDS = 30.0

_CONNECT_SECONDS = 4.0


class HeadClient:
    """A client for the Ray head node, which lists the nodes and stores the workers' heartbeats.

    Every call has a short timeout, because Ray's own calls wait a minute for a dead head and then end the process. The
    heartbeats are kept in the head's key-value store, so the nodes need no shared disk.
    """

    def __init__(self) -> None:
        self._client = ray._private.worker.global_worker.gcs_client
        self._silent_since: float | None = None

    def nodes(self) -> list[dict[str, float]]:
        """Return the total resources of each living node, under Ray's names, such as CPU, GPU and memory."""
        nodes = self._call(lambda: self._client.get_all_node_info(timeout=_CALL_SECONDS)).values()
        return [dict(node.resources_total) for node in nodes if node.state == node.ALIVE]

    def put_heartbeat(self, key: bytes, content: bytes) -> None:
        self._call(lambda: self._client.internal_kv_put(key, content, True, _NAMESPACE, _CALL_SECONDS))

    def heartbeats(self, keys: list[bytes]) -> dict[bytes, bytes]:
        """Return the latest heartbeat under each of the keys that has one."""
        return self._call(lambda: self._client.internal_kv_multi_get(keys, _NAMESPACE, _CALL_SECONDS))

    def delete_heartbeats(self, keys: list[bytes]) -> None:
        for key in keys:
            self._call(partial(self._client.internal_kv_del, key, False, _NAMESPACE, _CALL_SECONDS))

    def _call(self, call: Callable[[], Any]) -> Any:
        """Make a call to the head, retrying on errors. Raise RunError if the head has died or stays silent for long."""
        since = self._silent_since = self._silent_since or time.monotonic()
        while not (death := dead_process()):
            if time.monotonic() - since > _SILENCE_SECONDS:
                raise RunError(f"the Ray head has not answered for {_SILENCE_SECONDS:.0f} s")
            try:
                answer, self._silent_since = call(), None
                return answer
            except ray.exceptions.RayError:
                time.sleep(0.1)
        raise RunError(death)


def head_client(*, is_driver: bool) -> HeadClient | PublicHeadClient:
    """Return a client for the head node. `HeadClient` uses Ray's private API, so it needs a known version of Ray."""
    return HeadClient() if IS_KNOWN_RAY else PublicHeadClient(is_driver)


@contextmanager
def connect_to_cluster(address: str) -> Iterator[None]:
    """Connect to the running Ray cluster at `address` for the duration of a `with` block.

    Raise InputError within seconds if the address or the token is wrong.
    """
    if address != "auto":
        _check_head(address)
    try:
        try:
            ray.init(address=address, logging_level=logging.ERROR)
        except Exception as error:
            raise _connection_error(address, error) from error
        yield
    finally:
        ray.shutdown()


def _check_head(address: str) -> None:
    """Raise InputError unless a Ray head answers at `address` and accepts the token.

    Ray itself would retry for minutes.
    """
    match = re.fullmatch(r"\[?([\w.:-]+?)\]?:(\d{1,5})", address)
    if not match or int(match[2]) > 65535:
        raise InputError(f"runner.address must be auto or the head's HOST:PORT, such as head:6379, got {address!r}")
    try:
        socket.create_connection((match[1], int(match[2])), _CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(f"no Ray cluster answers at {address}: {error.strerror or error}") from error
    if not IS_KNOWN_RAY:  # the probe below uses Ray's private API
        return
    answer: list[Exception | None] = []

    def probe() -> None:
        try:
            ray._raylet.GcsClient(address=address).check_alive([], timeout=_CONNECT_SECONDS)
            answer.append(None)
        except Exception as error:
            answer.append(error)

    probing = threading.Thread(target=probe, daemon=True)
    probing.start()
    probing.join(_CONNECT_SECONDS)
    if not answer:
        raise InputError(f"something listens at {address}, but does not answer as a Ray head; its usual port is 6379")
    if answer[0]:
        raise _connection_error(address, answer[0])


def _connection_error(address: str, error: Exception) -> InputError:
    """Return an InputError that explains why connecting to the cluster failed."""
    if re.search("token|authenticat", f"{type(error).__name__} {error}", re.IGNORECASE):
        return InputError(
            f"the cluster at {address} refused the token, or none was found; set RAY_AUTH_TOKEN to its own"
        )
    return InputError(f"cannot join the Ray cluster at {address}: {' '.join(str(error).split())}")
