"""Each requester's offloading ratio, hit probability, utility and delay in the model.

S(t) is the number of segments that a requester has of one file t seconds after asking. The recursion of
`model.convolution` gives its distribution. Here that recursion runs for one requester at a time, over several instants
at once. The files of each deadline class are handled apart, and their results are added.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mobicache.base.errors import TooLargeError
from mobicache.base.kernels import kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, reset_collected, reset_missing
from mobicache.model.placements import CacheLists
from mobicache.model.problem import Problem, check_no_budget
from mobicache.model.tables import deadline_classes
from mobicache.model.tails import apply_durations, fill_link_tails, next_segment_chance, useful_rates
from mobicache.model.terms import (
    CONTACTS_IN_A_PANEL,
    QUADRATURE_NODES,
    SHORTEST_PANEL,
    Utility,
    gauss_legendre,
    panel_growth,
)

MAX_STEPS = 10**12  # a few minutes

_NODES, _WEIGHTS = gauss_legendre(QUADRATURE_NODES)
_AT_DEADLINE = np.ones(1)


class _Meetings(NamedTuple):
    """The pairs over which segments can arrive, by requester: requester i has the links `offsets[i]:offsets[i + 1]`."""

    offsets: Integers
    holders: Integers
    means: Floats  # useful contacts within the deadline
    sizes: Integers  # segments in one contact
    next_segment_chance: float  # 0 without contact durations
    measured: Floats  # [z, link, instant] the measured delivery table, which replaces the three above; or empty


class _DeadlineClass(NamedTuple):
    """The part of a problem and of its placement that concerns the files of one deadline, numbered from 0."""

    deadline: float
    files: Integers  # each file's number in the problem
    meetings: _Meetings
    caches: CacheLists
    preferences: Floats  # [user, file], or [1, file] where all users share one row
    segments: Integers


class _Offers(NamedTuple):
    """What one requester's neighbours cache: entries `starts[k]:starts[k + 1]` give the links that hold `files[k]`."""

    files: Integers
    starts: Integers
    links: Integers  # counted from the requester's first
    held: Integers


def model_outcomes(problem: Problem, caches: CacheLists) -> tuple[Floats, Floats]:
    """Return [user] the offloading ratio, Σ_f p_if E[min(S, K_f)] / K_f, and [user] the hits, Σ_f p_if P[S ≥ K_f]."""
    totals = np.zeros((3, problem.users))
    for part in _deadline_classes(problem, caches, _AT_DEADLINE):
        no_utility = (np.empty((0, 0)), np.empty(0, np.int64))
        totals += _outcomes(part.meetings, part.caches, part.preferences, part.segments, *no_utility)
    return np.clip(totals[0], 0.0, 1.0), np.clip(totals[1], 0.0, 1.0)


def model_utilities(problem: Problem, caches: CacheLists, utility: Utility) -> Floats:
    """Return [user] the mean utility of a request, Σ_f p_if E[utility(K_f)[min(S, K_f)]]."""
    sizes, rows = np.unique(problem.segments, return_inverse=True)
    table, totals = np.zeros((len(sizes), sizes[-1] + 1)), np.zeros(problem.users)
    for row, size in enumerate(sizes.tolist()):
        table[row, : size + 1] = utility(size)
    for part in _deadline_classes(problem, caches, _AT_DEADLINE):
        totals += part.preferences @ table[rows[part.files], 0]
        totals += _outcomes(part.meetings, part.caches, part.preferences, part.segments, table, rows[part.files])[2]
    return totals


def model_delays(problem: Problem, caches: CacheLists) -> Floats:
    """Return [user] the mean delay, Σ_f p_if ∫₀ᵀ P[S(t) < K_f] dt, to about 12 digits by Gauss-Legendre panels."""
    delays = np.zeros(problem.users)
    for part in _deadline_classes(problem, caches, _NODES):
        _check_steps(part)
        shares = _delays(part.meetings, part.caches, part.preferences, part.segments, _NODES, _WEIGHTS)
        delays += part.deadline * np.clip(shares, 0.0, 1.0)
    return delays


