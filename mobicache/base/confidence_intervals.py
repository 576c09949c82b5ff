"""Student t confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

CONFIDENCE = 0.95
FEWEST_FOR_SYMMETRIC = 28  # values, in the rule of `is_large_enough`
_FEWEST_FOR_CONSTANT = 100


def t_factor(samples: ArrayLike) -> NDArray[np.float64]:
    """Return the half-width of a 95% Student t interval in standard errors, for a sample size. It is NaN below size
    2.
    """
    from scipy.special import stdtrit  # slow to import, and workers never need it

    return np.asarray(stdtrit(np.asarray(samples, dtype=np.float64) - 1, (1 + CONFIDENCE) / 2))


def is_large_enough(values: NDArray[np.float64]) -> bool:
    """Return whether there are enough of these independent values for their t interval to cover at its stated rate.

    The rule is n > 28 + 50 g², where g is the sample's skewness. That is Cochran's rule with twice the usual weight
    on g², because a sample that lacks its rare large values also understates its skewness. Values that are all equal
    may be the start of a sample with rare events, so a hundred of them are required.

    >>> is_large_enough(np.arange(30.0)), is_large_enough(np.arange(30.0) ** 4), is_large_enough(np.zeros(30))
    (True, False, False)
    """
    values = values[np.isfinite(values)]
    if len(values) <= FEWEST_FOR_SYMMETRIC:
        return False
    scaled = values / (np.abs(values).max() or 1.0)
    if scaled.std() < 1e-12:  # equal but for rounding
        return len(values) >= _FEWEST_FOR_CONSTANT
    skewness = np.mean(((scaled - scaled.mean()) / scaled.std()) ** 3)
    return bool(len(values) > FEWEST_FOR_SYMMETRIC + 50 * skewness**2)


def half_width(values: NDArray[np.float64]) -> float:
    """Return the half-width of the 95% Student t interval for the mean of independent values. It is NaN for one value.

    >>> round(half_width(np.array([1.0, 2.0, 3.0])), 3)
    2.484
    """
    if len(values) < 2:
        return np.nan
    with np.errstate(invalid="ignore"):  # an infinite rate has no interval
        return float(t_factor(len(values)) * values.std(ddof=1) / np.sqrt(len(values)))
