"""The least concave majorant of a utility: the lowest concave function that is nowhere below it.

A concave utility makes the objective submodular. So a bound for the majorant is a bound for any utility below it.
A utility is given by its `steps`: steps[m] is the worth of the next segment while m are lacking, and steps[0] is 0.
"""

import numpy as np

from mobicache.model.arrays import Floats, Integers


def majorant_increments(steps: Floats, size: int) -> Floats:
    """Return [s] what segment s + 1 adds to the least concave majorant of the utility of a file of `size` segments.

    >>> majorant_increments(np.array([0.0, 1, 0, 0, 0]), 4).tolist()  # only the last segment counts
    [0.25, 0.25, 0.25, 0.25]
    """
    totals: list[float] = []
    lengths: list[int] = []
    for total in steps[size:0:-1].tolist():  # pool adjacent violators
        length = 1
        while totals and totals[-1] * length < total * lengths[-1]:
            total, length = total + totals.pop(), length + lengths.pop()
        totals.append(total)
        lengths.append(length)
    return np.repeat(np.divide(totals, lengths), lengths)


def steepest_slopes(steps: Floats, step_rows: Integers, sizes: Integers) -> Floats:
    """Return [file] the highest utility per segment, max over s of u(s) / s, given each file's row of `steps`."""
    kinds, kind_of_file = np.unique(step_rows * steps.shape[1] + sizes, return_inverse=True)
    rows_and_sizes = zip(*np.divmod(kinds, steps.shape[1]), strict=True)
    slopes = [(steps[row, size:0:-1].cumsum() / np.arange(1, size + 1)).max() for row, size in rows_and_sizes]
    return np.array(slopes, np.float64)[kind_of_file]
