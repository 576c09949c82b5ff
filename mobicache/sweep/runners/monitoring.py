"""Enforce time limits on a batch: a watchdog in its own process, and a monitor of heartbeats in the driver."""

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

BEAT_SECONDS = 1.0
_TICK_SECONDS = 0.05
_LONGEST_IMPORT_SECONDS = 60.0  # imports do not count towards the timeout, but an import can hang too
_NUDGE = getattr(signal, "SIGURG", None)  # users' code may have SIGALRM, and a stray one of these does no harm

ReportPosition = Callable[[BatchPosition], None]

_GRACE_SECONDS = 1.0  # in which the worker stops a strategy by itself, if it can
_SILENT_SECONDS = 3 * BEAT_SECONDS
_serial_numbers = count()


# Follow a batch inside the process that runs it: report its position, and interrupt a step that passes the timeout.
#
# The interruption is an exception, so it cannot stop compiled code or code that catches every exception. In those cases
# the driver ends the process; see `lookout.py`.


class _CutShort(BaseException):
    """Interrupts a step. It is no `Exception`, so that it passes a strategy's own `except Exception`."""


def run_with_watchdog(job: Job, realizations: range, limits: BatchLimits, tell: ReportPosition) -> BatchResult:
    """Run a batch. `tell` is called every second from another thread; with `limits.careful`, also around each step."""
    watch = _Watch(realizations, limits, tell)
    tell(BatchPosition(None, realizations))  # a strategy may block the other thread before that has reported anything
    with watch.ticking():
        # A step over many realizations would get all their timeouts together, and would not show which one hangs.
        return run_batch(job, realizations, watch.over, one_by_one=bool(limits.timeout and job.has_user_metrics))


