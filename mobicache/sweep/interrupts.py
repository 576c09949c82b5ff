"""Let Ctrl-C, SIGTERM and SIGHUP end a sweep only where no finished work is lost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from mobicache.base.errors import RunError


def _signals() -> list[int]:
    """Under nohup, a hang-up stays ignored."""
    hang_up = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []
    return [signal.SIGINT, signal.SIGTERM, *(n for n in hang_up if signal.getsignal(n) != signal.SIG_IGN)]


class Interrupted(KeyboardInterrupt):
    def __init__(self, signal_number: int) -> None:
        super().__init__(signal.Signals(signal_number).name)
        self.signal_number = signal_number


class DeferredSignals:
    """While this is entered, a signal is held back until the next `allowed` block, or the end."""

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
        """Ray sets its own handler when it starts."""
        for number in self._previous:
            signal.signal(number, self._receive)

    @contextmanager
    def allowed(self) -> Iterator[None]:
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