def _deadline_classes(problem: Problem, caches: CacheLists, instants: Floats) -> Iterator[_DeadlineClass]:
    """Yield the part of the problem for each deadline. A measured table is read at `instants`, shares of that."""
    check_no_budget(problem)
    deadlines, classes = deadline_classes(problem, np.arange(problem.files))
    pairs = _meeting_pairs(problem)
    for index, deadline in enumerate(deadlines.tolist()):
        files, cached = np.flatnonzero(classes == index), caches
        preferences = problem.preferences if problem.has_tastes else problem.popularity[None]
        if problem.has_file_deadlines:
            slots = np.flatnonzero(classes[caches.files] == index)
            offsets = np.searchsorted(slots, caches.offsets)
            cached = CacheLists(offsets, np.searchsorted(files, caches.files[slots]), caches.held[slots])
            preferences = preferences[:, files]
        meetings = _meetings(problem, pairs, cached, deadline, instants)
        preferences = np.require(preferences, requirements=["C", "W"])
        yield _DeadlineClass(deadline, files, meetings, cached, preferences, problem.segments[files])


def _meeting_pairs(problem: Problem) -> tuple[Integers, Integers, Floats, Integers]:
    """Return the requester, holder, rate of useful contacts and segments a contact of each pair that meets.

    The pairs are sorted by requester. Those of a measured table get a rate of 0, since the table says all.
    """
    if (measured := problem.delivery) is not None:
        return measured.requesters, measured.holders, np.zeros(len(measured.holders)), np.ones_like(measured.holders)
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
    return requesters, holders, useful_rates(problem, rates, holders), sizes


def _meetings(
    problem: Problem,
    pairs: tuple[Integers, Integers, Floats, Integers],
    caches: CacheLists,
    deadline: float,
    instants: Floats,
) -> _Meetings:
    """Return those of the `pairs` in which the holder caches something and a contact can carry something."""
    requesters, holders, rates, sizes = pairs
    useful = (sizes > 0) & (np.diff(caches.offsets) > 0)[holders]
    with np.errstate(over="ignore"):
        means = rates[useful] * deadline
    measured = np.empty((0, 0, 0))
    if problem.delivery is not None:
        depth = int(caches.held.max(initial=1))
        measured = np.stack([problem.delivery.at(deadline * instant, depth)[:, useful] for instant in instants], axis=2)
    offsets, chance = np.searchsorted(requesters[useful], np.arange(problem.users + 1)), next_segment_chance(problem)
    return _Meetings(offsets, holders[useful], means, sizes[useful], chance, np.ascontiguousarray(measured))


def _check_steps(part: _DeadlineClass) -> None:
    """Raise TooLargeError if integrating the delay of these files would take more than MAX_STEPS steps."""
    meetings, caches, users = part.meetings, part.caches, len(part.caches.offsets) - 1
    holders = np.repeat(np.arange(users), np.diff(caches.offsets))
    copies = np.bincount(caches.files, caches.held, len(part.files))
    sizes = np.where(copies >= part.segments, part.segments, 0)  # any other file is never whole
    for_an_instant = np.bincount(holders, sizes[caches.files] * caches.held, users)[meetings.holders].sum()
    contacts = min(meetings.means.max(initial=0.0, where=meetings.means < np.inf), 1 / SHORTEST_PANEL)
    panels = 1 + math.log1p(contacts / CONTACTS_IN_A_PANEL) / math.log1p(panel_growth(int(sizes.max())))
    if (steps := for_an_instant * panels * len(_NODES)) > MAX_STEPS:
        raise TooLargeError(
            f"the delay would take about {steps:.0e} steps, and the limit is {MAX_STEPS:.0e}; use fewer segments"
        )


