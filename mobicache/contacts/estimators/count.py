"""The estimator `count`, as in the paper: each pair's number of contacts divided by the time observed."""

import numpy as np

from mobicache.contacts.estimators.registry import Rates, estimators, starts_in_windows, symmetric_matrix
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import Windows


@estimators.register("count")
def count_contacts(trace: Trace, windows: Windows, deadline: float | None) -> Rates:
    """A pair's contacts that start in the windows, divided by the windows' total length."""
    inside = starts_in_windows(trace, windows)
    rates = symmetric_matrix(len(trace.users), trace.a[inside], trace.b[inside], np.ones(np.count_nonzero(inside)))
    rates.data /= np.diff(windows).sum()
    return rates
