"""Simulated annealing over single segments and exchanges between two users.

Best responses cannot make an exchange, because each half of it is a loss. Where users' rates are much alike, exchanges
are most of what separates their fixed points from the optimum.

Nearly every move is rejected, so a move is priced from what is known of each cached segment, in at most two scalar
products. Only a move that passes convolves its two files again.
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
    reset_missing,
    reset_unweighted,
    segment_gain,
)
from mobicache.placement.best_response import Workspace, file_ratio
from mobicache.placement.shortlist import Shortlist, requester_weights_row

# Temperatures, as shares of the mean worth of a cached segment over √users: with more users, caches differ less.
_HOT, _COLD = 0.125, 0.0135
_FEW_USERS = 45  # with fewer, cooling still goes as far as with so many
_EXCHANGE_SHARE = 0.6
_MOVES_FOR_EACH_SLOT, _MOST_MOVES = 2400, 20_000_000
_SPARE_FILES = 3  # how far beyond the last cached file a move may reach
_MOVES_AT_A_TIME = 2**17


class _Slots(NamedTuple):
    """Slot s is in the cache of users[s] and holds a segment of ranks[s]."""

    ranks: Integers  # [slot]
    users: Integers  # [slot] in rising order
    first: Integers  # [user] its first slot
    spokesman: Integers  # [rank, user] the slot that stands for the user's last segment of the file
    loss: Floats  # [slot] what the ratio loses without that segment
    unmet: Floats  # [slot, then rank; padded requester] the top missing level without that segment, then with all
    choices: Integers  # [audience, place] the ranks that a user may turn to, its best first
    levels: Floats  # [row, padded requester] scratch


def anneal(short: Shortlist, work: Workspace, held: Integers, ratio: float, rng: Generator) -> None:
    """Try random changes to held [rank, user], whose ratio is `ratio`, while cooling."""
    count = int(held.sum())
    if count and ratio > 0:
        slots = _slots(short, held)
        moves = min(_MOVES_FOR_EACH_SLOT * count, _MOST_MOVES)
        hot, cold = _HOT / math.sqrt(held.shape[1]), _COLD / math.sqrt(max(held.shape[1], _FEW_USERS))
        temperature, cooling = hot * ratio / count, (cold / hot) ** (1 / moves)
        for done in range(0, moves, _MOVES_AT_A_TIME):
            draws = rng.integers(2**63, size=min(moves - done, _MOVES_AT_A_TIME))
            _anneal(short, work, held, slots, draws, done, temperature * cooling**done, cooling)


def annealing_rows(users: int, slots: int, files: int, longest: int) -> int:
    """The rows of requesters that `anneal` keeps."""
    return slots + files + (users + 3) * (longest + 1)


def _slots(short: Shortlist, held: Integers) -> _Slots:
    users, ranks = (np.repeat(index, held.T[held.T > 0]) for index in np.nonzero(held.T))
    count, (files, everyone) = len(ranks), held.shape
    rows = np.empty((annealing_rows(everyone, count, files, short.sizes.max()), short.tails.shape[2]))
    first, choices = np.searchsorted(users, np.arange(everyone)), _choices(short, ranks, users)
    unmet, levels = rows[: count + files], rows[count + files :]
    return _Slots(ranks, users, first, np.empty_like(held), np.empty(count), unmet, choices, levels)


def _choices(short: Shortlist, ranks: Integers, users: Integers) -> Integers:
    """Each user's files by falling first gain, a few further than any user has gone down its own list."""
    if len(short.audiences) == 1:
        return np.arange(min(len(short.files), ranks.max() + 1 + _SPARE_FILES))[None]
    gains = short.weights * np.einsum("ji,fi->jf", short.tails[0], short.audiences)
    furthest = np.count_nonzero(gains[users] > gains[users, ranks, None], axis=1).max()
    return np.argsort(-gains, axis=1, kind="stable")[:, : furthest + 1 + _SPARE_FILES].copy()


