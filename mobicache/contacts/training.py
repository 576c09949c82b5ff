"""The part of a trace that may be learnt from. Estimators and strategies are given nothing else."""

from typing import Any

import numpy as np

from mobicache.contacts.trace import Reading, Trace, merge_windows


class TrainingTrace(Trace):
    """A trace that was cut to some windows, so its span does not tell when the recording began or ended."""


def training_part(trace: Trace, train: Any, test: Any = None) -> TrainingTrace:
    """Return a copy of the contacts in the `train` windows, which tells nothing about the `test` windows.

    A contact is cut at the end of the last training window that it reaches before a test window. One that is under way
    when a training window opens still starts before that window, so that it is not counted as a new contact, but its
    start is moved out of any test window. Without `test`, all time outside `train` is treated as test time.

    >>> trace = Trace.from_contacts([1, 1], [2, 3], start=[5, 12], end=[45, 18])
    >>> training_part(trace, [(0, 10), (30, 40)], test=(10, 20)).to_frame()
       a  b  start   end
    0  1  2    5.0  10.0
    1  1  2   20.0  40.0
    """
    lo, hi = merge_windows(train).T
    earliest = np.nextafter(lo, -np.inf)  # [window] the earliest start that a contact may show
    opens_run = np.ones(len(lo), bool)  # a run is a series of training windows with no test window between them
    if test is not None:
        test_lo, test_hi = merge_windows(test).T
        latest_test_end = np.append(-np.inf, test_hi)[np.searchsorted(test_lo, lo)]
        earliest, opens_run[1:] = np.minimum(earliest, latest_test_end), latest_test_end[1:] > hi[:-1]
    run_of, last_of_run = np.cumsum(opens_run) - 1, np.flatnonzero(np.append(opens_run[1:], True))

    stop = np.searchsorted(trace.start, hi[-1])
    first, last = np.searchsorted(hi, trace.start[:stop], "right"), np.searchsorted(lo, trace.end[:stop], "right") - 1
    contact = np.flatnonzero(first <= last)
    run = run_of[first[contact]]
    if ((pieces := run_of[last[contact]] - run + 1) > 1).any():
        run = np.repeat(run - (np.cumsum(pieces) - pieces), pieces) + np.arange(pieces.sum())
        contact = np.repeat(contact, pieces)

    a, b, start = trace.a[contact], trace.b[contact], trace.start[contact]
    end = np.minimum(trace.end[contact], hi[np.minimum(last[contact], last_of_run[run])])
    floor = earliest[opens_run][run]
    if (is_moved := start <= floor).any():
        # Moved contacts are ordered by their pair, since their former order would tell of their starts.
        start = np.maximum(start, floor)
        order = np.lexsort((b * is_moved, a * is_moved, start))
        a, b, start, end = a[order], b[order], start[order], end[order]
    reading = Reading(trace.reading.format, rows=len(end), places=trace.reading.places)
    return TrainingTrace(trace.users.copy(), a, b, start, end, reading)
