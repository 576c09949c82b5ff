"""Choose a runner, and share it among several sweeps."""

import importlib.util
import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self

from mobicache.base.checks import check_integer, set_frozen_fields
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.sweep.job import Job
from mobicache.sweep.runners.interface import Runner, SerialRunner
from mobicache.sweep.runners.precompile import precompile_in_background

log = logging.getLogger(__name__)

_KINDS = ("ray", "serial")


@dataclass(frozen=True)
class RunnerOptions:
    """The validated keys of the config section `runner`, which say where and in what batches a sweep runs."""

    kind: str
    address: str | None = None  # of a running cluster; RAY_ADDRESS by default
    workers: int | None = None  # all cores by default
    batch_size: int | None = None  # adapts by default

    def __post_init__(self) -> None:
        if self.kind not in _KINDS:
            raise unknown_name_error("runner", self.kind, _KINDS)
        for name, most in (("workers", 100_000), ("batch_size", 1_000_000)):
            if getattr(self, name) is not None:
                set_frozen_fields(
                    self, **{name: check_integer(f"runner.{name}", getattr(self, name), minimum=1, maximum=most)}
                )
        if self.address is not None and not isinstance(self.address, str):
            raise InputError(f"runner.address must be HOST:PORT or auto, got {self.address!r}")

    @property
    def cluster(self) -> str | None:
        """Return the address of the running Ray cluster to connect to, or None if the sweep starts its own Ray."""
        address = self.address or os.environ.get("RAY_ADDRESS")
        return None if address in ("", "local") else address


class RunnerSession:
    """A context manager that shares one runner among several sweeps, and shuts the runner down at the end.

    The runner starts only when there is something to compute, so a finished sweep does not start Ray. The function
    `meanwhile` is optional work, which runs in another thread while Ray starts, where that is safe. Set `with_gpus`
    if some strategy asks for a GPU.
    """

    def __init__(
        self, options: RunnerOptions, meanwhile: Callable[[], None] = lambda: None, with_gpus: bool = False
    ) -> None:
        self.options, self._meanwhile, self._with_gpus = options, meanwhile, with_gpus
        self.start_seconds: float | None = None
        self._runner: Runner | None = None
        self._stack = ExitStack()

    def runner(self, first: Job | None = None) -> Runner:
        """Return the runner, starting it on the first call. The kernels of the job `first` are compiled meanwhile."""
        if self._runner is None and self.options.kind == "serial":
            self._runner = SerialRunner()
        elif self._runner is None and not importlib.util.find_spec("ray"):  # it has no wheel for some systems
            if self.options.cluster:
                raise InputError(f"the cluster at {self.options.cluster} needs Ray, which is not installed here")
            log.warning("Ray is not installed, so this run uses one core. runner=serial does that without a warning.")
            self._runner = SerialRunner()
        elif self._runner is None:
            started = time.monotonic()
            if first and not self.options.cluster:
                self._stack.enter_context(precompile_in_background(first))
            from mobicache.sweep.runners.ray_internals import HAS_FAST_START
            from mobicache.sweep.runners.ray_runner import RayRunner

            if HAS_FAST_START or self.options.cluster:  # else the other thread would see Ray's home folder
                self._stack.enter_context(ThreadPoolExecutor(1)).submit(self._meanwhile)
            self._runner = RayRunner(self.options.cluster, self.options.workers, self._with_gpus)
            self._stack.callback(self._runner.close)
            self.start_seconds = time.monotonic() - started
        return self._runner

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