@no_alloc_kernel
def _anneal(
    short: Shortlist, work: Workspace, held: Integers, slots: _Slots,
    draws: Integers, done: int, temperature: float, cooling: float,
) -> None:  # fmt: skip
    """The slots take turns, after `done` moves. The bits of one draw give a move's kind, its target and its luck."""
    ranks, users, _, spokesman, loss, unmet, choices, _ = slots
    sizes, weights, tails = short.sizes, short.weights, short.tails
    for rank in range(0 if done else len(held)):
        _survey(short, work, held, slots, rank)
    slot = done % len(ranks)
    for draw in draws:
        temperature *= cooling
        slot = slot + 1 if slot + 1 < len(ranks) else 0
        kind, luck, target = draw & 0xFF, draw >> 8 & 0xFFFFFF, draw >> 32
        old, user = ranks[slot], users[slot]
        exchanges = int(kind < 256 * _EXCHANGE_SHARE)
        other = target * len(ranks) >> 31
        partner = users[other]
        new = ranks[other] if exchanges else choices[min(user, len(choices) - 1), target * choices.shape[1] >> 31]
        if old == new or held[new, user] == sizes[new]:
            continue
        if exchanges and (user == partner or held[old, partner] == sizes[old]):
            continue
        # The top level prices a newcomer's segment exactly. It overprices a holder's next one, which arrives only when
        # the earlier ones do, and so when less is missing.
        ours, theirs = spokesman[old, user], spokesman[new, partner] if exchanges else len(ranks) + new
        change = weights[new] * segment_gain(unmet, theirs, tails, user, held[new, user]) - loss[ours]
        if exchanges:
            change += weights[old] * segment_gain(unmet, ours, tails, partner, held[old, partner]) - loss[theirs]
        if change < -8 * temperature:  # one chance in 3,000 is not worth a logarithm
            continue
        least = temperature * math.log((luck + 1) / 2**24)
        if change > least and _try(short, work, held, old, new, user, partner, exchanges, least):
            ranks[slot] = new
            if exchanges:
                ranks[other] = old
            _survey(short, work, held, slots, old)
            _survey(short, work, held, slots, new)


@no_alloc_kernel
def _try(
    short: Shortlist, work: Workspace, held: Integers,
    old: int, new: int, user: int, partner: int, exchanges: int, least: float,
) -> bool:  # fmt: skip
    """Make a move, unless it was overpriced and truly adds no more than `least`."""
    in_doubt = held[new, user] + exchanges * held[old, partner] > 0
    before = file_ratio(short, work, held, old) + file_ratio(short, work, held, new) if in_doubt else 0.0
    _move(held, old, new, user, partner, exchanges)
    if in_doubt and file_ratio(short, work, held, old) + file_ratio(short, work, held, new) - before <= least:
        _move(held, new, old, user, partner, exchanges)
        return False
    return True


@inline_kernel
def _move(held: Integers, old: int, new: int, user: int, partner: int, exchanges: int) -> None:
    """`user` turns a segment of `old` into one of `new`; if `exchanges` is 1, `partner` does the reverse."""
    held[old, user] -= 1
    held[new, user] += 1
    held[old, partner] += exchanges
    held[new, partner] -= exchanges


@no_alloc_kernel
def _survey(short: Shortlist, work: Workspace, held: Integers, slots: _Slots, rank: int) -> None:
    """Renew what is known of a file. Those before a holder come from a stack, and are joined with those after it."""
    levels, tails, size, count = slots.levels, short.tails, short.sizes[rank], 0
    for user in range(held.shape[1]):
        work.holders[count] = user
        count += held[rank, user] > 0
    after, stack = size + 1, 2 * (size + 1)
    reset_missing(levels, stack, size, short.audiences[requester_weights_row(short.audiences, rank)])
    for index in range(count):
        copy_levels(levels, stack, stack + size + 1, size)
        stack += size + 1
        add_holder(levels, stack, size, tails, work.holders[index], held[rank, work.holders[index]])
    _keep(levels, stack + size, slots.unmet, len(slots.ranks) + rank)
    reset_unweighted(levels, after, size)
    for index in range(count - 1, -1, -1):
        user = work.holders[index]
        slot, fewer = slots.first[user], held[rank, user] - 1
        while slots.ranks[slot] != rank:
            slot += 1
        stack -= size + 1
        join_levels(levels, after, stack, size - fewer, size)
        slots.spokesman[rank, user] = slot
        slots.loss[slot] = short.weights[rank] * segment_gain(levels, size - fewer, tails, user, fewer)
        for z in range(fewer):
            add_step(levels, size, size - z, tails, user, z)
        _keep(levels, size, slots.unmet, slot)
        if index:
            add_holder(levels, after, size, tails, user, fewer + 1)


@inline_kernel
def _keep(levels: Floats, row: int, unmet: Floats, place: int) -> None:
    for requester in range(levels.shape[1]):
        unmet[place, requester] = levels[row, requester]
