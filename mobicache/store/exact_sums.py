"""Sum floats exactly, so that means and confidence intervals do not depend on how the rows were split or ordered."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from mobicache.base.confidence_intervals import t_factor

Floats = NDArray[np.float64]
Key = TypeVar("Key", bound=Hashable)

_SCALE = 2400  # any product of two doubles is a whole multiple of 2 to minus this
_CHUNK = 30_000  # stays in the processor's cache


class MeanEstimate(NamedTuple):
    """An estimated mean, with the half-width of its Student t confidence interval."""

    mean: float
    margin: float


class Sums(NamedTuple):
    """The exact sums of x, y, x², xy and y² over n pairs (x, y), held as integer multiples of a tiny unit.

    `infinite` is the sum of the differences x − y that are not finite.

    >>> sums = sums_by_key([("a", 1e15 + np.array([1.0, 2.0, 3.0]), None)])["a"]
    >>> round(sums.difference().margin, 3)
    2.484
    """

    n: int = 0
    x: int = 0
    y: int = 0
    xx: int = 0
    xy: int = 0
    yy: int = 0
    infinite: float = 0.0

    def plus(self, other: "Sums") -> "Sums":
        """Return the sums over the pairs of both samples together."""
        return Sums(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]

    def swapped(self) -> "Sums":
        """Return the same sums with the roles of x and y exchanged."""
        return Sums(self.n, self.y, self.x, self.yy, self.xy, self.xx, -self.infinite)

    def means(self) -> tuple[float, float]:
        """Return the mean of x and the mean of y."""
        return self.infinite + _ratio(self.x, self.n << _SCALE), _ratio(self.y, self.n << _SCALE)

    def difference(self) -> MeanEstimate:
        """Return the mean of x − y with its confidence interval. For a sample without y, this is the mean of x."""
        if self.infinite:
            return MeanEstimate(self.infinite, math.nan)
        total, n = self.x - self.y, self.n
        spread = (n * (self.xx - 2 * self.xy + self.yy) << _SCALE) - total**2
        return MeanEstimate(_ratio(total, n << _SCALE), self._margin(spread, n * n * (n - 1) << 2 * _SCALE))

    def quotient(self) -> MeanEstimate:
        """Return the ratio Σx / Σy, with a confidence interval from the delta method."""
        if self.infinite:
            return MeanEstimate(math.nan, math.nan)
        x, y = self.x, self.y
        residual = self.xx * y * y - 2 * self.xy * x * y + self.yy * x * x
        return MeanEstimate(_ratio(x, y), self._margin(self.n * residual << _SCALE, (self.n - 1) * y**4))

    def _margin(self, numerator: int, denominator: int) -> float:
        """Return the half-width of the t interval of an estimate whose variance is `numerator / denominator`."""
        return float(t_factor(self.n)) * math.sqrt(_ratio(numerator, denominator)) if self.n > 1 else math.nan

    def text(self) -> str:
        """Return the sums as compact text, from which `from_text` restores them exactly."""
        return " ".join([str(self.n), *map(_text, self[1:6]), repr(self.infinite)])

    @classmethod
    def from_text(cls, text: str) -> Self:
        n, *totals, infinite = text.split()
        x, y, xx, xy, yy = (int(digits, 16) << int(zeros) for digits, zeros in (total.split("p") for total in totals))
        return cls(int(n), x, y, xx, xy, yy, float(infinite))


def add_to(totals: dict[Key, Sums], more: Mapping[Key, Sums]) -> None:
    """Add the sums in `more` to the sums under the same keys in `totals`, in place."""
    for key, sums in more.items():
        totals[key] = totals[key].plus(sums) if key in totals else sums


def sums_by_key(samples: Iterable[tuple[Key, NDArray[Any], NDArray[Any] | None]]) -> dict[Key, Sums]:
    """Return the exact sums for each key, from samples (key, x, y). Pairs that contain a NaN are left out.

    Either every sample has an array y, or every y is None.
    """
    totals: dict[Key, Sums] = {}
    for chunk in _chunks(samples):
        labels = np.repeat(np.arange(len(chunk)), [len(x) for _, x, _ in chunk])
        x = np.concatenate([x for _, x, _ in chunk], dtype=np.float64)
        y = None if chunk[0][2] is None else np.concatenate([y for *_, y in chunk], dtype=np.float64)
        for (key, *_), sums in zip(chunk, _sums(labels, len(chunk), x, y), strict=True):
            if sums.n:
                add_to(totals, {key: sums})
    return totals


def _chunks(samples: Iterable[tuple[Any, Any, Any]]) -> Iterator[list[tuple[Any, Any, Any]]]:
    """Split and group samples into lists that are small enough for the processor's cache."""
    chunk, size = [], 0
    for key, x, y in samples:
        for first in range(0, len(x), _CHUNK):
            rows = slice(first, first + _CHUNK)
            chunk.append((key, x[rows], None if y is None else y[rows]))
            size += len(chunk[-1][1])
            if size >= _CHUNK or len(chunk) >= 1000:
                yield chunk
                chunk, size = [], 0
    if chunk:
        yield chunk


