"""Lazy greedy on dense tails.

Gains only fall, so a stale gain is an upper bound, and only the one on top is ever recomputed. Among files that nobody
holds only the one of highest p/K can win, so files are opened one at a time, and numbered by that rank.
"""

import numpy as np

from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, add_step, reset_missing, segment_gain
from mobicache.model.tails import fill_dense_tails, largest, tails_depth
from mobicache.placement.keys import NO_KEY, gain_of, index_mask, index_of, pack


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
    for realization in range(len(rates)):
        sizes = segments[realization]
        tails = np.empty((tails_depth(sizes, capacity), len(capacity), len(demand)))
        fill_dense_tails(rates[realization], deadline, per_contact, tails)
        _greedy(tails, popularity, sizes, capacity, demand, placements[realization])


@kernel
def _greedy(tails, popularity, segments, capacity, demand, placement):
    users, width, files = len(capacity), len(demand), len(segments)
    user_mask, file_mask = index_mask(users), index_mask(files)
    closed = np.empty(files, np.int64)
    library = 0
    for file in range(files):
        closed[file] = pack(popularity[file] / segments[file], file, file_mask)
        library += segments[file]
    room, full, first_keys = np.empty(width, np.int64), np.empty(width, np.int64), np.empty(width, np.int64)
    slots = 0
    for user in range(width):
        room[user] = min(capacity[user], library) if user < users else 0
        full[user] = 0 if room[user] else NO_KEY
        slots += room[user]
    ranks, longest = min(files, slots + 1), largest(segments)
    levels = np.empty((min(library, ranks * longest) + ranks + longest + 1, width))
    reset_missing(levels, 0, 1, demand)
    for user in range(width):
        first_keys[user] = pack(segment_gain(levels, 1, tails, user, 0), user, user_mask) if user < users else NO_KEY
    keys = np.empty((ranks, width), np.int64)
    seen = np.empty((ranks, width), np.int64)
    holders = np.empty((ranks, width), np.int64)
    info = np.empty((ranks, 4), np.int64)
    weights = np.empty(ranks)
    tops = np.empty(ranks + 8, np.int64)
    tops[:] = NO_KEY
    opened, next_base = 0, longest + 1
    need = True
    owner = -1
    while slots:
        if need and opened < ranks:
            file = index_of(largest(closed), file_mask)
            closed[file] = NO_KEY
            info[opened, 0], info[opened, 1], info[opened, 2], info[opened, 3] = file, next_base, 0, 0
            weights[opened] = popularity[file] / segments[file]
            reset_missing(levels, next_base, segments[file], demand)
            next_base += segments[file] + 1
            for user in range(width):
                keys[opened, user] = first_keys[user]
                seen[opened, user] = 0
            tops[opened] = pack(weights[opened] * gain_of(_best(keys, opened, full), user_mask), opened, file_mask)
            opened += 1
        need = False
        top = NO_KEY
        for rank in range((opened + 7) // 8 * 8):
            top = max(top, tops[rank])
        rank = index_of(top, file_mask)
        key = _best(keys, rank, full)
        now = _top(key, weights[rank], rank, user_mask, file_mask)
        if now < top:
            tops[rank] = now
            continue
        user = index_of(key, user_mask)
        file, base, count, version = info[rank, 0], info[rank, 1], info[rank, 2], info[rank, 3]
        size, held = segments[file], placement[user, file]
        source = base
        if held:
            source = 0
            if owner != rank * width + user:
                owner = rank * width + user
                reset_missing(levels, 0, size - held, demand)
                for index in range(count):
                    other = holders[rank, index]
                    if other != user:
                        add_holder(levels, 0, size - held, tails, other, placement[other, file])
        if seen[rank, user] != version:
            seen[rank, user] = version
            keys[rank, user] = min(
                key, pack(segment_gain(levels, source + size - held, tails, user, held), user, user_mask)
            )
        else:
            placement[user, file] = held + 1
            room[user] -= 1
            slots -= 1
            if room[user] == 0:
                full[user] = NO_KEY
            if held + 1 < size and room[user]:
                keys[rank, user] = pack(
                    segment_gain(levels, source + size - held - 1, tails, user, held + 1), user, user_mask
                )
            else:
                keys[rank, user] = NO_KEY
            info[rank, 3] = seen[rank, user] = version + 1
            if held:
                for level in range(held + 1, size + 1):
                    add_step(levels, base + level, level - held, tails, user, held)
            else:
                add_holder(levels, base, size, tails, user, 1)
                holders[rank, count] = user
                info[rank, 2] = count + 1
                owner = -1
                need = count == 0
        tops[rank] = _top(_best(keys, rank, full), weights[rank], rank, user_mask, file_mask)


@inline_kernel
def _top(key, weight, rank, user_mask, file_mask):
    return pack(weight * gain_of(key, user_mask), rank, file_mask) if key >= 0 else NO_KEY


@inline_kernel
def _best(keys, rank, full):
    best = NO_KEY
    for user in range(len(full)):
        best = max(best, keys[rank, user] | full[user])
    return best