class _Watch:
    """Times each step. A setting that timed out, or fails again and again, is postponed for the rest of the batch."""

    def __init__(self, realizations: range, limits: BatchLimits, tell: ReportPosition) -> None:
        self._limits, self._tell = limits, tell
        self._position = self._next = self._between_steps = BatchPosition(None, realizations)
        self._started = clock_excluding_compilation()
        self._importing = 0.0  # seconds, which the first realization alone would pay
        self._halted: set[str | None] = set()
        self._timed_out: BatchPosition | None = None
        self._failures: Counter[str | None] = Counter()  # in a row
        self._thread = threading.get_ident()

    def over(self, step: BatchPosition) -> Self:
        self._next = step
        return self

    def __enter__(self) -> None:
        step, late = self._next, self._timed_out
        if late and (late.setting, late.realizations) == (step.setting, step.realizations):
            raise self._limits.timed_out(late)  # the batched form has been tried on this very realization
        if step.setting in self._halted:
            raise PostponedError
        if self._limits.careful:
            self._tell(step)
        self._started, self._importing = clock_excluding_compilation(), 0.0
        self._position = step

    def __exit__(self, kind: object, error: BaseException | None, where: TracebackType | None) -> None:
        self._position = self._between_steps
        step, seconds = self._next, self._seconds()
        self._started, self._importing = clock_excluding_compilation(), 0.0
        if self._limits.careful:
            self._tell(self._between_steps)
        if isinstance(error, KeyboardInterrupt):
            return
        if isinstance(error, _CutShort) or seconds > self._limits.allowed(step.realizations):
            if len(step.realizations) == 1:
                self._halted.add(step.setting)
                self._timed_out = step
            raise self._limits.timed_out(step).with_traceback(where) from None
        if error is None:
            self._failures[step.setting] = 0
        elif len(step.realizations) == 1:
            self._failures[step.setting] += 1
            if self._failures[step.setting] >= FAILURES_IN_A_ROW:
                self._halted.add(step.setting)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Within this block, a second thread sends the heartbeats and checks the timeout."""
        has_signal = _NUDGE is not None and threading.current_thread() is threading.main_thread()
        previous = signal.signal(signal.SIGURG, self._on_nudge) if has_signal else None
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
        told, ticked = time.monotonic(), clock_excluding_compilation()
        while not ended.wait(_TICK_SECONDS if self._limits.timeout else BEAT_SECONDS / 2):
            before, ticked = max(ticked, self._started), clock_excluding_compilation()
            may_import = self._limits.timeout and self._importing < _LONGEST_IMPORT_SECONDS
            if may_import and _is_importing(sys._current_frames().get(self._thread)):
                self._importing += ticked - before
            elif self._is_due() and has_signal:
                signal.pthread_kill(self._thread, signal.SIGURG)
            elif self._is_due():  # unlike a signal, this does not end a sleep
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self._thread), ctypes.py_object(_CutShort))
            if time.monotonic() - told >= BEAT_SECONDS:
                told = time.monotonic()
                self._tell(replace(self._position, seconds=self._seconds()))

    def _on_nudge(self, _: int, frame: FrameType | None) -> None:
        if frame and frame.f_globals is not globals() and self._is_due():
            raise _CutShort

    def _is_due(self) -> bool:
        step = self._position
        return bool(step.setting and self._seconds() > self._limits.allowed(step.realizations))

    def _seconds(self) -> float:
        return clock_excluding_compilation() - self._started - self._importing


def _is_importing(frame: FrameType | None) -> bool:
    while frame and frame.f_code is not run_with_watchdog.__code__:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            return True
        frame = frame.f_back
    return False


# Judge a batch in another process by the positions that it posts, since its worker may be unable to stop it.


def encode_heartbeat(position: BatchPosition) -> bytes:
    """Encode a position as a heartbeat. Each has a serial number, so that a stalled worker can be detected."""
    numbers = position.realizations
    step = position.setting, numbers.start, numbers.stop, position.seconds, position.is_measuring
    return json.dumps([*step, next(_serial_numbers)]).encode()


@dataclass
class BatchMonitor:
    batch: Batch
    limits: BatchLimits
    key: bytes = b""  # under which a Ray worker posts
    is_local: bool = False  # the worker is the driver's child, so its silence cannot mean that a node has died
    _submitted: float = field(default_factory=time.monotonic)
    _post: bytes | None = None
    _post_seen: float = 0.0

    @property
    def may_be_late(self) -> bool:
        """Until then its posts are not worth the driver's time. It may have waited for one other batch."""
        limits = self.limits
        return time.monotonic() - self._submitted > 2 * limits.expected + min(limits.patience, limits.allowed(range(1)))

    def see(self, post: bytes | None) -> None:
        if post != self._post:
            self._post, self._post_seen = post, time.monotonic()

    def position(self) -> BatchPosition | None:
        """None before it starts. Code that holds Python's lock silences the worker, and may have moved on since."""
        if not self._post:
            return None
        setting, start, stop, seconds, is_measuring, _ = json.loads(self._post)
        position = BatchPosition(setting, range(start, stop), seconds, is_measuring)
        if not self._is_silent:
            return position
        methods, silence = self.batch.job.methods, time.monotonic() - self._post_seen
        if self.limits.careful:
            return replace(position, seconds=seconds + silence)
        return BatchPosition(" or ".join(method.setting for method in methods), self.batch.realizations, silence)

    def verdict(self) -> LostBatch | None:
        """Why the batch must be ended now, if it must."""
        limits, at = self.limits, self.position()
        if not (at and at.setting):
            return None
        is_known = limits.careful or not self._is_silent
        if at.seconds <= limits.allowed(at.realizations if is_known else range(1)) + _GRACE_SECONDS:
            return None
        is_certain = self.is_local or not self._is_silent  # Ray learns only later that a silent node has died
        return LostBatch(limits.timed_out(at), at if is_known else None, limits.careful, is_certain)

    def death(self, error: Exception) -> LostBatch:
        return LostBatch(error, self.position() if self.limits.careful else None, self.limits.careful)

    @property
    def _is_silent(self) -> bool:
        return time.monotonic() - self._post_seen > _SILENT_SECONDS
