"""Lazy greedy on dense delivery tables. It saves work where users are interchangeable."""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, add_step, reset_marginal, segment_gain
from mobicache.model.problem import Placement
from mobicache.model.simd import copy_row, largest_or
from mobicache.model.stack import Stack, realization_slice
from mobicache.model.tables import Tables
from mobicache.model.tails import (
    fill_dense_tails,
    largest,
    pad,
    round_up_to_simd_width,
    set_requester_weights,
    tails_depth,
)
from mobicache.placement.packed_keys import (
    NO_KEY,
    index_mask,
    key_gain,
    key_index,
    pack_key,
    set_leaf,
    should_open_next_file,
)

_FEWEST_USERS = 33  # with fewer, a key keeps so many bits that rounding alone tells twins apart
_HOLDER_ROUNDING, _NEWCOMER_ROUNDING = 16, 6  # how far twins' computed gains differ, in units of the last place
# With more expected contacts a level nearly cancels, and the order of the holders changes more than those last places.
_MOST_CONTACTS = 1.0
_ABOVE_ALL = 2**62  # the bits of 2.0; no gain is above 1
NO_TWINS = np.empty(0, np.int64)

# What is kept for a user. _FULL is NO_KEY for a full cache or padding, else 0. _UNFILLED lists the users with room.
_ROOM, _FULL, _FIRST_KEY, _UNFILLED = range(4)
# For an open file. Its levels start at the row _BASE, just below its audience. _BEST is the key of its best gain.
# _PICKS counts the segments added. Under a linear utility it starts at 1 − K, because no gain changes while fewer than
# K segments are cached. _FILE is the file's index in the `Tables`, which also give its _CLASS and its row of _STEPS.
_FILE, _SIZE, _BASE, _HOLDERS, _PICKS, _BEST, _CLASS, _STEPS = range(8)
# For an open file and a user: the key of the next segment's gain, or more; the _PICKS up to which that is exact; the
# segments held; all bits set if that is any; and, in the first _HOLDERS places, the holders.
_KEY, _CHECKED, _HELD, _HOLDS, _HOLDER = range(5)
_EAGER_WIDTH = 160  # up to here, keeping every newcomer's gain exact costs less than choosing which to recompute


# Two users are interchangeable, or *twins*, if swapping them leaves the problem unchanged, as with equal rates.
#
# Twins who hold as much of a file have the same gain. Their stale gains all tie too, so lazy greedy would recompute
# every one of them after each pick, where one will do.


def find_symmetric_users(stack: Stack) -> Integers:
    """Return [realization × user] the first user who is interchangeable with each user, which may be that user itself.

    The result is empty if no users are interchangeable, or if knowing them would not save time.
    """
    rates, deadline, per_contact, _, _, _, demand, tastes = stack
    if rates.shape[1] < _FEWEST_USERS:
        return NO_TWINS
    twins = np.empty(len(rates), np.int64)
    return twins if _set_twins(rates, deadline, per_contact, demand, tastes, twins) else NO_TWINS


@inline_kernel
def bound_symmetric_users(twins: Integers, held: Integers, keys: Integers, user: int, gain: float, mask: int) -> None:
    """Lower the keys of the users who are interchangeable with `user` to its `gain`, plus a margin for rounding.

    Greedy then picks what it would have picked after recomputing all their gains. If rounding ever exceeded the margin,
    greedy would pick another interchangeable user with the same gain.
    """
    rounding = _HOLDER_ROUNDING if held[user] else _NEWCOMER_ROUNDING
    bound = (max(int(np.float64(gain).view(np.int64)), 0) + rounding) | mask
    first, amount = twins[user], held[user]
    for other in range(len(twins)):
        difference = (twins[other] ^ first) | (held[other] ^ amount)
        keys[other] = min(keys[other], (bound - other) | (-difference & _ABOVE_ALL))  # a choice would store slowly


