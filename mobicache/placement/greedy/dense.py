"""Lazy greedy on dense tails.

Gains only fall, so a stale gain is an upper bound, and only those on top are ever recomputed. Among files that nobody
holds only the one of highest p/K can win, so files are opened one at a time; *rank* is the place in that order.
"""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import borrowing_step, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, add_step, reset_missing, segment_gain
from mobicache.model.problem import Placement
from mobicache.model.tails import LANES, fill_dense_tails, largest, tails_depth
from mobicache.placement.keys import NO_KEY, gain_of, index_mask, index_of, pack

_FILE, _BASE, _HOLDERS, _PICKS = range(4)  # what is kept for an open file
_ROOM, _FULL, _FIRST_KEY = range(3)  # and for a user
_EAGER_WIDTH = 160  # up to here, recomputing all of a file's gains at once costs less than choosing which to recompute


class _State(NamedTuple):
    tails: Floats
    popularity: Floats
    segments: Integers
    demand: Floats
    placement: Placement
    users: Integers  # [_ROOM..., padded user]; _FULL is NO_KEY for a full cache or padding, else 0
    files: Integers  # [rank, _FILE...]
    weights: Floats  # [rank] p / K
    closed: Integers  # [file] keys of p / K, until the file is opened
    tops: Integers  # [rank] keys of a file's best weighted gain, or more
    keys: Integers  # [rank, padded user] keys of the gain of the next segment, or more
    checked: Integers  # [rank, padded user] the file's _PICKS when the key was exact
    holders: Integers  # [rank, padded user] the first _HOLDERS count
    held: Integers  # [rank, padded user]
    gains: Floats  # [padded user] scratch
    levels: Floats  # missing levels: from row 0 those of one file without one holder, then each open file's
    user_mask: int
    file_mask: int


@kernel
def fill_dense(
    rates: Floats,
    deadline: float,
    per_contact: Integers,
    popularity: Floats,
    segments: Integers,
    capacity: Integers,
    demand: Floats,
    placements: Integers,
) -> None:
    """Fill placements [realization, user, file]. A single problem is a batch of one, so both run the same code."""
    width, files = len(demand), len(popularity)
    for realization in range(len(rates)):
        sizes = segments[realization]
        tails = np.empty((tails_depth(sizes, capacity), len(capacity), width))
        fill_dense_tails(rates[realization], deadline, per_contact, tails)
        users = np.empty((3, width), np.int64)
        slots, library = _measure_room(sizes, capacity, users)
        ranks, longest = min(files, slots + 1), largest(sizes)
        state = _State(
            tails,
            popularity,
            sizes,
            demand,
            placements[realization],
            users,
            np.empty((ranks, 4), np.int64),
            np.empty(ranks),
            np.empty(files, np.int64),
            np.empty(ranks + 2 * LANES, np.int64),
            np.empty((ranks, width), np.int64),
            np.empty((ranks, width), np.int64),
            np.empty((ranks, width), np.int64),
            np.empty((ranks, width), np.int64),
            np.empty(width),
            np.empty((longest + 1 + min(library, ranks * longest) + ranks, width)),
            index_mask(len(capacity)),
            index_mask(files),
        )
        _fill(state, slots, longest + 1)


@borrowing_step
def _measure_room(segments: Integers, capacity: Integers, users: Integers) -> tuple[int, int]:
    """The slots that will be filled, and the segments in the library."""
    library = slots = 0
    for file in range(len(segments)):
        library += segments[file]
    for user in range(users.shape[1]):
        users[_ROOM, user] = min(capacity[user], library) if user < len(capacity) else 0
        users[_FULL, user] = 0 if users[_ROOM, user] else NO_KEY
        slots += users[_ROOM, user]
    return slots, library


