"""Random streams keyed by (seed, realization, purpose), and so by no worker, batch, order or grid point."""

import zlib
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator, Philox, SeedSequence


class Streams:
    """The seed and the purpose make a Philox key; the realization picks a stretch of 2¹²⁸ counts.

    >>> streams = Streams(0, "library")
    >>> [rng.random() for rng in streams.each(range(5))][3] == streams.of(3).random()
    True
    """

    def __init__(self, seed: int, purpose: str) -> None:
        self._seed, self._purpose = seed, zlib.crc32(purpose.encode())
        self._key = SeedSequence(seed, spawn_key=(self._purpose,)).generate_state(2, np.uint64).tolist()

    def of(self, realization: int) -> Generator:
        """A generator to keep. Those that it spawns are keyed by the realization too."""
        bits = Philox(SeedSequence(self._seed, spawn_key=(self._purpose, realization)))
        bits.state = self._state(realization)  # type: ignore[assignment]
        return Generator(bits)

    def each(self, realizations: range) -> Iterator[Generator]:
        """One generator, moved from stream to stream: building one costs half as much as a small greedy."""
        rng = self.of(0)
        for realization in realizations:
            rng.bit_generator.state = self._state(realization)
            yield rng

    def _state(self, realization: int) -> dict[str, object]:
        return {
            "bit_generator": "Philox",
            "state": {"counter": (0, 0, realization, 0), "key": self._key},
            "buffer": (0, 0, 0, 0),
            "buffer_pos": 4,
            "has_uint32": 0,
            "uinteger": 0,
        }
