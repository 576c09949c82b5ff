"""Enforce time limits on a batch, with a watchdog in the worker and a heartbeat monitor in the driver.

The watchdog reports which step the batch is in, and raises an exception in a step that passes the timeout. An exception
cannot stop compiled code, or code that catches every exception. So the driver also follows the heartbeats with a
`BatchMonitor`, and ends the worker's process if the watchdog has failed.
"""

import ctypes
import json
import signal
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from types import FrameType, TracebackType
from typing import Self

from mobicache.base.kernels import clock_excluding_compilation
from mobicache.sweep.job import FAILURES_IN_A_ROW, BatchLimits, BatchPosition, BatchResult, Job, LostBatch
from mobicache.sweep.realization import PostponedError, run_batch
from mobicache.sweep.scheduling import Batch

HEARTBEAT_SECONDS = 1.0
_TICK_SECONDS = 0.05
_LONGEST_IMPORT_SECONDS = 60.0  # imports do not count towards the timeout, but an import can hang too
_INTERRUPT_SIGNAL = getattr(
    signal, "SIGURG", None
)  # users' code may have SIGALRM, and a stray one of these does no harm

ReportPosition = Callable[[BatchPosition], None]

_GRACE_SECONDS = 1.0  # in which the worker stops a strategy by itself, if it can
_SILENT_SECONDS = 3 * HEARTBEAT_SECONDS
_serial_numbers = count()


class _StepTimeout(BaseException):
    """The exception that interrupts a step after its timeout.

    It is not an `Exception`, so a strategy's own `except Exception` does not catch it.
    """


def run_with_watchdog(job: Job, realizations: range, limits: BatchLimits, report: ReportPosition) -> BatchResult:
    """Compute a batch in this process while a watchdog thread enforces the timeout, and return its result.

    `report` receives the batch's current step every second, from the watchdog thread. With `limits.careful`, it is also
    called before and after each step.
    """
    watchdog = _Watchdog(realizations, limits, report)
    report(BatchPosition(None, realizations))  # a strategy may block the other thread before that has reported anything
    with watchdog.running():
        # A step over many realizations would get all their timeouts together, and would not show which one hangs.
        return run_batch(job, realizations, watchdog.watch, one_by_one=bool(limits.timeout and job.has_user_metrics))


