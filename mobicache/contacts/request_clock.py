"""The times at which a request can be made, laid end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_number
from mobicache.base.errors import InputError
from mobicache.contacts.windows import check_windows


class RequestClock:
    """A clock that runs only during each window's [lo, hi - deadline], from 0 to `total`.

    Requests are uniform on this clock, so the chance of a stretch of trace time is the difference of two readings.
    If no window is longer than the deadline, each one that equals it holds one request, at its start.

    >>> clock = RequestClock([(0, 100), (500, 600)], deadline=20)
    >>> clock.read(np.array([50.0, 300.0, 510.0])).tolist(), clock.total
    ([50.0, 80.0, 90.0], 160.0)
    """

    def __init__(self, windows: Any, deadline: float) -> None:
        bounds = check_windows(windows)
        self.deadline = check_number("deadline", deadline)
        slack = bounds[:, 1] - bounds[:, 0] - self.deadline
        if slack.max() < 0:
            raise InputError(
                f"windows must hold a whole deadline of {self.deadline:g} s, "
                f"but the longest is {np.diff(bounds).max():g} s"
            )
        self._instants = slack.max() == 0
        usable = slack == 0 if self._instants else slack > 0
        self.windows = bounds[usable]
        self._slack = slack[usable]
        self._elapsed = np.append(0.0, np.cumsum(self._slack))
        self.total = float(len(self.windows) if self._instants else self._elapsed[-1])

    def read(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The measure of the requests made before each of `times`."""
        opens = self.windows[:, 0]
        if self._instants:
            return np.searchsorted(opens, times).astype(np.float64)
        window = np.maximum(np.searchsorted(opens, times) - 1, 0)
        return self._elapsed[window] + np.clip(times - opens[window], 0.0, self._slack[window])
