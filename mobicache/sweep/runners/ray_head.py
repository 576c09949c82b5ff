"""Ask a Ray's head, never for long: Ray's own calls wait a minute for a dead one, and then end the process."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from mobicache.base.errors import RunError
from mobicache.sweep.runners.ray_start import dead_process, ray

_NAMESPACE = b"mobicache"
_CALL_SECONDS = 2.0
_SILENCE_SECONDS = 30.0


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
