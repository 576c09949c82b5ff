"""Popularity that changes: now and then, two files trade places."""

import numpy as np

from mobicache.base.kernels import strict_kernel
from mobicache.base.sampling import Floats, Indices, poisson_times, seeded_generator


class Drift:
    """Each file trades its popularity with a random other one `rate` times a second, for all users at once.

    The law keeps its shape, and files keep their sizes. After t seconds, a share e^(−rate t) has not moved.
    """

    _pairs: Floats  # [trade, 2] uniform numbers that pick the two places
    _traded: int

    def __init__(self, files: int, rate: float, seed: int) -> None:
        self._file_at = np.arange(files, dtype=np.int32)  # [place] the file that now has the popularity of `place`
        self._times = poisson_times(rate * files / 2, 0.0, seeded_generator(seed, "drift times"))
        self._rng = seeded_generator(seed, "drift pairs")
        self._draw_trades()

    def apply(self, times: Floats, files: Indices) -> None:
        """Turn `files`, drawn from the first popularity, into those asked for at `times`, which never go back."""
        done = 0
        while True:
            done, self._traded = _relabel(times, files, done, self._when, self._pairs, self._traded, self._file_at)
            if done == len(times):
                return
            self._draw_trades()

    def _draw_trades(self) -> None:
        self._when, self._traded = next(self._times), 0
        self._pairs = self._rng.random((len(self._when), 2))


@strict_kernel
def _relabel(
    times: Floats, files: Indices, done: int, when: Floats, pairs: Floats, traded: int, file_at: Indices
) -> tuple[int, int]:
    """Go on until the requests or the trades run out, and say how far each got."""
    places = len(file_at)
    while done < len(times) and traded < len(when):
        if when[traded] <= times[done]:
            first = int(pairs[traded, 0] * places) % places
            second = (first + 1 + int(pairs[traded, 1] * (places - 1))) % places
            file_at[first], file_at[second] = file_at[second], file_at[first]
            traded += 1
        else:
            files[done] = file_at[files[done]]
            done += 1
    return done, traded
