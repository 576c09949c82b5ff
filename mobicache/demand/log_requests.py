"""Turn a library's log into the stream of requests for one simulation. No request of the log is served twice."""

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import TooLargeError
from mobicache.base.sampling import Floats, Indices, seeded_generator
from mobicache.demand.library import Positions
from mobicache.demand.preferences import UserPreferences, UserSample
from mobicache.demand.requests import Drift, LoggedRequests, RequestSchedule, RequestStream

MAX_SAMPLED = 10_000_000


def replayed_requests(audience: UserPreferences, sample: UserSample, seed: int) -> RequestStream:
    """Return the log's requests at their recorded times, without those of users who are not mapped to a device."""
    log = audience.tally.log
    assert log is not None
    if not audience.has_tastes:
        users = _by_weight(sample.told.demand, len(log.file), seeded_generator(seed, "requesters"))
        return RequestStream(log.times(), users, log.file.astype(np.int32))
    device_of = np.full(len(audience.tally.users or ()) + 1, -1, np.int32)  # the last entry takes the row -1
    device_of[sample.users[sample.row]] = np.arange(len(sample.row))
    users = device_of[log.user]
    kept = users >= 0
    return RequestStream(log.times()[kept], users[kept], log.file[kept].astype(np.int32))


def shuffled_requests(
    audience: UserPreferences,
    sample: UserSample,
    schedule: RequestSchedule,
    warm_up: float,
    rate: float,
    drift: float,
    seed: int,
) -> LoggedRequests:
    """Return requests sampled from the log, at random times: training requests in the warm-up, held-out ones after it.

    Each of the two phases has as many requests as a Poisson process at `rate` for each user would bring, or all that
    the log has for it if those are fewer.
    """
    assert sample.scored is not None
    phases = {
        "training requests": (sample.training, sample.told.demand, 0.0, warm_up),
        "held-out requests": (sample.held_out, sample.scored.demand, warm_up, schedule.length),
    }
    parts = []
    for purpose, (counts, demand, first, last) in phases.items():
        rng = seeded_generator(seed, purpose)
        if audience.has_tastes and audience.is_weighted:
            counts = _thinned(counts, np.bincount(sample.row, demand, len(counts)).astype(np.float64), rng)
        expected = rate * np.count_nonzero(demand) * (last - first)
        if min(expected, counts.sum()) > MAX_SAMPLED:
            raise TooLargeError(
                f"a run takes at most {MAX_SAMPLED:,} {purpose} of a log; lower their rate, or shorten the duration"
            )
        count = int(min(rng.poisson(min(expected, 2.0 * MAX_SAMPLED)), counts.sum()))
        rows, files = np.divmod(_without_replacement(counts.ravel(), count, rng), counts.shape[1])
        users = _devices(rows, sample.row, demand, rng) if audience.has_tastes else _by_weight(demand, count, rng)
        parts.append((np.sort(rng.uniform(first, last, count)), users, files.astype(np.int32)))
    clock, users, files = (np.concatenate(column) for column in zip(*parts, strict=True))
    if drift:
        Drift(sample.training.shape[1], drift, seed).apply(clock, files)
    return LoggedRequests(RequestStream(schedule.time_at(clock), users, files), schedule, rate)


def _without_replacement(counts: Floats, size: int, rng: Generator) -> Positions:
    """Draw `size` indices of `counts` without replacement, so that each occurs at most as often as its count."""
    ends = np.cumsum(counts.astype(np.int64))
    return np.searchsorted(ends, rng.choice(ends[-1], size, replace=False), side="right")


def _thinned(counts: Floats, weights: Floats, rng: Generator) -> Floats:
    """Return `counts` [row, file] thinned at random, so that the rows' totals are proportional to `weights`.

    As many requests are kept as those proportions allow.
    """
    totals = counts.sum(axis=1)
    wanted = np.divide(weights, totals, out=np.zeros(len(totals)), where=totals > 0)
    return rng.binomial(counts.astype(np.int64), (wanted / (wanted.max() or 1))[:, None]).astype(np.float64)


def _devices(rows: Positions, row_of_device: Positions, demand: Floats, rng: Generator) -> Indices:
    """Return the device that makes each request, given its user's row. Devices of one user share its requests."""
    devices, order = np.empty(len(rows), np.int32), np.argsort(rows, kind="stable")
    for row, first, count in zip(*np.unique(rows[order], return_index=True, return_counts=True), strict=True):
        own = np.flatnonzero(row_of_device == row)
        devices[order[first : first + count]] = own[_by_weight(demand[own], count, rng)]
    return devices


def _by_weight(weights: Floats, size: int, rng: Generator) -> Indices:
    """Draw `size` indices with replacement, with probabilities proportional to `weights`."""
    return rng.choice(len(weights), size, p=weights / weights.sum()).astype(np.int32)
