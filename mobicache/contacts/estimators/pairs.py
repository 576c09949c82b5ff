"""What estimators share: the contacts inside windows, and rate matrices built from pairs."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import Windows

Rates: TypeAlias = NDArray[np.float64] | csr_array  # [user, user] contacts a second

MAX_DENSE_USERS = 1000


def starting_in(trace: Trace, windows: Windows) -> NDArray[np.bool_]:
    """Which contacts start in a window [lo, hi), as [contact]."""
    inside = np.zeros(len(trace), bool)
    for first, last in np.searchsorted(trace.start, windows):
        inside[first:last] = True
    return inside


def symmetric(users: int, a: NDArray[np.integer], b: NDArray[np.integer], values: NDArray[np.float64]) -> csr_array:
    """The [user, user] matrix with `values` at (a, b) and at (b, a). Repeated pairs add up."""
    upper = csr_array((values, (a, b)), shape=(users, users))
    return csr_array(upper + upper.T)
