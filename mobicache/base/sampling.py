"""Random sampling for simulations. Long sequences are drawn in chunks, and the chunk size never changes the values."""

import zlib
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator, SeedSequence
from numpy.typing import NDArray

from mobicache.base.kernels import strict_kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]

_FIRST_PIECE, _LARGEST_PIECE = 1 << 9, 1 << 14  # short runs draw little, and long ones stay in the processor's cache


def seeded_generator(seed: int, purpose: str) -> Generator:
    """Return a random generator that depends only on a seed and a purpose, so that different purposes are
    independent.
    """
    return np.random.default_rng(SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),)))


def poisson_times(rate: float, start: float, rng: Generator) -> Iterator[Floats]:
    """Yield the event times of a Poisson process after `start`, in arrays of growing size, without end."""
    size, elapsed = _FIRST_PIECE, 0.0
    while True:
        times = rng.standard_exponential(size)
        elapsed = _accumulate(times, elapsed, 1 / rate, start)
        yield times
        size = min(2 * size, _LARGEST_PIECE)


class AliasSampler:
    """A sampler of column indices in proportion to a row of `weights`, in constant time (Walker's alias method).

    >>> AliasSampler(np.array([0.0, 2.0, 0.0])).draw(seeded_generator(0, "example"), 3).tolist()
    [1, 1, 1]
    """

    def __init__(self, weights: Floats) -> None:
        rows = np.atleast_2d(weights)
        self._keep = np.ascontiguousarray(rows / rows.sum(axis=1, keepdims=True) * rows.shape[1])
        self._alias = np.repeat(rows.argmax(axis=1).astype(np.int32)[:, None], rows.shape[1], axis=1)
        _build_alias_table(self._keep, self._alias, np.empty(rows.shape[1], np.int32))

    def draw(self, rng: Generator, count: int, rows: Indices | None = None) -> Indices:
        """Draw `count` column indices. If the weights have several rows, `rows` [count] says which row each draw
        uses.
        """
        drawn = np.zeros(count, np.int32) if rows is None or len(self._keep) == 1 else rows.copy()
        _rows_to_columns(self._keep, self._alias, rng.random(count), drawn)
        return drawn


@strict_kernel
def _accumulate(gaps: Floats, elapsed: float, mean_gap: float, start: float) -> float:
    """Turn exponential gaps of mean 1 into event times in place, and return the running sum of the gaps."""
    for index in range(len(gaps)):
        elapsed += gaps[index]
        gaps[index] = start + elapsed * mean_gap
    return elapsed


@strict_kernel
def _build_alias_table(keep: Floats, alias: Indices, stacks: Indices) -> None:
    """Fill the alias table of each row, by giving each column of below-average weight an alias of above-average weight.

    `stacks` is scratch space for two stacks: the light columns from its left end, and the heavy ones from its right
    end.
    """
    rows, columns = keep.shape
    for row in range(rows):
        light, heavy = 0, columns
        for column in range(columns):
            if keep[row, column] < 1:
                stacks[light] = column
                light += 1
            else:
                heavy -= 1
                stacks[heavy] = column
        while light and heavy < columns:
            taker, giver = stacks[light - 1], stacks[heavy]
            alias[row, taker] = giver
            keep[row, giver] -= 1 - keep[row, taker]
            if keep[row, giver] < 1:
                stacks[light - 1] = giver
                heavy += 1
            else:
                light -= 1


@strict_kernel
def _rows_to_columns(keep: Floats, alias: Indices, uniform: Floats, drawn: Indices) -> None:
    """Replace each row index in `drawn` by a column sampled from that row's alias table, using one uniform number."""
    columns = keep.shape[1]
    for index in range(len(drawn)):
        scaled = uniform[index] * columns
        row, column = np.uint32(drawn[index]), np.uint32(min(int(scaled), columns - 1))
        other = alias[row, column]
        drawn[index] = other + (column - other) * (
            scaled - column < keep[row, column]
        )  # a branch would be mispredicted