@kernel
def _set_twins(
    rates: Floats, deadline: float, per_contact: Integers, demand: Floats, tastes: Floats, twins: Integers
) -> bool:
    """Set `twins` to each user's first interchangeable user, and return whether any two users are interchangeable."""
    users = rates.shape[1]
    found, totals = False, np.empty(users, np.int64)
    for realization in range(len(rates) // users):
        meetings, first = realization_slice(rates, realization, users), realization_slice(twins, realization, users)
        requests, preferences = (
            realization_slice(demand, realization, users),
            realization_slice(tastes, realization, users),
        )
        kinds, highest = users, 0.0
        for user in range(users):
            total = 0  # twins' rows hold the same values in another order, which a sum of their bits does not see
            for other in range(users):
                total += int(np.float64(meetings[user, other]).view(np.int64))
                highest = max(highest, meetings[user, other])
            first[user], totals[user] = user, total
            for other in range(user):
                if (
                    totals[other] == total
                    and first[other] == other
                    and requests[other] == requests[user]
                    and _have_one_taste(preferences, user, other)
                    and _can_swap(meetings, user, other)
                    and (len(per_contact) == 1 or _can_swap(per_contact, user, other))
                ):
                    first[user], kinds = other, kinds - 1
                    break
        if kinds > 1 and highest * deadline > _MOST_CONTACTS:
            for user in range(users):
                first[user] = user
        else:
            found |= kinds < users
    return found


@inline_kernel
def _have_one_taste(preferences: Floats, a: int, b: int) -> bool:
    """Return whether users a and b have the same popularity for every file."""
    file = 0
    while file < preferences.shape[1] and preferences[a, file] == preferences[b, file]:
        file += 1
    return bool(file == preferences.shape[1])


@inline_kernel
def _can_swap(pairs: Floats | Integers, a: int, b: int) -> bool:
    """Return whether swapping users a and b leaves a [user, user] matrix unchanged."""
    for other in range(len(pairs)):
        if other != a and other != b and (pairs[a, other] != pairs[b, other] or pairs[other, a] != pairs[other, b]):
            return False
    return bool(pairs[a, b] == pairs[b, a])


# Lazy greedy on dense tails.
#
# Gains only fall, so a stale gain is an upper bound, and only those on top are ever recomputed. Files are opened one at
# a time by falling weight, as late as `should_open_next_file` allows; *rank* is the place in that order.


class _State(NamedTuple):
    """The working arrays of one run of greedy."""

    tails: Floats  # [class, z, holder, lane]
    steps: Floats  # [row, segments lacking]
    own_gains: Floats | None  # as in `fill_dense`
    twins: Integers  # [user] as `find_symmetric_users` gives them, or empty
    users: Integers  # [_ROOM..., padded user]
    files: Integers  # [rank, _FILE...]
    cells: Integers  # [rank, _KEY..., padded user]
    levels: Floats  # marginal levels: from row 0 those of one file without one holder, then each open file's
    user_mask: int


@kernel
def fill_stack(
    rates: Floats,
    deadline: float,
    per_contact: Integers,
    segments: Integers,
    popularity: Floats,
    capacity: Integers,
    demand: Floats,
    tastes: Floats,
    twins: Integers,
    placements: Integers,
) -> None:
    """Fill placements [realization × user, file] for the offloading ratio of each problem of a `Stack`.

    The tables are built here rather than by `dense_tables`, because for a small problem Python would take longer to
    build them than greedy takes to run.
    """
    users, files, has_tastes = rates.shape[1], placements.shape[1], len(tastes) > 0
    width = round_up_to_simd_width(users)
    weights, audiences = np.empty(files), np.empty((files if has_tastes else 1, width))
    numbers, steps = np.empty((2, files), np.int64), np.empty((1, largest(segments) + 1))
    for file in range(files):
        numbers[0, file], numbers[1, file] = 0, file
    for lacking in range(steps.shape[1]):
        steps[0, lacking] = min(lacking, 1)
    for realization in range(len(rates) // users):
        sizes, caches = realization_slice(segments, realization, files), realization_slice(capacity, realization, users)
        mean, requests = (
            realization_slice(popularity, realization, files),
            realization_slice(demand, realization, users),
        )
        preferences = realization_slice(tastes, realization, users)
        tails = np.empty((1, tails_depth(sizes, caches), users, width))
        fill_dense_tails(realization_slice(rates, realization, users), deadline, per_contact, tails[0])
        for file in range(files):
            weights[file] = mean[file] / sizes[file]
        for row in range(len(audiences)):
            pad(requests, audiences[row])
            if has_tastes:
                set_requester_weights(audiences[row], requests, preferences, mean, row)
        tables = Tables(weights, sizes, steps, numbers[0], audiences, numbers[0], tails, numbers[1])
        placement = realization_slice(placements, realization, users)
        fill_dense(tables, len(steps) == 1, None, caches, realization_slice(twins, realization, users), placement)


@kernel
def fill_dense(
    tables: Tables, is_linear: bool, own_gains: Floats | None, capacity: Integers, twins: Integers, placement: Placement
) -> None:
    """Fill an empty placement greedily for the submodular objective of `tables`.

    `own_gains` [audience, padded user] is added to the gain of each segment that a user caches. It stands in for the
    lanes of instant 0, whose gains never change. `twins` comes from `find_symmetric_users`, and may be empty.
    """
    users, files, sizes = len(capacity), len(tables.sizes), tables.sizes
    width, file_mask = round_up_to_simd_width(users), index_mask(files)
    files_differ = len(tables.audiences) > 1 or len(tables.tails) > 1 or not is_linear
    by_user, trees = np.empty((4, width), np.int64), np.empty((2, 2 * (file_mask + 1)), np.int64)
    slots, library = _measure_room(sizes, capacity, by_user)
    ranks, longest = files if files_differ else min(files, slots + 1), largest(sizes)
    state = _State(
        tables.tails,
        tables.steps,
        own_gains,
        twins,
        by_user,
        np.empty((ranks, 8), np.int64),
        np.empty((ranks, 5, width), np.int64),
        np.empty((longest + 1 + min(library, ranks * longest) + 2 * ranks, tables.audiences.shape[1])),
        index_mask(users),
    )
    closed, tops = trees[0], trees[1][: 2 * (index_mask(ranks) + 1)]
    _set_first_keys(state, tables.audiences, users)
    _rank_files(tables.weights, closed, tops, file_mask)
    opened, last_is_held, free_row, unfilled = 0, True, longest + 1, _list_unfilled(by_user)
    while slots:
        rank, file, refresh = key_index(tops[1], file_mask), key_index(closed[1], file_mask), False
        if opened < ranks and should_open_next_file(files_differ, last_is_held, closed[1], tops[1], file_mask):
            rank, opened, last_is_held, refresh = opened, opened + 1, False, files_differ
            set_leaf(closed, file, NO_KEY)
            _open_file(state, tables, rank, file, free_row + 1, is_linear)
            free_row += sizes[file] + 2
        else:
            user = key_index(state.files[rank, _BEST], state.user_mask)
            if by_user[_ROOM, user]:  # the user may have filled its cache since its gain was computed
                _add_segment(state, rank, user)
                placement[user, tables.files[state.files[rank, _FILE]]] = state.cells[rank, _HELD, user]
                slots, last_is_held = slots - 1, last_is_held or rank == opened - 1
                refresh = width <= _EAGER_WIDTH and state.files[rank, _PICKS] > 0
                unfilled = unfilled if by_user[_ROOM, user] else _list_unfilled(by_user)
        key = _refresh_newcomers(state, rank, unfilled) if refresh else _best_key(state, rank)
        key = state.files[rank, _BEST] = _exact_best_key(state, rank, key)
        gain = tables.weights[state.files[rank, _FILE]] * key_gain(key, state.user_mask)
        set_leaf(tops, rank, pack_key(gain, rank, file_mask) if key >= 0 else NO_KEY)


@inline_kernel
def _measure_room(segments: Integers, capacity: Integers, users: Integers) -> tuple[int, int]:
    """Store each user's free space in `users`. Return the total free space, and the number of segments in the
    library.
    """
    library = slots = 0
    for file in range(len(segments)):
        library += segments[file]
    for user in range(users.shape[1]):
        users[_ROOM, user] = min(capacity[user], library) if user < len(capacity) else 0
        users[_FULL, user] = 0 if users[_ROOM, user] else NO_KEY
        slots += users[_ROOM, user]
    return slots, library


@inline_kernel
def _list_unfilled(users: Integers) -> int:
    """List the users who still have free space in the row `_UNFILLED`, and return their number."""
    count = 0
    for user in range(users.shape[1]):
        users[_UNFILLED, count] = user
        count += users[_ROOM, user] > 0
    return count


@inline_kernel
def _set_first_keys(state: _State, audiences: Floats, users: int) -> None:
    """Compute each user's gain from the first segment of a file, for use where files differ only in weight."""
    for user in range(users):
        gain = _with_own_gain(segment_gain(audiences, 0, state.tails[0], user, 0), state.own_gains, 0, user)
        state.users[_FIRST_KEY, user] = pack_key(gain, user, state.user_mask)


@inline_kernel
def _rank_files(weights: Floats, closed: Integers, tops: Integers, mask: int) -> None:
    """Initialise two tournament trees: `closed` [file] with the files' weights, and `tops` [rank] with no gains."""
    leaves = mask + 1  # all at one depth, so that the way up has no branch to mispredict
    for file in range(len(weights)):
        closed[leaves + file] = pack_key(weights[file], file, mask)
    for file in range(len(weights), leaves):
        closed[leaves + file] = NO_KEY
    for node in range(mask, 0, -1):
        closed[node] = max(closed[2 * node], closed[2 * node + 1])
    for node in range(len(tops)):
        tops[node] = NO_KEY


@inline_kernel
def _open_file(state: _State, tables: Tables, rank: int, file: int, base: int, is_linear: bool) -> None:
    """Give a file the next rank, with no holders, and with its levels from the row `base`."""
    size, row = tables.sizes[file], tables.step_rows[file]
    state.files[rank, _FILE], state.files[rank, _SIZE], state.files[rank, _BASE] = file, size, base
    state.files[rank, _HOLDERS], state.files[rank, _PICKS] = 0, 1 - size if is_linear else 0
    state.files[rank, _CLASS], state.files[rank, _STEPS] = tables.classes[file], row
    copy_row(state.levels[base - 1], tables.audiences[min(file, len(tables.audiences) - 1)])
    reset_marginal(state.levels, base, size, state.levels[base - 1], state.steps[row])
    for user in range(state.cells.shape[2]):
        state.cells[rank, _KEY, user] = state.users[_FIRST_KEY, user]
        state.cells[rank, _CHECKED, user] = state.cells[rank, _HELD, user] = 0
        state.cells[rank, _HOLDS, user] = 0


@inline_kernel
def _gain(state: _State, rank: int, row: int, tails: Floats, user: int, held: int) -> float:
    """Return the gain of a user's next segment of an open file. `row` is as in `segment_gain`."""
    gain = segment_gain(state.levels, row, tails, user, held)
    return _with_own_gain(gain, state.own_gains, state.files[rank, _FILE], user)


@inline_kernel
def _with_own_gain(gain: float, own_gains: Floats | None, file: int, user: int) -> float:
    """Return `gain` plus the user's own gain from the file. With None, the compiler removes the addition."""
    return gain if own_gains is None else gain + own_gains[min(file, len(own_gains) - 1), user]


@inline_kernel
def _best_key(state: _State, rank: int) -> int:
    """Return the highest stored key of an open file among the users with free space. The key may be out of date."""
    return largest_or(state.cells[rank, _KEY], state.users[_FULL])


@inline_kernel
def _exact_best_key(state: _State, rank: int, key: int) -> int:
    """Return an open file's best key, after recomputing stale keys from `key` on until the highest is up to date."""
    keys, checked, held = state.cells[rank, _KEY], state.cells[rank, _CHECKED], state.cells[rank, _HELD]
    tails = state.tails[state.files[rank, _CLASS]]
    picks = state.files[rank, _PICKS]
    while True:
        user = key_index(key, state.user_mask)
        if key < 0 or checked[user] >= picks or (len(keys) <= _EAGER_WIDTH and not held[user]):
            return key
        row = _levels_without(state, rank, user, held[user]) + state.files[rank, _SIZE] - held[user]
        gain = _gain(state, rank, row, tails, user, held[user])
        keys[user], checked[user] = pack_key(gain, user, state.user_mask), picks
        if len(state.twins):
            bound_symmetric_users(state.twins, held, keys, user, gain, state.user_mask)
        key = _best_key(state, rank)


@inline_kernel
def _refresh_newcomers(state: _State, rank: int, unfilled: int) -> int:
    """Recompute the gains of all users who have free space and no segment of an open file, and return its best key."""
    keys, holds = state.cells[rank, _KEY], state.cells[rank, _HOLDS]
    row, best = state.files[rank, _BASE] + state.files[rank, _SIZE], NO_KEY
    tails = state.tails[state.files[rank, _CLASS]]
    for index in range(unfilled):
        user = state.users[_UNFILLED, index] & state.user_mask
        key = pack_key(_gain(state, rank, row, tails, user, 0), user, state.user_mask)
        key ^= (key ^ keys[user]) & holds[user]  # a holder keeps its key, with no branch to mispredict
        keys[user], best = key, max(best, key)
    return best


@inline_kernel
def _levels_without(state: _State, rank: int, user: int, held: int) -> int:
    """Return the first row of an open file's levels without `user`, computing them if the user holds some of the file.

    Only the levels up to K − held are computed, because only those affect the user's next segment.
    """
    base, top = state.files[rank, _BASE], state.files[rank, _SIZE] - held
    if not held:
        return base
    reset_marginal(state.levels, 0, top, state.levels[base - 1], state.steps[state.files[rank, _STEPS]])
    tails = state.tails[state.files[rank, _CLASS]]
    for index in range(state.files[rank, _HOLDERS]):
        other = state.cells[rank, _HOLDER, index]
        if other != user:
            add_holder(state.levels, 0, top, tails, other, state.cells[rank, _HELD, other])
    return 0


@inline_kernel
def _add_segment(state: _State, rank: int, user: int) -> None:
    """Give a user one more segment of an open file, and update the file's levels and the user's next gain."""
    base, size, held = state.files[rank, _BASE], state.files[rank, _SIZE], state.cells[rank, _HELD, user]
    tails = state.tails[state.files[rank, _CLASS]]
    others = _levels_without(state, rank, user, held)
    state.cells[rank, _HELD, user] = held + 1
    state.files[rank, _PICKS] += 1
    state.users[_ROOM, user] -= 1
    state.users[_FULL, user] = 0 if state.users[_ROOM, user] else NO_KEY
    state.cells[rank, _KEY, user] = NO_KEY
    if held + 1 < size and state.users[_ROOM, user]:  # the others' levels are at hand, so compute the next gain
        gain = _gain(state, rank, others + size - held - 1, tails, user, held + 1)
        state.cells[rank, _KEY, user] = pack_key(gain, user, state.user_mask)
        state.cells[rank, _CHECKED, user] = max(state.files[rank, _PICKS], 0)
    for level in range(size, held, -1):
        add_step(state.levels, base + level, others + level - held, tails, user, held)
    if not held:
        state.cells[rank, _HOLDER, state.files[rank, _HOLDERS]] = user
        state.files[rank, _HOLDERS] += 1
        state.cells[rank, _HOLDS, user] = -1
