"""Choose the positions of helpers that stand still, and add their contacts to a trace."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.contacts.ids import Ids
from mobicache.contacts.mobility.movements import Movements, Rows
from mobicache.contacts.mobility.paths import Floats, Paths
from mobicache.contacts.mobility.proximity import path_contacts
from mobicache.contacts.trace import Trace, merge_windows

MAX_HELPERS = 1000
_SAMPLES, _SAMPLES_FOR_A_CANDIDATE = 10 * MAX_HELPERS, 10
_OUTLIERS = 0.01  # the share of the samples that lies beyond each edge of a file's grid


def grid_positions(movements: Movements, train: Any, count: int) -> Floats:
    """Return [count, 2] positions at the centres of nearly square cells, row by row.

    The cells cover a mobility model's square. For a file they cover the box in which the users move during the windows
    `train`, without its outliers.
    """
    low, high, shrink = np.zeros(2), np.full(2, movements.side or 0.0), 1.0
    if movements.side is None:
        positions = movements.to_positions(_training_samples(movements, train))
        if movements.rotation is not None:  # the box may cross the date line
            positions[:, 0] = (positions[:, 0] - positions[0, 0] + 180) % 360 - 180 + positions[0, 0]
            shrink = math.cos(math.radians(positions[:, 1].mean()))
        low, high = np.quantile(positions, [_OUTLIERS, 1 - _OUTLIERS], axis=0)
    width, height = (high - low) * [shrink, 1]
    rows = min(max(round(math.sqrt(count * height / width)), 1), count) if width else count
    lengths = np.diff(np.arange(rows + 1) * count // rows)
    shares = [((cell + 0.5) / cells, (row + 0.5) / rows) for row, cells in enumerate(lengths) for cell in range(cells)]
    return low + np.array(shares) * (high - low)


def busiest_positions(movements: Movements, train: Any, count: int) -> Floats:
    """Return [count, 2] positions within whose radio range the users spend the most time during the windows `train`.

    Each position covers the most time that the ones before it do not cover, so a larger `count` keeps the positions of
    a smaller one. When all time is covered, the choice starts again among the remaining candidates.
    """
    samples = _training_samples(movements, train)
    candidates, axes = samples[::_SAMPLES_FOR_A_CANDIDATE], np.ascontiguousarray(samples.T)
    near = np.array([((axes - point[:, None]) ** 2).sum(axis=0) <= movements.radio_range**2 for point in candidates])
    gains, is_covered = np.zeros(len(candidates), np.int64), np.zeros(len(samples), bool)
    chosen: list[int] = []
    for _ in range(count):
        if gains.max() <= 0:
            gains, is_covered[:] = near.sum(axis=1), False
            gains[chosen] = 0
        chosen.append(best := int(gains.argmax()))
        gains -= near[:, near[best] & ~is_covered].sum(axis=1)
        is_covered |= near[best]
    return movements.to_positions(candidates[chosen])


def _training_samples(movements: Movements, train: Any) -> Floats:
    """Return [sample, axis] points that are spread evenly over the time that all users spend in the windows `train`.

    In a file, a leg that ends after its window is left out, because a position of the test may have set its direction.
    """
    t, path, (lo, hi) = movements.paths.t, movements.path_of_points(), merge_windows(train).T
    window = np.searchsorted(lo, t[:-1], side="right") - 1
    seconds = np.minimum(t[1:], hi[window]) - t[:-1]
    is_used = (path[1:] == path[:-1]) & (movements.owners[path[1:]] >= 0) & (window >= 0) & (seconds > 0)
    legs = np.flatnonzero(is_used if movements.side else is_used & (t[1:] < hi[window]))
    if not len(legs):
        raise InputError("no user has two positions within a training window, so helper_positions must list positions")
    ends = np.cumsum(seconds[legs])
    clock = (np.arange(_SAMPLES) + 0.5) * (ends[-1] / _SAMPLES)
    leg = legs[index := np.searchsorted(ends, clock)]
    share = (clock - ends[index] + seconds[leg]) / (t[leg + 1] - t[leg])
    return np.column_stack([axis[leg] + share * (axis[leg + 1] - axis[leg]) for axis in movements.axes])


def with_standing_helpers(trace: Trace, movements: Movements, ids: Ids) -> Trace:
    """Return a trace of the users `ids`, in which the standing helpers of `movements` meet the users who pass them.

    `ids` begins with the users of `trace`. The contacts among the other users are copied, so they keep every bit. A
    standing helper loses any contacts that it had in `trace`, and does not meet another standing helper.
    """
    paths, rows = movements.paths, movements.standing_rows
    x, y, *z = map(np.append, movements.axes, movements.to_points(movements.standing_positions).T)
    offsets = np.append(paths.offsets, len(paths.t) + 1 + np.arange(len(rows)))
    joined = Paths(offsets, np.append(paths.t, np.full(len(rows), paths.span[0])), x, y)
    lives = np.vstack([movements.lives, np.tile(paths.span, (len(rows), 1))])
    a, b, start, end = path_contacts(joined, movements.radio_range, lives, z[0] if z else None)
    owners: Rows = np.append(movements.owners, rows)
    new = ((a >= paths.users) != (b >= paths.users)) & (owners[a] >= 0) & (owners[b] >= 0)
    old = ~(np.isin(trace.a, rows) | np.isin(trace.b, rows))
    a, b = np.append(trace.a[old], owners[a[new]]), np.append(trace.b[old], owners[b[new]])
    start, end = np.append(trace.start[old], start[new]), np.append(trace.end[old], end[new])
    whole = Trace.from_positions(np.arange(len(ids)), a, b, start, end, range(len(ids)))
    return replace(whole, users=ids, reading=replace(whole.reading, format=trace.reading.format))
