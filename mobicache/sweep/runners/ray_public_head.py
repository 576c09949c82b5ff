"""List a Ray cluster's nodes and exchange heartbeats through Ray's public API, which works on every version of Ray."""

from collections.abc import Callable
from functools import cache
from typing import Any

from mobicache.base.errors import RunError
from mobicache.sweep.runners.ray_internals import ray

_SILENCE_SECONDS = 60.0  # the actor may have to start first, on a busy machine


class PublicHeadClient:
    """A client with the methods of `HeadClient`. It keeps the heartbeats in an actor on the driver's node.

    The driver's client creates the actor, and the clients in the workers find it by its name. The actor costs one more
    process, and Ray needs about a minute to notice that its head has died.
    """

    def __init__(self, is_driver: bool) -> None:
        context = ray.get_runtime_context()
        name = f"mobicache-heartbeats-{context.get_job_id()}"
        if is_driver:
            here = ray.util.scheduling_strategies.NodeAffinitySchedulingStrategy(context.get_node_id(), soft=False)
            options = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": -1, "scheduling_strategy": here}
            self._store = _store_class().options(name=name, get_if_exists=True, **options).remote()
        else:
            self._store = ray.get_actor(name)

    def nodes(self) -> list[dict[str, float]]:
        """Return the total resources of each living node, under Ray's names, such as CPU, GPU and memory."""
        return self._call(lambda: [node["Resources"] for node in ray.nodes() if node["Alive"]])

    def put_heartbeat(self, key: bytes, content: bytes) -> None:
        self._ask(self._store.put, key, content)

    def heartbeats(self, keys: list[bytes]) -> dict[bytes, bytes]:
        """Return the latest heartbeat under each of the keys that has one."""
        return self._ask(self._store.get, keys)

    def delete_heartbeats(self, keys: list[bytes]) -> None:
        self._ask(self._store.delete, keys)

    def _ask(self, method: Any, *arguments: object) -> Any:
        """Call a method of the actor, and return its result.

        This waits on a future, because a worker that waits in `ray.get` gives its core to another task.
        """
        return self._call(lambda: method.remote(*arguments).future().result(_SILENCE_SECONDS))

    def _call(self, call: Callable[[], Any]) -> Any:
        """Return the result of a call to Ray. Raise RunError if Ray fails or does not answer."""
        try:
            return call()
        except (TimeoutError, ray.exceptions.RayError) as error:
            raise RunError(f"Ray does not answer ({type(error).__name__})") from error


@cache
def _store_class() -> Any:
    """Return the actor class that holds the heartbeats. Ray sends a local class by value, so the actor starts without
    importing mobicache.
    """

    class HeartbeatStore:
        def __init__(self) -> None:
            self._latest: dict[bytes, bytes] = {}

        def put(self, key: bytes, content: bytes) -> None:
            self._latest[key] = content

        def get(self, keys: list[bytes]) -> dict[bytes, bytes]:
            return {key: self._latest[key] for key in keys if key in self._latest}

        def delete(self, keys: list[bytes]) -> None:
            for key in keys:
                self._latest.pop(key, None)

    return ray.remote(HeartbeatStore)
