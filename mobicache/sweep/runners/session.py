"""Choose a runner, and share it among several sweeps."""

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

_KINDS = ("ray", "serial")


@dataclass(frozen=True)
class RunnerOptions:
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
        address = self.address or os.environ.get("RAY_ADDRESS")
        return None if address in ("", "local") else address


class RunnerSession:
    """Starts its runner when there is first something to run, so a finished sweep starts nothing.

    `meanwhile` runs in another thread while Ray starts.
    """

    def __init__(self, options: RunnerOptions, meanwhile: Callable[[], None] = lambda: None) -> None:
        self.options, self._meanwhile = options, meanwhile
        self.start_seconds: float | None = None
        self._runner: Runner | None = None
        self._stack = ExitStack()

    def runner(self, first: Job | None = None) -> Runner:
        """`first` is work that is about to come."""
        if self._runner is None and self.options.kind == "serial":
            self._runner = SerialRunner()
        elif self._runner is None:
            started = time.monotonic()
            if first and not self.options.cluster:
                self._stack.enter_context(precompile_in_background(first))
            from mobicache.sweep.runners.ray_runner import RayRunner

            self._stack.enter_context(ThreadPoolExecutor(1)).submit(self._meanwhile)
            self._runner = RayRunner(self.options.cluster, self.options.workers)
            self._stack.callback(self._runner.close)
            self.start_seconds = time.monotonic() - started
        return self._runner

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