class _Watchdog:
    """A context manager that times each step of a batch, and interrupts a step that passes the timeout.

    After a strategy setting has timed out or failed many times in a row, its remaining steps in the batch are
    postponed.
    """

    def __init__(self, realizations: range, limits: BatchLimits, report: ReportPosition) -> None:
        self._limits, self._report = limits, report
        self._position = self._next = self._between_steps = BatchPosition(None, realizations)
        self._started = clock_excluding_compilation()
        self._importing = 0.0  # seconds, which the first realization alone would pay
        self._postponed: set[str | None] = set()
        self._timed_out: BatchPosition | None = None
        self._failures: Counter[str | None] = Counter()  # in a row
        self._thread = threading.get_ident()

    def watch(self, step: BatchPosition) -> Self:
        """Set the step that the next `with` block will time, and return this watchdog."""
        self._next = step
        return self

    def __enter__(self) -> None:
        step, late = self._next, self._timed_out
        if late and (late.setting, late.realizations) == (step.setting, step.realizations):
            raise self._limits.timed_out(late)  # the batched form has been tried on this very realization
        if step.setting in self._postponed:
            raise PostponedError
        if self._limits.careful:
            self._report(step)
        self._started, self._importing = clock_excluding_compilation(), 0.0
        self._position = step

    def __exit__(self, kind: object, error: BaseException | None, where: TracebackType | None) -> None:
        self._position = self._between_steps
        step, seconds = self._next, self._seconds()
        self._started, self._importing = clock_excluding_compilation(), 0.0
        if self._limits.careful:
            self._report(self._between_steps)
        if isinstance(error, KeyboardInterrupt):
            return
        if isinstance(error, _StepTimeout) or seconds > self._limits.allowed(step.realizations):
            if len(step.realizations) == 1:
                self._postponed.add(step.setting)
                self._timed_out = step
            raise self._limits.timed_out(step).with_traceback(where) from None
        if error is None:
            self._failures[step.setting] = 0
        elif len(step.realizations) == 1:
            self._failures[step.setting] += 1
            if self._failures[step.setting] >= FAILURES_IN_A_ROW:
                self._postponed.add(step.setting)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run the watchdog thread, which sends heartbeats and checks the timeout, for the duration of a `with`
        block.
        """
        has_signal = _INTERRUPT_SIGNAL is not None and threading.current_thread() is threading.main_thread()
        previous = signal.signal(signal.SIGURG, self._on_signal) if has_signal else None
        ended, errors = threading.Event(), list[Exception]()

        def tick() -> None:
            try:
                self._tick_until(ended, has_signal)
            except Exception as error:
                errors.append(error)

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            ended.set()
            ticker.join()
            if has_signal:
                signal.signal(signal.SIGURG, previous or signal.SIG_DFL)
        if errors:
            raise errors[0]

    def _tick_until(self, ended: threading.Event, has_signal: bool) -> None:
        reported, ticked = time.monotonic(), clock_excluding_compilation()
        while not ended.wait(_TICK_SECONDS if self._limits.timeout else HEARTBEAT_SECONDS / 2):
            before, ticked = max(ticked, self._started), clock_excluding_compilation()
            may_import = self._limits.timeout and self._importing < _LONGEST_IMPORT_SECONDS
            if may_import and _is_importing(sys._current_frames().get(self._thread)):
                self._importing += ticked - before
            elif self._has_timed_out() and has_signal:
                signal.pthread_kill(self._thread, signal.SIGURG)
            elif self._has_timed_out():  # unlike a signal, this does not end a sleep
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread), ctypes.py_object(_StepTimeout))
            if time.monotonic() - reported >= HEARTBEAT_SECONDS:
                reported = time.monotonic()
                self._report(replace(self._position, seconds=self._seconds()))

    def _on_signal(self, _: int, frame: FrameType | None) -> None:
        if frame and frame.f_globals is not globals() and self._has_timed_out():
            raise _StepTimeout

    def _has_timed_out(self) -> bool:
        step = self._position
        return bool(step.setting and self._seconds() > self._limits.allowed(step.realizations))

    def _seconds(self) -> float:
        """Return how long the current step has run, without the time spent on compiling and importing."""
        return clock_excluding_compilation() - self._started - self._importing


def _is_importing(frame: FrameType | None) -> bool:
    """Return whether the call stack that ends in `frame` is inside an import that the batch started."""
    while frame and frame.f_code is not run_with_watchdog.__code__:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            return True
        frame = frame.f_back
    return False


def encode_heartbeat(position: BatchPosition) -> bytes:
    """Encode a batch's current step as a heartbeat message.

    Each heartbeat has a serial number, so a stalled worker can be detected.
    """
    numbers = position.realizations
    step = position.setting, numbers.start, numbers.stop, position.seconds, position.is_measuring
    return json.dumps([*step, next(_serial_numbers)]).encode()


@dataclass
class BatchMonitor:
    """Follows the heartbeats of a batch that runs in another process, and decides whether the batch has timed out."""

    batch: Batch
    limits: BatchLimits
    key: bytes = b""  # under which a Ray worker posts
    is_local: bool = False  # the worker is the driver's child, so its silence cannot mean that a node has died
    _submitted: float = field(default_factory=time.monotonic)
    _heartbeat: bytes | None = None
    _heartbeat_seen: float = 0.0

    @property
    def may_be_late(self) -> bool:
        """Return whether the batch was submitted so long ago that the driver should start to read its heartbeats.

        The expected duration counts twice, because the batch may have waited for one other batch.
        """
        limits = self.limits
        return time.monotonic() - self._submitted > 2 * limits.expected + min(limits.patience, limits.allowed(range(1)))

    def observe(self, heartbeat: bytes | None) -> None:
        """Record the worker's latest heartbeat, and the time at which it was first seen."""
        if heartbeat != self._heartbeat:
            self._heartbeat, self._heartbeat_seen = heartbeat, time.monotonic()

    def position(self) -> BatchPosition | None:
        """Return the step that the batch is in, or None if the batch has not started.

        Code that holds the global interpreter lock stops the heartbeats. Unless every step is reported, the worker may
        have reached another step since the last heartbeat, so the result then names all strategies of the batch.
        """
        if not self._heartbeat:
            return None
        setting, start, stop, seconds, is_measuring, _ = json.loads(self._heartbeat)
        position = BatchPosition(setting, range(start, stop), seconds, is_measuring)
        if not self._is_silent:
            return position
        methods, silence = self.batch.job.methods, time.monotonic() - self._heartbeat_seen
        if self.limits.careful:
            return replace(position, seconds=seconds + silence)
        return BatchPosition(" or ".join(method.setting for method in methods), self.batch.realizations, silence)

    def timeout_loss(self) -> LostBatch | None:
        """Return the record of a lost batch if the current step has passed the timeout, and otherwise None."""
        limits, at = self.limits, self.position()
        if not (at and at.setting):
            return None
        is_known = limits.careful or not self._is_silent
        if at.seconds <= limits.allowed(at.realizations if is_known else range(1)) + _GRACE_SECONDS:
            return None
        is_certain = self.is_local or not self._is_silent  # Ray learns only later that a silent node has died
        return LostBatch(limits.timed_out(at), at if is_known else None, limits.careful, is_certain)

    def death_loss(self, error: Exception) -> LostBatch:
        """Return the record of a batch whose worker died, with the step that it was in if that is known."""
        return LostBatch(error, self.position() if self.limits.careful else None, self.limits.careful)

    @property
    def _is_silent(self) -> bool:
        return time.monotonic() - self._heartbeat_seen > _SILENT_SECONDS
