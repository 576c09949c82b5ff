"""Each requester's ratio, hit probability and delay under Poisson contacts.

S(t) is what a requester has of one file t seconds after asking. The recursion of `model.convolution` gives its
distribution; here one requester is taken at a time, and the lanes of that recursion are instants.
"""

import math
from typing import NamedTuple

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, reset_collected, reset_missing
from mobicache.model.placements import CacheLists
from mobicache.model.problem import Problem
from mobicache.model.tails import fill_link_tails

MAX_STEPS = 10**12  # a few minutes

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_CONTACTS_IN_A_PANEL = 8.0  # the n-th derivative is at most (2 Σλ)^n, so the 16 nodes err by under 1e-16
_SHORTEST_PANEL = 1e-18  # of the deadline


class _Meetings(NamedTuple):
    """The links `offsets[i]:offsets[i + 1]` are those over which requester i can get something."""

    offsets: Integers
    holders: Integers
    means: Floats  # contacts within the deadline
    sizes: Integers  # segments in one contact


class _Offers(NamedTuple):
    """For one requester, the offers `starts[k]:starts[k + 1]` are the links that hold `files[k]`, and how much."""

    files: Integers
    starts: Integers
    links: Integers  # counted from the requester's first
    held: Integers


def model_outcomes(problem: Problem, caches: CacheLists) -> tuple[Floats, Floats]:
    """[user] Σ_f p_if E[min(S(T), K_f)] / K_f, and [user] Σ_f p_if P[S(T) ≥ K_f]."""
    ratios, hits = _outcomes(_meetings(problem, caches), caches, _preferences(problem), problem.segments)
    return np.clip(ratios, 0.0, 1.0), np.clip(hits, 0.0, 1.0)


def model_delays(problem: Problem, caches: CacheLists) -> Floats:
    """[user] Σ_f p_if ∫₀ᵀ P[S(t) < K_f] dt, by Gauss-Legendre panels that are narrow enough for about 12 digits."""
    meetings = _meetings(problem, caches)
    arguments = (meetings, caches, _preferences(problem), problem.segments, (_NODES + 1) / 2, _WEIGHTS / 2)
    _check_steps(problem, meetings, caches)
    return problem.deadline * np.clip(_delays(*arguments), 0.0, 1.0)


def _preferences(problem: Problem) -> Floats:
    """[user, file], or [1, file] where all users share one row."""
    return np.require(problem.preferences if problem.has_tastes else problem.popularity[None], requirements=["C", "W"])


def _meetings(problem: Problem, caches: CacheLists) -> _Meetings:
    if isinstance(problem.rates, np.ndarray):
        requesters, holders = problem.rates.nonzero()
        rates = problem.rates[requesters, holders]
    else:
        requesters = np.repeat(np.arange(problem.users), np.diff(problem.rates.indptr))
        holders, rates = problem.rates.indices.astype(np.int64), problem.rates.data
    per_contact = problem.per_contact
    sizes = (
        per_contact[requesters, holders] if isinstance(per_contact, np.ndarray) else np.full(len(rates), per_contact)
    )
    useful = (sizes > 0) & (np.diff(caches.offsets) > 0)[holders]
    with np.errstate(over="ignore"):
        means = rates[useful] * problem.deadline
    return _Meetings(
        np.searchsorted(requesters[useful], np.arange(problem.users + 1)), holders[useful], means, sizes[useful]
    )


def _check_steps(problem: Problem, meetings: _Meetings, caches: CacheLists) -> None:
    holders = np.repeat(np.arange(problem.users), np.diff(caches.offsets))
    copies = np.bincount(caches.files, caches.held, problem.files)
    sizes = np.where(copies >= problem.segments, problem.segments, 0)  # any other file is never whole
    for_an_instant = np.bincount(holders, sizes[caches.files] * caches.held, problem.users)[meetings.holders].sum()
    contacts = min(meetings.means.max(initial=0.0, where=meetings.means < np.inf), 1 / _SHORTEST_PANEL)
    panels = 1 + math.log1p(contacts / _CONTACTS_IN_A_PANEL) / math.log1p(_growth(int(sizes.max())))
    if (steps := for_an_instant * panels * len(_NODES)) > MAX_STEPS:
        raise TooLargeError(
            f"the delay would take about {steps:.0e} steps, and the limit is {MAX_STEPS:.0e}; use fewer segments"
        )


@kernel
def _growth(segments: int) -> float:
    """A panel's width over its start. The K-th contact comes at a time that is sharp to one part in √K."""
    return min(1.0, 3 / math.sqrt(max(segments, 1)))


@kernel
def _outcomes(
    meetings: _Meetings, caches: CacheLists, preferences: Floats, segments: Integers
) -> tuple[Floats, Floats]:
    users = len(meetings.offsets) - 1
    ratios, hits = np.zeros(users), np.zeros(users)
    lacking, scratch, one = segments.copy(), np.zeros(len(segments), np.int64), np.ones(1)
    collected = np.empty((segments.max() + 1, 1))
    for requester in range(users):
        wants = preferences[requester % len(preferences)]
        for slot in range(caches.offsets[requester], caches.offsets[requester + 1]):
            file = caches.files[slot]
            lacking[file] -= caches.held[slot]
            ratios[requester] += wants[file] * (caches.held[slot] / segments[file])
            hits[requester] += wants[file] * (lacking[file] == 0)
        offers = _offers(meetings, caches, requester, lacking, scratch)
        tails = _tails(meetings, requester, offers, one)
        for index, file in enumerate(offers.files):
            top = min(lacking[file], _on_offer(offers, index))
            reset_collected(collected, top, one)
            for offer in range(offers.starts[index], offers.starts[index + 1]):
                add_holder(collected, 0, top, tails, offers.links[offer], offers.held[offer])
            for level in range(1, top + 1):
                ratios[requester] += wants[file] / segments[file] * collected[level, 0]
            if top == lacking[file]:
                hits[requester] += wants[file] * collected[top, 0]
        for slot in range(caches.offsets[requester], caches.offsets[requester + 1]):
            lacking[caches.files[slot]] += caches.held[slot]
    return ratios, hits


