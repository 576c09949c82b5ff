"""Random streams that depend on (seed, realization, purpose) alone.

They do not depend on the worker, the batch, the order of work or the sweep point.
"""

import zlib
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator, Philox, SeedSequence
from numpy.typing import NDArray


class RandomStreams:
    """One independent random stream for each realization, for a given seed and purpose.

    The seed and the purpose make a Philox key. The realization selects a block of 2¹²⁸ values of the Philox counter.

    >>> streams = RandomStreams(0, "library")
    >>> [rng.random() for rng in streams.each(range(5))][3] == streams.of(3).random()
    True
    """

    def __init__(self, seed: int, purpose: str) -> None:
        self._seed, self._purpose = seed, zlib.crc32(purpose.encode())
        self._key = SeedSequence(seed, spawn_key=(self._purpose,)).generate_state(2, np.uint64).tolist()

    def of(self, realization: int) -> Generator:
        """Return a new generator for one realization.

        Generators that are spawned from it depend on the realization too.
        """
        bits = Philox(SeedSequence(self._seed, spawn_key=(self._purpose, realization)))
        bits.state = self._state(realization)  # type: ignore[assignment]
        return Generator(bits)

    def each(self, realizations: range) -> Iterator[Generator]:
        """Yield a generator for each realization. Use each before taking the next, since all are one reused object.

        Building a new generator would cost half as much as a small run of greedy.
        """
        rng = self.of(0)
        for realization in realizations:
            rng.bit_generator.state = self._state(realization)
            yield rng

    def integers(self, realizations: range, largest: int, count: int) -> NDArray[np.int64]:
        """Return [realization, count] uniform whole numbers from 1 to `largest`.

        They are scaled from uniform fractions, so that scenarios with another `largest` or `count` share their draws.
        """
        uniform = np.empty((len(realizations), count))
        for row, rng in zip(uniform, self.each(realizations), strict=True):
            rng.random(out=row)
        return 1 + (uniform * largest).astype(np.int64)

    def _state(self, realization: int) -> dict[str, object]:
        return {
            "bit_generator": "Philox",
            "state": {"counter": (0, 0, realization, 0), "key": self._key},
            "buffer": (0, 0, 0, 0),
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }


StreamSource = Callable[[int, str], RandomStreams]  # gives the streams of a seed and a purpose


class _SingleStream(RandomStreams):
    """An adapter that gives one existing generator the interface of RandomStreams, for a single realization."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng

    def of(self, realization: int) -> Generator:
        return self._rng

    def each(self, realizations: range) -> Iterator[Generator]:
        return iter([self._rng])

    def integers(self, realizations: range, largest: int, count: int) -> NDArray[np.int64]:
        return self._rng.integers(1, largest + 1, (1, count))


class PlaceStreams:
    """The source of random streams for `mobicache place` when it is run without `--realization`.

    A strategy gets the generator that `mobicache.place` gives it for the same seed. The seeds must not change, since
    users' placements depend on them.
    """

    def __init__(self) -> None:
        self._requests: Generator | None = None

    def __call__(self, seed: int, purpose: str) -> RandomStreams:
        if purpose in ("audience", "holdout", "tastes"):  # these draw from one generator in turn
            self._requests = self._requests or np.random.default_rng([seed, 1])
            return _SingleStream(self._requests)
        if purpose in ("library", "placement"):
            return _SingleStream(np.random.default_rng(seed))
        return (
            _SingleStream(np.random.default_rng([seed, 2])) if purpose == "capacity" else RandomStreams(seed, purpose)
        )