def _sums(labels: NDArray[np.intp], count: int, x: Floats, y: Floats | None) -> list[Sums]:
    """Return the exact sums of x and y for each of `count` labels. `labels` gives the label of each pair."""
    present = labels
    infinite: NDArray[Any] = np.zeros(count)
    with np.errstate(invalid="ignore"):
        if not (finite := np.isfinite(x) if y is None else np.isfinite(x) & np.isfinite(y)).all():
            known = ~np.isnan(x) if y is None else ~np.isnan(x) & ~np.isnan(y)
            odd = known & ~finite
            present, infinite = labels[known], np.bincount(labels[odd], (x if y is None else x - y)[odd], count)
            labels, x, y = labels[finite], x[finite], None if y is None else y[finite]

    def total(values: Floats, shift: Any = 0) -> list[int]:
        return _exact_totals(labels, count, values, shift)

    def product(first: Floats, second: Floats) -> list[int]:
        (a, a_shift), (b, b_shift) = np.frexp(first), np.frexp(second)
        rounded, error = _two_product(a, b)
        return [p + e for p, e in zip(total(rounded, a_shift + b_shift), total(error, a_shift + b_shift), strict=True)]

    zeros = [0] * count
    of_y = (zeros, zeros, zeros) if y is None else (total(y), product(x, y), product(y, y))
    columns = np.bincount(present, minlength=count).tolist(), total(x), of_y[0], product(x, x), *of_y[1:]
    return [Sums(*values) for values in zip(*columns, map(float, infinite), strict=True)]


def _two_product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Return the rounded products of two arrays and their exact rounding errors, by Dekker's algorithm."""
    (a_high, a_low), (b_high, b_low), rounded = _halves(a), _halves(b), a * b
    return rounded, ((a_high * b_high - rounded) + a_high * b_low + a_low * b_high) + a_low * b_low


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Split each float into two floats with half as many significant bits, whose sum is exactly the original."""
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def _exact_totals(labels: NDArray[np.intp], count: int, values: Floats, shift: Any) -> list[int]:
    """Return the exact sum of values · 2^shift for each label, as an integer multiple of the tiny unit.

    Half-length mantissas with the same exponent add up without rounding, so NumPy can sum them.
    """
    totals = [0] * count
    if not values.any():
        return totals
    mantissas, exponents = np.frexp(values)
    exponents += shift
    lowest = int(exponents.min())
    width = int(exponents.max()) - lowest + 1
    cells = labels * width + (exponents - lowest)
    for half in _halves(mantissas):
        sums = np.bincount(cells, half)
        filled = np.flatnonzero(sums)
        for cell, value in zip(filled.tolist(), (sums[filled] * 2.0**53).tolist(), strict=True):
            totals[cell // width] += int(value) << (cell % width + lowest - 53 + _SCALE)
    return totals


def _ratio(numerator: int, denominator: int) -> float:
    """Divide two large integers. Return NaN for a zero denominator, and an infinity if the result overflows."""
    try:
        return numerator / denominator
    except ZeroDivisionError:
        return math.nan
    except OverflowError:
        return math.inf if (numerator > 0) == (denominator > 0) else -math.inf


def _text(total: int) -> str:
    """Return an integer as hexadecimal digits, the letter p, and its number of trailing zero bits."""
    zeros = max((total & -total).bit_length() - 1, 0)
    return f"{total >> zeros:x}p{zeros}"
