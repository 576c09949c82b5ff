"""Delay Ctrl-C, SIGTERM and SIGHUP until a sweep reaches a point where stopping loses no finished work."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from mobicache.base.errors import RunError


def _signals() -> list[int]:
    """Return the signals that should stop a sweep. SIGHUP is left out if it is ignored, as it is under nohup.

    Windows has no SIGHUP. It sends SIGBREAK for Ctrl-Break.
    """
    others = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    return [signal.SIGINT, signal.SIGTERM, *(n for n in others if signal.getsignal(n) != signal.SIG_IGN)]


class Interrupted(KeyboardInterrupt):
    """A KeyboardInterrupt that records which signal stopped the sweep."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal.Signals(signal_number).name)
        self.signal_number = signal_number


class DeferredSignals:
    """A context manager that holds back stop signals until the next `allowed` block, or until the context ends."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._allowed = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.getsignal(number) or signal.SIG_DFL for number in _signals()}
        self.reclaim()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if kind is None or kind is RunError:  # a signal to the whole process group ends Ray as well
            self._raise_if_received()

    def reclaim(self) -> None:
        """Install this object's signal handlers. Call this again after Ray has started, because Ray
        installs its own.
        """
        for number in self._previous:
            signal.signal(number, self._receive)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """Let a stop signal raise Interrupted inside the block. A signal that was held back raises on entry."""
        self._raise_if_received()
        self._allowed = True
        try:
            yield
        except BaseException:
            self._raise_if_received()  # compiled code passes the interrupt on as an error of its own
            raise
        finally:
            self._allowed = False

    def _receive(self, number: int, _: object) -> None:
        self._received = number
        if self._allowed:
            self._allowed = False
            raise Interrupted(number)

    def _raise_if_received(self) -> None:
        if self._received:
            raise Interrupted(self._received)
