"""The runner that executes each batch as a Ray task."""

import logging
import math
import pickle
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from mobicache.base.errors import InputError, RunError, error_summary
from mobicache.base.provenance import numerical_software
from mobicache.sweep.job import BatchLimits, BatchResult, Job, LostBatch, WorkerDiedError
from mobicache.sweep.runners.interface import Finished, OnOverdue
from mobicache.sweep.runners.monitoring import BatchMonitor
from mobicache.sweep.runners.ray_cluster import HeadClient, connect_to_cluster
from mobicache.sweep.runners.ray_start import embedded_ray, plain_logs, ray
from mobicache.sweep.runners.serialization import serialize_job
from mobicache.sweep.scheduling import Batch

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5
_IDLE_SECONDS = 60.0
# Each time that an idle driver wakes costs as much as hundreds of realizations, so it does so less as a run ages.
_SHARE_OF_AGE = 0.02
_POLL_SECONDS = 0.2, 1.0
_RECOUNT_SECONDS = 0.5, 5.0
_CAUSES = {
    "OutOfMemoryError": "Ray ended it, since its node ran out of memory",
    "NodeDiedError": "its node died",
    "WorkerCrashedError": "it crashed or exited, or the system ended it, perhaps for want of memory",
}


class RayRunner:
    """A runner that executes batches as Ray tasks.

    It uses the Ray that the caller has already initialised, if any. Otherwise it connects to the cluster at the given
    address, or starts the embedded Ray.
    """

    depth = 2  # one running and one ready, so that no core waits for the driver

    def __init__(self, cluster: str | None, workers: int | None) -> None:
        self._most_slots, self._is_embedded = workers, not (cluster or ray.is_initialized())
        software = numerical_software()
        with ExitStack() as stack:
            stack.enter_context(plain_logs())
            if not ray.is_initialized() and cluster:
                stack.enter_context(connect_to_cluster(cluster))
            elif self._is_embedded:
                log.info("Starting Ray.")
                stack.enter_context(embedded_ray(workers))
                software = {}  # its workers share this installation
            self._head, self._stack = HeadClient(), stack.pop_all()
        # The driver retries, not Ray, which would do so without end for a worker that it ended for memory.
        self._task = ray.remote(num_cpus=1, max_retries=0)(_task(software))
        self._running: dict[Any, BatchMonitor] = {}
        self._packed: dict[Job, bytes] = {}
        # By id: a key, the reference, and the object itself, which keeps the id taken.
        self._bulk: dict[int, tuple[str, Any, object]] = {}
        self._cores: int | None = None
        self._counted = self._looked = -math.inf
        self._born = self._last_life = time.monotonic()

    def slots(self) -> int:
        if time.monotonic() - self._counted > self._by_age(*_RECOUNT_SECONDS):  # nodes come and go
            cores, self._counted = self._head.cores(), time.monotonic()
            if not cores and self._is_embedded:
                raise RunError("Ray has given up its only node, which did not answer")
            if not cores and self._cores != 0:
                log.warning("The cluster has no cores; waiting for a node to join.")
            self._cores = cores
        cores = self._cores or 1
        return min(cores, self._most_slots or cores)

    def in_flight(self) -> int:
        return len(self._running)

    def submit(self, batch: Batch, limits: BatchLimits) -> None:
        shared = [self._shared(item) for item in batch.job.bulk]
        if batch.job not in self._packed:
            self._packed[batch.job] = serialize_job(batch.job, [key for key, _ in shared])
        monitor = BatchMonitor(batch, limits, secrets.token_bytes(12))
        arguments = pickle.dumps((batch.realizations, limits, monitor.key))
        self._running[self._task.remote(self._packed[batch.job], arguments, **dict(shared))] = monitor

    def collect(self, on_overdue: OnOverdue) -> Finished:
        ready, _ = ray.wait(list(self._running), timeout=self._by_age(*_POLL_SECONDS))
        if ready:
            ready, _ = ray.wait(list(self._running), num_returns=len(self._running), timeout=0)
        finished = [(self._running[reference].batch, self._outcome(reference)) for reference in ready]
        if finished:
            self._last_life = time.monotonic()
        if time.monotonic() - self._looked > _LOOK_SECONDS:
            finished, self._looked = finished + self._end_overdue(on_overdue), time.monotonic()
        return finished

    def abandon(self) -> None:
        running, self._running, self._packed = self._running, {}, {}
        for reference in running:
            ray.cancel(reference, force=True)
        with suppress(RunError):
            self._head.delete_heartbeats([monitor.key for monitor in running.values()])

    def close(self) -> None:
        self._bulk = {}
        self._stack.close()

    def _by_age(self, least: float, most: float) -> float:
        """Return a polling interval between `least` and `most` seconds that grows with the age of the runner."""
        return min(max(_SHARE_OF_AGE * (time.monotonic() - self._born), least), most)

    def _outcome(self, reference: Any) -> BatchResult | LostBatch:
        """Return the result of a finished task, or the record of a lost batch if its worker died."""
        monitor = self._running.pop(reference)
        try:
            result = ray.get(reference)
        except ray.exceptions.RayTaskError as error:
            raise RunError(f"a worker could not run its batch: {error_summary(error.cause, whole=True)}") from error
        except ray.exceptions.RayError as error:
            monitor.observe(self._head.heartbeats([monitor.key]).get(monitor.key))
            self._head.delete_heartbeats([monitor.key])
            if isinstance(error, ray.exceptions.LocalRayletDiedError):
                raise RunError("Ray has died on the driver's own node") from error
            name = type(error).__name__
            return monitor.death_loss(WorkerDiedError(f"its worker died: {_CAUSES.get(name, name)}"))
        if isinstance(result, str):
            raise InputError(result)
        return result

    def _end_overdue(self, on_overdue: OnOverdue) -> Finished:
        """Read the heartbeats of late batches, report the slow ones, and cancel and return those past the timeout."""
        late = {reference: monitor for reference, monitor in self._running.items() if monitor.may_be_late}
        heartbeats = self._head.heartbeats([monitor.key for monitor in late.values()]) if late else {}
        if heartbeats or not late:
            self._last_life = time.monotonic()
        elif time.monotonic() - self._last_life > _IDLE_SECONDS and len(late) == len(self._running):
            log.warning("Ray starts no batch. Other jobs may hold its cores; `ray status` shows that.")
            self._last_life = math.inf
        ended: Finished = []
        for reference, monitor in late.items():
            monitor.observe(heartbeats.get(monitor.key))
            if lost := monitor.timeout_loss():
                ray.cancel(reference, force=True)
                self._head.delete_heartbeats([self._running.pop(reference).key])
                ended.append((monitor.batch, lost))
            elif (position := monitor.position()) and position.seconds > monitor.limits.patience:
                on_overdue(monitor.batch, position)
        return ended

    def _shared(self, bulk: object) -> tuple[str, Any]:
        """Put a large data item in Ray's object store on first use, and return its key and object reference."""
        if id(bulk) not in self._bulk:
            packed = np.frombuffer(pickle.dumps(bulk, protocol=4), np.uint8)
            self._bulk[id(bulk)] = secrets.token_hex(8), ray.put(packed), bulk
        return self._bulk[id(bulk)][:2]


def _task(drivers_software: dict[str, str]) -> Callable[..., Any]:
    """Return the function that Ray runs for each batch, after it has compared the node's software with the driver's.

    The function is a closure, which Ray sends by value, so it runs even on a node without mobicache. On a node with
    missing or different software it returns an error message in place of a result.
    """

    def mobicache_batch(packed: bytes, arguments: bytes, **packed_bulk: Any) -> Any:
        import gc
        import socket

        gc.set_threshold(50_000)  # the imports would set off many searches for garbage
        advice = "Install the same on every node, or ship the package as jobs/submit.sh does."
        try:
            from mobicache.base.provenance import numerical_software
        except ImportError as error:
            return f"the node {socket.gethostname()} cannot import mobicache ({error}). {advice}"
        for name, ours in drivers_software.items():
            if (theirs := numerical_software().get(name)) != ours:
                return f"the node {socket.gethostname()} has {name} {theirs}, but the driver has {ours}. {advice}"
        from mobicache.sweep.runners.ray_worker import run_worker_batch

        return run_worker_batch(packed, arguments, packed_bulk)

    return mobicache_batch