@kernel
def _outcomes(
    meetings: _Meetings, caches: CacheLists, preferences: Floats, segments: Integers, table: Floats, rows: Integers
) -> tuple[Floats, Floats, Floats]:
    """Return each user's ratio, hit probability, and utility above that of no segments.

    `table[rows[file], s]` is the utility of s segments of a file. With no `rows`, the utilities are left at 0.
    """
    users = len(meetings.offsets) - 1
    ratios, hits, utilities = np.zeros(users), np.zeros(users), np.zeros(users)
    lacking, scratch, one = segments.copy(), np.zeros(len(segments), np.int64), np.ones(1)
    collected = np.empty((segments.max() + 1, 1))
    for requester in range(users):
        wants = preferences[requester % len(preferences)]
        for slot in range(caches.offsets[requester], caches.offsets[requester + 1]):
            file = caches.files[slot]
            lacking[file] -= caches.held[slot]
            ratios[requester] += wants[file] * (caches.held[slot] / segments[file])
            hits[requester] += wants[file] * (lacking[file] == 0)
            if len(rows):
                utilities[requester] += wants[file] * (table[rows[file], caches.held[slot]] - table[rows[file], 0])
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
            if len(rows):
                above_own = table[rows[file], segments[file] - lacking[file] :]
                for level in range(1, top + 1):
                    step = above_own[level] - above_own[level - 1]
                    utilities[requester] += wants[file] * step * collected[level, 0]
        for slot in range(caches.offsets[requester], caches.offsets[requester + 1]):
            lacking[caches.files[slot]] += caches.held[slot]
    return ratios, hits, utilities


@kernel
def _delays(
    meetings: _Meetings, caches: CacheLists, preferences: Floats, segments: Integers, nodes: Floats, weights: Floats
) -> Floats:
    """Return each user's mean delay as a share of the deadline. `nodes` and `weights` are a quadrature rule on [0,
    1].
    """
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
            end = min(start + max(narrowest, start * panel_growth(most)), 1.0)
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
    """Return the width of a requester's first quadrature panel, as a share of the deadline. More contacts narrow it."""
    contacts = 0.0
    for mean in meetings.means[meetings.offsets[requester] : meetings.offsets[requester + 1]]:
        if mean < np.inf:  # an infinite rate delivers at once, and bends nothing after that
            contacts += mean
    return max(CONTACTS_IN_A_PANEL / max(contacts, 1.0), SHORTEST_PANEL)


@kernel
def _offers(meetings: _Meetings, caches: CacheLists, requester: int, lacking: Integers, cursor: Integers) -> _Offers:
    """Return what the requester's neighbours cache of the files that it lacks.

    `cursor` [file] is scratch space, which must be all zeros and is left so.
    """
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
    """Return the total number of segments that the neighbours cache of the offered file at `index`."""
    total = 0
    for offer in range(offers.starts[index], offers.starts[index + 1]):
        total += offers.held[offer]
    return total


@kernel
def _tails(meetings: _Meetings, requester: int, offers: _Offers, instants: Floats) -> Floats:
    """Return a requester's delivery table [z, link, instant], at `instants` that are shares of the deadline."""
    first, depth, lanes = meetings.offsets[requester], 1, len(instants)
    links = meetings.offsets[requester + 1] - first
    if len(meetings.measured):  # read at the same instants, since links with no rates get a single panel
        return meetings.measured[:, first : first + links].copy()
    for held in offers.held:
        depth = max(depth, held)
    means, sizes = np.empty(links * lanes), np.empty(links * lanes, np.int64)
    for link in range(links):
        for lane in range(lanes):
            means[link * lanes + lane] = meetings.means[first + link] * instants[lane]
            sizes[link * lanes + lane] = meetings.sizes[first + link]
    tails = np.empty((depth, links * lanes))
    fill_link_tails(means, 1.0, sizes, tails)
    if meetings.next_segment_chance:
        apply_durations(tails, meetings.next_segment_chance)
    return tails.reshape(depth, links, lanes)
