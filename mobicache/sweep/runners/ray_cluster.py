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
from mobicache.sweep.runners.ray_start import dead_process, ray

_NAMESPACE = b"mobicache"
_CALL_SECONDS = 2.0
_SILENCE_SECONDS = 30.0

_CONNECT_SECONDS = 4.0


# Ask a Ray's head, never for long: Ray's own calls wait a minute for a dead one, and then end the process.


class HeadClient:
    """It also holds the workers' posts, so that the nodes need no shared disk."""

    def __init__(self) -> None:
        self._client = ray._private.worker.global_worker.gcs_client
        self._silent_since: float | None = None

    def cores(self) -> int:
        nodes = self._ask(lambda: self._client.get_all_node_info(timeout=_CALL_SECONDS)).values()
        return int(sum(node.resources_total.get("CPU", 0) for node in nodes if node.state == node.ALIVE))

    def post(self, key: bytes, content: bytes) -> None:
        self._ask(lambda: self._client.internal_kv_put(key, content, True, _NAMESPACE, _CALL_SECONDS))

    def posts(self, keys: list[bytes]) -> dict[bytes, bytes]:
        return self._ask(lambda: self._client.internal_kv_multi_get(keys, _NAMESPACE, _CALL_SECONDS))

    def forget(self, keys: list[bytes]) -> None:
        for key in keys:
            self._ask(partial(self._client.internal_kv_del, key, False, _NAMESPACE, _CALL_SECONDS))

    def _ask(self, call: Callable[[], Any]) -> Any:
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


# Join a running cluster, and fail soon if that cannot be done.


@contextmanager
def connect_to_cluster(address: str) -> Iterator[None]:
    if address != "auto":
        _check_head(address)
    try:
        try:
            ray.init(address=address, logging_level=logging.ERROR)
        except Exception as error:
            raise _refusal(address, error) from error
        yield
    finally:
        ray.shutdown()


def _check_head(address: str) -> None:
    """Ray itself would retry for minutes."""
    match = re.fullmatch(r"\[?([\w.:-]+?)\]?:(\d{1,5})", address)
    if not match or int(match[2]) > 65535:
        raise InputError(f"runner.address must be auto or the head's HOST:PORT, such as head:6379, got {address!r}")
    try:
        socket.create_connection((match[1], int(match[2])), _CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(f"no Ray cluster answers at {address}: {error.strerror or error}") from error
    answer: list[Exception | None] = []

    def greet() -> None:
        try:
            ray._raylet.GcsClient(address=address).check_alive([], timeout=_CONNECT_SECONDS)
            answer.append(None)
        except Exception as error:
            answer.append(error)

    greeting = threading.Thread(target=greet, daemon=True)
    greeting.start()
    greeting.join(_CONNECT_SECONDS)
    if not answer:
        raise InputError(f"something listens at {address}, but does not answer as a Ray head; its usual port is 6379")
    if answer[0]:
        raise _refusal(address, answer[0])


def _refusal(address: str, error: Exception) -> InputError:
    if re.search("token|authenticat", f"{type(error).__name__} {error}", re.IGNORECASE):
        return InputError(
            f"the cluster at {address} refused the token, or none was found; set RAY_AUTH_TOKEN to its own"
        )
    return InputError(f"cannot join the Ray cluster at {address}: {' '.join(str(error).split())}")
