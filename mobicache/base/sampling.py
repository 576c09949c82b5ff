"""Endless random streams, drawn a piece at a time. Their values do not depend on where the pieces are cut."""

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
    return np.random.default_rng(SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()),)))


def poisson_times(rate: float, start: float, rng: Generator) -> Iterator[Floats]:
    """The times of a Poisson process after `start`, for ever."""
    size, elapsed = _FIRST_PIECE, 0.0
    while True:
        times = rng.standard_exponential(size)
        elapsed = _accumulate(times, elapsed, 1 / rate, start)
        yield times
        size = min(2 * size, _LARGEST_PIECE)


class AliasSampler:
    """Draws a column in proportion to a row of `weights`, in constant time (Walker's alias method).

    >>> AliasSampler(np.array([0.0, 2.0, 0.0])).draw(seeded_generator(0, "example"), 3).tolist()
    [1, 1, 1]
    """

    def __init__(self, weights: Floats) -> None:
        rows = np.atleast_2d(weights)
        self._keep = np.ascontiguousarray(rows / rows.sum(axis=1, keepdims=True) * rows.shape[1])
        self._alias = np.repeat(rows.argmax(axis=1).astype(np.int32)[:, None], rows.shape[1], axis=1)
        _pair_up(self._keep, self._alias, np.empty(rows.shape[1], np.int32))

    def draw(self, rng: Generator, count: int, rows: Indices | None = None) -> Indices:
        """`count` columns, from `rows` [count] if the weights have several."""
        drawn = np.zeros(count, np.int32) if rows is None or len(self._keep) == 1 else rows.copy()
        _rows_to_columns(self._keep, self._alias, rng.random(count), drawn)
        return drawn


@strict_kernel
def _accumulate(gaps: Floats, elapsed: float, mean_gap: float, start: float) -> float:
    for index in range(len(gaps)):
        elapsed += gaps[index]
        gaps[index] = start + elapsed * mean_gap
    return elapsed


@strict_kernel
def _pair_up(keep: Floats, alias: Indices, stacks: Indices) -> None:
    """Top up each light column from a heavy one. The light ones stack up from the left, the heavy from the right."""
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
    columns = keep.shape[1]
    for index in range(len(drawn)):
        scaled = uniform[index] * columns
        row, column = np.uint32(drawn[index]), np.uint32(min(int(scaled), columns - 1))
        other = alias[row, column]
        drawn[index] = other + (column - other) * (scaled - column < keep[row, column])  # a branch would be a coin toss