@kernel
def _delays(
    meetings: _Meetings, caches: CacheLists, preferences: Floats, segments: Integers, nodes: Floats, weights: Floats
) -> Floats:
    """[user] in deadlines. `nodes` and `weights` are a quadrature rule on [0, 1]."""
    users = len(meetings.offsets) - 1
    delays = np.zeros(users)
    lacking, scratch = segments.copy(), np.zeros(len(segments), np.int64)
    missing = np.empty((segments.max() + 1, len(nodes)))
    for requester in range(users):
        wants = preferences[requester % len(preferences)]
        for slot in range(caches.offsets[requester], caches.offsets[requester + 1]):
            lacking[caches.files[slot]] -= caches.held[slot]
        offers = _offers(meetings, caches, requester, lacking, scratch)
        most, reachable = 0, np.zeros(len(segments), np.bool_)
        for index, file in enumerate(offers.files):
            if _on_offer(offers, index) >= lacking[file]:
                most, reachable[file] = max(most, lacking[file]), True
        # Files that are never whole take the deadline. They are summed apart, so that a short delay keeps its digits.
        for file in range(len(segments)):
            delays[requester] += wants[file] * (lacking[file] > 0 and not reachable[file])
        start, narrowest = 0.0, _narrowest_panel(meetings, requester)
        while most and start < 1:
            end = min(start + max(narrowest, start * _growth(most)), 1.0)
            tails = _tails(meetings, requester, offers, start + (end - start) * nodes)
            for index, file in enumerate(offers.files):
                if reachable[file]:
                    reset_missing(missing, 0, lacking[file], weights)
                    for offer in range(offers.starts[index], offers.starts[index + 1]):
                        add_holder(missing, 0, lacking[file], tails, offers.links[offer], offers.held[offer])
                    for node in range(len(nodes)):
                        delays[requester] += wants[file] * (end - start) * missing[lacking[file], node]
            start = end
        for file in range(len(segments)):
            lacking[file] = segments[file]
    return delays


@kernel
def _narrowest_panel(meetings: _Meetings, requester: int) -> float:
    contacts = 0.0
    for mean in meetings.means[meetings.offsets[requester] : meetings.offsets[requester + 1]]:
        if mean < np.inf:  # an infinite rate delivers at once, and bends nothing after that
            contacts += mean
    return max(_CONTACTS_IN_A_PANEL / max(contacts, 1.0), _SHORTEST_PANEL)


@kernel
def _offers(meetings: _Meetings, caches: CacheLists, requester: int, lacking: Integers, cursor: Integers) -> _Offers:
    """What the requester's links hold of the files that it lacks. `cursor` [file] comes in as zeros and is left so."""
    holders = meetings.holders[meetings.offsets[requester] : meetings.offsets[requester + 1]]
    slots = 0
    for holder in holders:
        slots += caches.offsets[holder + 1] - caches.offsets[holder]
    files, count = np.empty(min(slots, len(lacking)), np.int64), 0
    for holder in holders:
        for file in caches.files[caches.offsets[holder] : caches.offsets[holder + 1]]:
            if lacking[file]:
                if not cursor[file]:
                    files[count] = file
                    count += 1
                cursor[file] += 1
    starts = np.zeros(count + 1, np.int64)
    for index in range(count):
        starts[index + 1] = starts[index] + cursor[files[index]]
        cursor[files[index]] = starts[index]
    links, held = np.empty(starts[count], np.int64), np.empty(starts[count], np.int64)
    for link, holder in enumerate(holders):
        for slot in range(caches.offsets[holder], caches.offsets[holder + 1]):
            file = caches.files[slot]
            if lacking[file]:
                links[cursor[file]], held[cursor[file]] = link, min(caches.held[slot], lacking[file])
                cursor[file] += 1
    for file in files[:count]:
        cursor[file] = 0
    return _Offers(files[:count], starts, links, held)


@kernel
def _on_offer(offers: _Offers, index: int) -> int:
    total = 0
    for offer in range(offers.starts[index], offers.starts[index + 1]):
        total += offers.held[offer]
    return total


@kernel
def _tails(meetings: _Meetings, requester: int, offers: _Offers, instants: Floats) -> Floats:
    """[z, link, instant] P[B M(t) > z], with t in deadlines."""
    first, depth, lanes = meetings.offsets[requester], 1, len(instants)
    links = meetings.offsets[requester + 1] - first
    for held in offers.held:
        depth = max(depth, held)
    means, sizes = np.empty(links * lanes), np.empty(links * lanes, np.int64)
    for link in range(links):
        for lane in range(lanes):
            means[link * lanes + lane] = meetings.means[first + link] * instants[lane]
            sizes[link * lanes + lane] = meetings.sizes[first + link]
    tails = np.empty((depth, links * lanes))
    fill_link_tails(means, 1.0, sizes, tails)
    return tails.reshape(depth, links, lanes)
