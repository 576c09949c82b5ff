"""The runner that executes each batch as a Ray task."""

import logging
import math
import pickle
import secrets
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from functools import cache, partial
from typing import Any

import numpy as np

from mobicache.base.errors import InputError, RunError, error_summary
from mobicache.base.provenance import numerical_software
from mobicache.store.rows import short_name
from mobicache.store.staging import StagingArea
from mobicache.sweep.job import BatchLimits, BatchResult, Job, LostBatch, WorkerDiedError
from mobicache.sweep.resources import ONE_CORE, Resources
from mobicache.sweep.runners.interface import Finished, OnOverdue
from mobicache.sweep.runners.monitoring import BatchMonitor
from mobicache.sweep.runners.ray_cluster import connect_to_cluster, head_client
from mobicache.sweep.runners.ray_start import embedded_ray, plain_logs, ray
from mobicache.sweep.runners.serialization import serialize_job
from mobicache.sweep.scheduling import Batch

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5
_IDLE_SECONDS = 60.0
_NODE_WAIT_SECONDS = 900.0  # an autoscaler may take many minutes to start a node with a GPU
_BATCHES_FOR_EACH_SLOT = 2  # one running and one ready, so that no core waits for the driver
_MOST_DEMAND = 1000  # beyond this many slots, the cluster grows by the ready batches alone, which double it
# Waking the idle driver costs as much as storing thousands of rows, so it polls less often as a run gets older.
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

    def __init__(self, cluster: str | None, workers: int | None, with_gpus: bool = False) -> None:
        self._most_slots, self._is_embedded = workers, not (cluster or ray.is_initialized())
        software = numerical_software()
        with ExitStack() as stack:
            stack.enter_context(plain_logs())
            if not ray.is_initialized() and cluster:
                stack.enter_context(connect_to_cluster(cluster))
            elif self._is_embedded:
                log.info("Starting Ray.")
                stack.enter_context(embedded_ray(workers, with_gpus))
                software = {}  # its workers share this installation
            self._head, self._stack = head_client(is_driver=True), stack.pop_all()
        self._task_for = cache(partial(_remote_task, software))
        self._running: dict[Any, BatchMonitor] = {}
        self._packed: dict[Job, bytes] = {}
        # For the id of each large data item: its key, its Ray reference, and the item, so that the id is not reused.
        self._bulk: dict[int, tuple[str, Any, object]] = {}
        self._nodes: list[dict[str, float]] = []
        self._unmet_since: dict[Resources, float] = {}  # needs of submitted batches that no living node can meet
        self._capacities: dict[Resources, int] = {}  # of those nodes
        self._warned: set[Resources] = set()
        self._counted = self._looked = -math.inf
        self._born = self._last_life = time.monotonic()

    def check_resources(self, jobs: Iterable[Job]) -> None:
        """Warn once of each job's needs that no living node can meet. The embedded Ray raises InputError instead."""
        for resources, job in {job.resources: job for job in jobs}.items():
            if self._capacity(resources):
                self._warned.discard(resources)
            elif self._is_embedded:
                raise InputError(f"{self._unmet(job)} Ask for less, or use a cluster with runner.address=.")
            elif resources not in self._warned:
                self._warned.add(resources)
                wait = f"Waiting up to {_NODE_WAIT_SECONDS / 60:.0f} minutes for a node that fits."
                no_cores = "The cluster has no cores; waiting for a node to join."
                log.warning("%s", no_cores if resources == ONE_CORE else f"{self._unmet(job)} {wait}")

    def slots(self, resources: Resources) -> int:
        capacity = self._capacity(resources)
        return max(min(capacity, self._most_slots or capacity), 1)

    def room(self, resources: Resources, demand: int) -> int:
        """Return how many more batches to submit: two for each slot, or more if a cluster could grow to run them.

        Waiting tasks are the demand that Ray's autoscaler sees. Unlike `request_resources`, they vanish when the
        driver dies, and do not replace the request of another job.
        """
        wanted = 0 if self._is_embedded else min(demand, self._most_slots or _MOST_DEMAND)
        submitted = sum(monitor.batch.job.resources == resources for monitor in self._running.values())
        return max(_BATCHES_FOR_EACH_SLOT * self.slots(resources), wanted) - submitted

    def submit(self, batch: Batch, limits: BatchLimits, staging: StagingArea | None = None) -> None:
        shared = [self._shared(item) for item in batch.job.bulk]
        if batch.job not in self._packed:
            self._packed[batch.job] = serialize_job(batch.job, [key for key, _ in shared])
        monitor = BatchMonitor(batch, limits, secrets.token_bytes(12))
        arguments = pickle.dumps((batch.realizations, limits, monitor.key, staging))
        task = self._task_for(batch.job.resources)
        self._running[task.remote(self._packed[batch.job], arguments, **dict(shared))] = monitor

    def collect(self, on_overdue: OnOverdue) -> Finished:
        ready, _ = ray.wait(list(self._running), timeout=self._by_age(*_POLL_SECONDS))
        if ready:
            ready, _ = ray.wait(list(self._running), num_returns=len(self._running), timeout=0)
        finished = [(self._running[reference].batch, self._outcome(reference)) for reference in ready]
        if finished:
            self._last_life = time.monotonic()
        if time.monotonic() - self._looked > _LOOK_SECONDS:
            if not finished:  # else their rows must be stored first
                self._stop_if_stuck()
            finished, self._looked = finished + self._end_overdue(on_overdue), time.monotonic()
        return finished

    def abandon(self) -> None:
        running, self._running, self._packed, self._unmet_since = self._running, {}, {}, {}
        for reference in running:
            ray.cancel(reference, force=True)
        with suppress(RunError):
            self._head.delete_heartbeats([monitor.key for monitor in running.values()])

    def close(self) -> None:
        self._bulk = {}
        self._stack.close()

    def _capacity(self, resources: Resources) -> int:
        """Return how many batches that need `resources` the living nodes can run at once, which may be 0."""
        if time.monotonic() - self._counted > self._by_age(*_RECOUNT_SECONDS):  # nodes come and go
            self._nodes, self._counted = self._head.nodes(), time.monotonic()
            if not self._nodes and self._is_embedded:
                raise RunError("Ray has given up its only node, which did not answer")
            self._capacities = {}
        if resources not in self._capacities:
            self._capacities[resources] = sum(map(resources.fit, self._nodes))
        return self._capacities[resources]

    def _stop_if_stuck(self) -> None:
        """Raise RunError if all submitted batches have long been waiting for a larger node than the cluster has.

        A cluster without any cores is awaited for ever, if a batch needs just one core.
        """
        now, jobs = time.monotonic(), {m.batch.job.resources: m.batch.job for m in self._running.values()}
        self.check_resources(jobs.values())  # nodes may have left
        unmet = {resources: job for resources, job in jobs.items() if not self._capacity(resources)}
        self._unmet_since = {resources: self._unmet_since.get(resources, now) for resources in unmet}
        is_stuck = unmet and len(unmet) == len(jobs) and ONE_CORE not in unmet
        if is_stuck and now - max(self._unmet_since.values()) > _NODE_WAIT_SECONDS:
            raise RunError(f"{self._unmet(next(iter(unmet.values())))} No node that fits has joined.")

    def _unmet(self, job: Job) -> str:
        """Return a sentence that says what a job's strategies ask for, and what the largest node offers."""
        keys = ", ".join(dict.fromkeys(f"resources.{short_name(method.name)}" for method in job.methods))
        gpus, cpus, memory = (
            max((n.get(name, 0) for n in self._nodes), default=0) for name in ("GPU", "CPU", "memory")
        )
        where = "Ray on this machine has only" if self._is_embedded else "no node has that; the most on a node are"
        offer = f"CPUs: {cpus:g}, GPUs: {gpus:g}, memory: {memory / 1e9:.1f} GB"
        return f"{keys} asks for {job.resources}, but {where} {offer}."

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
        except ray.exceptions.TaskUnschedulableError as error:
            raise InputError(f"{self._unmet(monitor.batch.job)} The autoscaler has no larger node type.") from error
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
        runnable = {ref: m for ref, m in self._running.items() if m.batch.job.resources not in self._unmet_since}
        late = {reference: monitor for reference, monitor in runnable.items() if monitor.may_be_late}
        heartbeats = self._head.heartbeats([monitor.key for monitor in late.values()]) if late else {}
        if heartbeats or not late:
            self._last_life = time.monotonic()
        elif time.monotonic() - self._last_life > _IDLE_SECONDS and len(late) == len(runnable):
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


def _remote_task(drivers_software: dict[str, str], resources: Resources) -> Any:
    """Return the Ray remote function for batches that need `resources`."""
    needs = {"num_cpus": resources.cpus, "num_gpus": resources.gpus or None, "memory": resources.memory or None}
    # The driver does the retries, because Ray would retry for ever a task that it killed for using too much memory.
    return ray.remote(max_retries=0, **needs)(_task(drivers_software))


def _task(drivers_software: dict[str, str]) -> Callable[..., Any]:
    """Return the function that Ray runs for each batch, after it has compared the node's software with the driver's.

    The function is a closure, which Ray sends by value, so it runs even on a node without mobicache. On a node with
    missing or different software it returns an error message in place of a result.
    """

    def mobicache_batch(packed: bytes, arguments: bytes, **packed_bulk: Any) -> Any:
        import gc
        import socket

        gc.set_threshold(50_000)  # the imports would trigger many garbage collections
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
