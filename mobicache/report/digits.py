"""Means and half-widths, rounded to the digits that the intervals support."""

import math
from collections.abc import Iterable, Sequence

MeanAndHalfWidth = tuple[float, float]  # a mean and its half-width, which may be NaN

_DIGITS_WITHOUT_INTERVAL = 4
_MOST_DECIMALS = 6
ROUNDING_NOISE = 1e-12  # a smaller difference is a tie


def shared_decimals(estimates: Iterable[MeanAndHalfWidth]) -> int | None:
    """The most decimals that give every half-width one or two significant digits, if any do."""
    places = [_first_decimal(margin) for mean, margin in estimates if _has_interval(mean, margin)]
    return min(places) + 1 if places and max(places) - min(places) <= 1 else None


def round_estimate(estimate: MeanAndHalfWidth, choices: Sequence[int | None] = ()) -> tuple[str, str, int]:
    """The mean, the half-width and their power of ten, with the first number of decimals among `choices`.

    >>> round_estimate((0.36849, 0.00213)), round_estimate((12345.6, 321.0)), round_estimate((3.21e-6, 4.4e-8))
    (('0.3685', '0.0021', 0), ('12350', '320', 0), ('3.210', '0.044', -6))
    """
    mean, margin = estimate
    if not math.isfinite(mean):
        return str(mean).replace("inf", "∞"), "", 0
    own = _first_decimal(margin) + 1 if _has_interval(mean, margin) else None
    by_mean = _first_decimal(abs(mean) or 1) + _DIGITS_WITHOUT_INTERVAL - 1
    usable = choices if own is not None or mean == 0 else [c for c in choices if c is not None and c >= by_mean - 2]
    decimals = next(choice for choice in (*usable, own, by_mean) if choice is not None)
    power = -_first_decimal(max(abs(mean), margin if own is not None else 0) or 1)
    power = power if (decimals > _MOST_DECIMALS and power < -3) or power > 8 else 0

    def text(value: float) -> str:
        return f"{round(value / 10**power, decimals + power) + 0.0:.{max(decimals + power, 0)}f}"

    return text(mean), text(margin) if math.isfinite(margin) else "", power


def _has_interval(mean: float, margin: float) -> bool:
    return math.isfinite(mean) and math.isfinite(margin) and margin > ROUNDING_NOISE * abs(mean)


def _first_decimal(value: float) -> int:
    """The place of the first significant digit: 1 for 0.3, and -1 for 30."""
    return -int(f"{value:.1e}".partition("e")[2])
