"""Join a running cluster, and fail soon if that cannot be done."""

import logging
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mobicache.base.errors import InputError
from mobicache.sweep.runners.ray_start import ray

_CONNECT_SECONDS = 4.0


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
