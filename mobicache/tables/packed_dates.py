"""Dates and times written as one number, such as 20240131130500."""

import numpy as np
from numpy.typing import NDArray

from mobicache.tables.dates import DAY

Floats = NDArray[np.float64]

_YEARS = (1980, 2100)


def packed_scale(values: Floats, *, days: bool) -> int | None:
    """What makes YYYYMMDDhhmmss of these numbers, if nearly all are such dates. With `days`, they have no time."""
    scales = (10**6,) if days else (1, 100)
    return next((scale for scale in scales if np.isfinite(packed_seconds(values[:1000] * scale)).mean() > 0.9), None)


def packed_seconds(values: Floats) -> Floats:
    """Unix time, or NaN for what is no date.

    >>> packed_seconds(np.array([20240229000130, 20230229000130.0])).tolist()
    [1709164890.0, nan]
    """
    date, clock = np.divmod(values.clip(0, 1e14), 10**6)
    year, month, day = (part.astype(np.int64) for part in _pairs(date))
    hour, minute, second = _pairs(clock)
    months = (year - 1970) * 12 + month - 1
    begins, ends = ((months + k).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) for k in (0, 1))
    valid = (year >= _YEARS[0]) & (year < _YEARS[1]) & (month >= 1) & (month <= 12)
    valid &= (day >= 1) & (day <= ends - begins) & (hour < 24) & (minute < 60) & (second < 60)
    return np.where(valid, (begins + day - 1) * DAY + hour * 3600 + minute * 60 + second, np.nan)


def packed_clock_seconds(values: Floats) -> Floats:
    """Return the seconds since midnight of numbers written hhmmss, or NaN for what is no such time.

    >>> packed_clock_seconds(np.array([130500, 136000.0])).tolist()
    [47100.0, nan]
    """
    hour, minute, second = _pairs(values.clip(-1, 10**6))
    valid = (values >= 0) & (values <= 240_000) & (minute < 60) & (second < 60)
    return np.where(valid, hour * 3600 + minute * 60 + second, np.nan)


def clock_evidence(values: Floats) -> float:
    """Return how strongly these numbers suggest hhmmss: seconds would look the same with a chance of 0.6 to this power.

    A pair of digits in a number of seconds is below 60 with a chance of 0.6. Pairs that are 00 prove nothing, as
    people like round numbers, and nor do further times in the same minute or hour.
    """
    distinct = np.unique(values)
    if not len(distinct) or distinct[-1] < 6000 or np.isnan(seconds := packed_clock_seconds(distinct)).any():
        return 0.0
    if len(distinct) >= 4 and np.ptp(np.diff(seconds)) == 0 < np.ptp(np.diff(distinct)):
        return np.inf  # evenly spaced only as hhmmss
    hour, minute, second = _pairs(distinct)
    minutes = len(np.unique(distinct[second > 0] // 100)) if len(np.unique(second)) > 1 else 0
    return float(minutes + len(np.unique(hour[minute > 0]))) if np.ptp(distinct // 100) else 0.0


def _pairs(values: Floats) -> tuple[Floats, Floats, Floats]:
    """The last two pairs of digits, after all those in front of them."""
    return values // 10**4, values // 100 % 100, values % 100
