"""What estimators share: the contacts inside windows, and rate matrices built from pairs."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import Windows

Floats: TypeAlias = NDArray[np.float64]
Users: TypeAlias = NDArray[np.integer]
Rates: TypeAlias = Floats | csr_array  # [user, user] contacts a second

MAX_DENSE_USERS = 1000


class PairValues(NamedTuple):
    """A value for each of some pairs a < b."""

    a: Users
    b: Users
    value: Floats

    def user_totals(self, users: int) -> Floats:
        return np.add(np.bincount(self.a, self.value, users), np.bincount(self.b, self.value, users), dtype=np.float64)


def starts_in_windows(trace: Trace, windows: Windows) -> NDArray[np.bool_]:
    """Which contacts start in a window [lo, hi), as [contact]."""
    inside = np.zeros(len(trace), bool)
    for first, last in np.searchsorted(trace.start, windows):
        inside[first:last] = True
    return inside


def symmetric_matrix(users: int, a: Users, b: Users, values: Floats) -> csr_array:
    """The [user, user] matrix with `values` at (a, b) and at (b, a). Repeated pairs add up."""
    upper = csr_array((values, (a, b)), shape=(users, users))
    return csr_array(upper + upper.T)
