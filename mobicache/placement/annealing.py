"""Simulated annealing for `refined`. A move replaces one cached segment, or exchanges segments between two users.

Best responses cannot make an exchange, because each half of it is a loss. Where users' rates are much alike, exchanges
are most of what separates a fixed point of best responses from the optimum.

Nearly every move is rejected, so a move's effect is computed from tables stored for each cached segment, in at most two
scalar products. Only an accepted move convolves its two files again.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mobicache.base.kernels import inline_kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import (
    add_holder,
    add_step,
    copy_levels,
    join_levels,
    reset_unweighted,
    segment_gain,
)
from mobicache.placement.best_response import Workspace, file_score, reset_file_levels
from mobicache.placement.majorant import steepest_slopes
from mobicache.placement.shortlist import Shortlist

# The first and last temperature, as shares of the mean value of a cached segment. They are divided by √users, because
# with more users a move changes less.
_HOT, _COLD = 0.125, 0.0135
# Without submodularity a good move may need several bad ones before it, so the restarts begin this many times hotter
# in turn, and end a little hotter too.
_NON_SUBMODULAR_HOT, _NON_SUBMODULAR_COLD = (4, 16, 8, 32), 3
_FEW_USERS = 45  # smaller networks cool down to the same last temperature as one of this size
_EXCHANGE_SHARE = 0.6
_MOVES_FOR_EACH_SLOT, _MOST_MOVES = 2400, 20_000_000
_SPARE_FILES = 3  # how far beyond the last cached file a move may reach
_MOVES_AT_A_TIME = 2**17


class _Slots(NamedTuple):
    """The state of annealing. Slot s is one place in the cache of users[s], and holds a segment of the file
    ranks[s].
    """

    ranks: Integers  # [slot]
    users: Integers  # [slot] in rising order
    first: Integers  # [user] its first slot
    last_slot: Integers  # [rank, user] the slot that stands for the user's last segment of the file
    loss: Floats  # [slot] what the placement's value loses without that segment
    missing: Floats  # [slot, then rank; padded requester] the top missing level without the segment; of a whole file
    candidates: Integers  # [audience, place] the files that a move may give a user, the best first
    levels: Floats  # [row, padded requester] scratch


def anneal(short: Shortlist, work: Workspace, held: Integers, score: float, restart: int, rng: Generator) -> None:
    """Run simulated annealing on the placement `held` [rank, user], in place.

    The placement's `score` sets the temperature. `restart` counts the earlier runs on this problem.
    """
    count = int(held.sum())
    if count and score > 0:
        slots = _slots(short, held)
        moves = min(_MOVES_FOR_EACH_SLOT * count, _MOST_MOVES)
        hot, cold = _HOT / math.sqrt(held.shape[1]), _COLD / math.sqrt(max(held.shape[1], _FEW_USERS))
        if not short.is_submodular:
            hot, cold = hot * _NON_SUBMODULAR_HOT[restart % len(_NON_SUBMODULAR_HOT)], cold * _NON_SUBMODULAR_COLD
        temperature, cooling = hot * score / count, (cold / hot) ** (1 / moves)
        for done in range(0, moves, _MOVES_AT_A_TIME):
            draws = rng.integers(2**63, size=min(moves - done, _MOVES_AT_A_TIME))
            _anneal(short, work, held, slots, draws, done, temperature * cooling**done, cooling)


def annealing_rows(users: int, slots: int, files: int, longest: int) -> int:
    """Return how many rows of numbers `anneal` allocates, so that a caller can check the memory beforehand."""
    return slots + files + (users + 3) * (longest + 1)


def _slots(short: Shortlist, held: Integers) -> _Slots:
    """Allocate the annealing state for the placement `held` [rank, user], with one slot for each cached segment."""
    users, ranks = (np.repeat(index, held.T[held.T > 0]) for index in np.nonzero(held.T))
    count, (files, user_count) = len(ranks), held.shape
    rows = np.empty((annealing_rows(user_count, count, files, short.sizes.max()), short.audiences.shape[1]))
    first, candidates = np.searchsorted(users, np.arange(user_count)), _candidate_ranks(short, ranks, users)
    missing, levels = rows[: count + files], rows[count + files :]
    return _Slots(ranks, users, first, np.empty_like(held), np.empty(count), missing, candidates, levels)


def _candidate_ranks(short: Shortlist, ranks: Integers, users: Integers) -> Integers:
    """Return [user or 1, place] the files that a move may put into a user's cache, by the most that a segment can gain.

    The lists end a few places after the lowest place that any user has cached from its own list.
    """
    merits = short.weights * steepest_slopes(short.steps, short.step_rows, short.sizes)
    if len(short.audiences) == len(short.tails) == 1:
        order = np.argsort(-merits, kind="stable")
        return order[None, : np.argsort(order)[ranks].max() + 1 + _SPARE_FILES].copy()
    gains = np.empty((len(short.room), len(merits)))
    for deadline_class, tails in enumerate(short.tails):
        members = np.flatnonzero(short.classes == deadline_class)
        audiences = short.audiences[members % len(short.audiences)]
        gains[:, members] = merits[members] * np.einsum("ji,fi->jf", tails[0], audiences)
    furthest = np.count_nonzero(gains[users] > gains[users, ranks, None], axis=1).max()
    return np.argsort(-gains, axis=1, kind="stable")[:, : furthest + 1 + _SPARE_FILES].copy()


@no_alloc_kernel
def _anneal(
    short: Shortlist, work: Workspace, held: Integers, slots: _Slots,
    draws: Integers, done: int, temperature: float, cooling: float,
) -> None:  # fmt: skip
    """Try one annealing move for each random number in `draws`, visiting the cache slots in turn.

    `done` counts the moves of earlier calls. The bits of a draw give the move's kind, its target, and the uniform
    number of the Metropolis acceptance test.
    """
    ranks, users, _, last_slot, loss, missing, candidates, _ = slots
    sizes, weights, tails, first_tails = short.sizes, short.weights, work.tails, work.first_tails
    for rank in range(0 if done else len(held)):
        _refresh_file(short, work, held, slots, rank)
    slot = done % len(ranks)
    for draw in draws:
        temperature *= cooling
        slot = slot + 1 if slot + 1 < len(ranks) else 0
        kind, uniform, target = draw & 0xFF, draw >> 8 & 0xFFFFFF, draw >> 32
        old, user = ranks[slot], users[slot]
        exchanges = int(kind < 256 * _EXCHANGE_SHARE)
        other = target * len(ranks) >> 31
        partner = users[other]
        new = (
            ranks[other]
            if exchanges
            else candidates[min(user, len(candidates) - 1), target * candidates.shape[1] >> 31]
        )
        if old == new or held[new, user] == sizes[new]:
            continue
        if exchanges and (user == partner or held[old, partner] == sizes[old]):
            continue
        # The top level gives the exact gain of a new holder's segment. It overestimates that of a holder's further
        # segment, which arrives only after the earlier ones, and so when less is missing.
        old_row, new_row = last_slot[old, user], last_slot[new, partner] if exchanges else len(ranks) + new
        change = (
            weights[new] * segment_gain(missing, new_row, tails, user, first_tails[new] + held[new, user])
            - loss[old_row]
        )
        if exchanges:
            change += (
                weights[old] * segment_gain(missing, old_row, tails, partner, first_tails[old] + held[old, partner])
                - loss[new_row]
            )
        if not short.is_submodular and held[new, user] + exchanges * held[old, partner] > 0:
            change = np.inf  # a further segment may also gain more than a first, so only the exact gain can reject
        if change < -8 * temperature:  # accepted once in 3,000 times, so skip it and save the logarithm
            continue
        threshold = temperature * math.log((uniform + 1) / 2**24)
        if change > threshold and _try_move(short, work, held, old, new, user, partner, exchanges, threshold):
            ranks[slot] = new
            if exchanges:
                ranks[other] = old
            _refresh_file(short, work, held, slots, old)
            _refresh_file(short, work, held, slots, new)


@no_alloc_kernel
def _try_move(
    short: Shortlist, work: Workspace, held: Integers,
    old: int, new: int, user: int, partner: int, exchanges: int, threshold: float,
) -> bool:  # fmt: skip
    """Apply an annealing move to `held` and return True, unless its exact gain is at most `threshold`.

    The exact gain is computed only where the caller's figure was an estimate.
    """
    is_estimate = held[new, user] + exchanges * held[old, partner] > 0
    before = file_score(short, work, held, old) + file_score(short, work, held, new) if is_estimate else 0.0
    _apply_move(held, old, new, user, partner, exchanges)
    if is_estimate and file_score(short, work, held, old) + file_score(short, work, held, new) - before <= threshold:
        _apply_move(held, new, old, user, partner, exchanges)
        return False
    return True


@inline_kernel
def _apply_move(held: Integers, old: int, new: int, user: int, partner: int, exchanges: int) -> None:
    """Replace one of `user`'s segments of file `old` by one of `new`. If `exchanges` is 1, `partner` does the
    reverse.
    """
    held[old, user] -= 1
    held[new, user] += 1
    held[old, partner] += exchanges
    held[new, partner] -= exchanges


@no_alloc_kernel
def _refresh_file(short: Shortlist, work: Workspace, held: Integers, slots: _Slots, rank: int) -> None:
    """Recompute the annealing tables of one file: for each holder, the loss and the missing level without its last
    segment.

    The convolution without a holder joins that of the holders before it (kept on a stack) with that of those after it.
    """
    levels, tails, size, count = slots.levels, short.tails[short.classes[rank]], short.sizes[rank], 0
    for user in range(held.shape[1]):
        work.holders[count] = user
        count += held[rank, user] > 0
    after, stack = size + 1, 2 * (size + 1)
    reset_file_levels(short, levels, stack, rank)
    for index in range(count):
        copy_levels(levels, stack, stack + size + 1, size)
        stack += size + 1
        add_holder(levels, stack, size, tails, work.holders[index], held[rank, work.holders[index]])
    _copy_level(levels, stack + size, slots.missing, len(slots.ranks) + rank)
    reset_unweighted(levels, after, size)
    for index in range(count - 1, -1, -1):
        user = work.holders[index]
        slot, fewer = slots.first[user], held[rank, user] - 1
        while slots.ranks[slot] != rank:
            slot += 1
        stack -= size + 1
        join_levels(levels, after, stack, size - fewer, size)
        slots.last_slot[rank, user] = slot
        slots.loss[slot] = short.weights[rank] * segment_gain(levels, size - fewer, tails, user, fewer)
        for z in range(fewer):
            add_step(levels, size, size - z, tails, user, z)
        _copy_level(levels, size, slots.missing, slot)
        if index:
            add_holder(levels, after, size, tails, user, fewer + 1)


@inline_kernel
def _copy_level(levels: Floats, row: int, missing: Floats, place: int) -> None:
    """Copy row `row` of `levels` to row `place` of `missing`."""
    for requester in range(levels.shape[1]):
        missing[place, requester] = levels[row, requester]