@borrowing_step
def _fill(state: _State, slots: int, free_row: int) -> None:
    _start(state)
    opened, last_is_held = 0, True
    while slots:
        if last_is_held and opened < len(state.files):
            free_row = _open_file(state, opened, free_row)
            opened, last_is_held = opened + 1, False
        top = largest(state.tops[: (opened + LANES - 1) // LANES * LANES])
        rank = index_of(top, state.file_mask)
        key = _best_key(state, rank)
        user = index_of(key, state.user_mask)
        if _weighted(state, rank, key) == top and state.checked[rank, user] == state.files[rank, _PICKS]:
            _add_segment(state, rank, user)
            if len(state.demand) <= _EAGER_WIDTH:
                _refresh_newcomers(state, rank)
            slots, last_is_held = slots - 1, last_is_held or rank == opened - 1
        state.tops[rank] = _weighted(state, rank, _exact_best_key(state, rank))


@borrowing_step
def _start(state: _State) -> None:
    for file in range(len(state.closed)):
        state.closed[file] = pack(state.popularity[file] / state.segments[file], file, state.file_mask)
    for rank in range(len(state.tops)):
        state.tops[rank] = NO_KEY
    reset_missing(state.levels, 0, 1, state.demand)
    for user in range(len(state.placement)):
        state.users[_FIRST_KEY, user] = pack(segment_gain(state.levels, 1, state.tails, user, 0), user, state.user_mask)


@borrowing_step
def _open_file(state: _State, rank: int, base: int) -> int:
    """Open the best closed file, with its levels from row `base`. Returns the next free row."""
    file = index_of(largest(state.closed), state.file_mask)
    size = state.segments[file]
    state.closed[file] = NO_KEY
    state.files[rank, _FILE], state.files[rank, _BASE] = file, base
    state.files[rank, _HOLDERS] = state.files[rank, _PICKS] = 0
    state.weights[rank] = state.popularity[file] / size
    reset_missing(state.levels, base, size, state.demand)
    for user in range(state.keys.shape[1]):
        state.keys[rank, user] = state.users[_FIRST_KEY, user]
        state.checked[rank, user] = state.held[rank, user] = 0
    state.tops[rank] = _weighted(state, rank, _best_key(state, rank))
    return base + size + 1


@borrowing_step
def _best_key(state: _State, rank: int) -> int:
    best = NO_KEY
    for user in range(state.keys.shape[1]):
        best = max(best, state.keys[rank, user] | state.users[_FULL, user])
    return best


@borrowing_step
def _weighted(state: _State, rank: int, key: int) -> int:
    return pack(state.weights[rank] * gain_of(key, state.user_mask), rank, state.file_mask) if key >= 0 else NO_KEY


@borrowing_step
def _exact_best_key(state: _State, rank: int) -> int:
    """Recompute the file's best gain until the best is one that is up to date."""
    file, picks = state.files[rank, _FILE], state.files[rank, _PICKS]
    while True:
        key = _best_key(state, rank)
        user = index_of(key, state.user_mask)
        if key < 0 or state.checked[rank, user] == picks:
            return key
        held = state.held[rank, user]
        row = _levels_without(state, rank, user, held) + state.segments[file] - held
        state.keys[rank, user] = pack(segment_gain(state.levels, row, state.tails, user, held), user, state.user_mask)
        state.checked[rank, user] = picks


@borrowing_step
def _refresh_newcomers(state: _State, rank: int) -> None:
    """Recompute the gain of every user that holds none of the file. No product waits for another, so they overlap."""
    file, picks = state.files[rank, _FILE], state.files[rank, _PICKS]
    row = state.files[rank, _BASE] + state.segments[file]
    for user in range(len(state.placement)):
        state.gains[user] = segment_gain(state.levels, row, state.tails, user, 0)
    for user in range(state.keys.shape[1]):
        is_new = state.held[rank, user] == 0
        state.keys[rank, user] = pack(state.gains[user], user, state.user_mask) if is_new else state.keys[rank, user]
        state.checked[rank, user] = picks if is_new else state.checked[rank, user]


@borrowing_step
def _levels_without(state: _State, rank: int, user: int, held: int) -> int:
    """The first row of the file's levels without `user`. Only those up to K − held bear on its next segment."""
    if not held:
        return state.files[rank, _BASE]
    file = state.files[rank, _FILE]
    top = state.segments[file] - held
    reset_missing(state.levels, 0, top, state.demand)
    for index in range(state.files[rank, _HOLDERS]):
        other = state.holders[rank, index]
        if other != user:
            add_holder(state.levels, 0, top, state.tails, other, state.held[rank, other])
    return 0


@borrowing_step
def _add_segment(state: _State, rank: int, user: int) -> None:
    file, base = state.files[rank, _FILE], state.files[rank, _BASE]
    size, held = state.segments[file], state.held[rank, user]
    others = _levels_without(state, rank, user, held)
    state.placement[user, file] = state.held[rank, user] = held + 1
    state.files[rank, _PICKS] += 1
    state.users[_ROOM, user] -= 1
    state.users[_FULL, user] = 0 if state.users[_ROOM, user] else NO_KEY
    state.keys[rank, user] = NO_KEY
    if held + 1 < size and state.users[_ROOM, user]:  # the others' levels are at hand, so price the next segment now
        gain = segment_gain(state.levels, others + size - held - 1, state.tails, user, held + 1)
        state.keys[rank, user] = pack(gain, user, state.user_mask)
        state.checked[rank, user] = state.files[rank, _PICKS]
    if held:
        for level in range(held + 1, size + 1):
            add_step(state.levels, base + level, level - held, state.tails, user, held)
    else:
        add_holder(state.levels, base, size, state.tails, user, 1)
        state.holders[rank, state.files[rank, _HOLDERS]] = user
        state.files[rank, _HOLDERS] += 1
