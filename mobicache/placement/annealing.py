"""Simulated annealing over single segments and exchanges between two users.

Best responses cannot make an exchange, because each half of it is a loss. Where users' rates are much alike, exchanges
are most of what separates their fixed points from the optimum.
"""

import math

import numpy as np
from numpy.random import Generator

from mobicache.base.kernels import borrowing_kernel, borrowing_step
from mobicache.model.arrays import Floats, Integers
from mobicache.placement.best_response import Workspace, file_ratio
from mobicache.placement.shortlist import Shortlist

_HOT, _COLD = 0.05, 0.002  # temperatures, as shares of the mean worth of a cached segment
_EXCHANGE_SHARE = 0.6
_MOVES_FOR_EACH_SLOT, _MOST_MOVES = 300, 2_000_000
_SPARE_FILES = 3  # how far beyond the last cached file a move may reach


def anneal(short: Shortlist, work: Workspace, held: Integers, ratio: float, rng: Generator) -> None:
    """Try random changes to held [rank, user], whose ratio is `ratio`, while cooling."""
    ranks, users = (np.repeat(index, held[held > 0]) for index in np.nonzero(held))
    if len(ranks) and ratio > 0:
        reach = min(len(held), ranks.max() + 1 + _SPARE_FILES)
        moves = min(_MOVES_FOR_EACH_SLOT * len(ranks), _MOST_MOVES)
        temperature, cooling = _HOT * ratio / len(ranks), (_COLD / _HOT) ** (1 / moves)
        _anneal(short, work, held, ranks, users, np.empty(reach), rng.random((moves, 4)), temperature, cooling)


@borrowing_kernel
def _anneal(
    short: Shortlist,
    work: Workspace,
    held: Integers,
    ranks: Integers,
    users: Integers,
    worth: Floats,
    draws: Floats,
    temperature: float,
    cooling: float,
) -> None:
    """Slot s is in the cache of users[s] and holds a segment of ranks[s]. `worth` is each file's part of the ratio."""
    for rank in range(len(worth)):
        worth[rank] = file_ratio(short, work, held, rank)
    for move in range(len(draws)):
        temperature *= cooling
        slot, other = int(draws[move, 0] * len(ranks)), int(draws[move, 1] * len(ranks))
        exchanges = int(draws[move, 2] < _EXCHANGE_SHARE)
        old, new = ranks[slot], ranks[other] if exchanges else int(draws[move, 1] * len(worth))
        user, partner = users[slot], users[other]
        if old == new or held[new, user] == short.sizes[new]:
            continue
        if exchanges and (user == partner or held[old, partner] == short.sizes[old]):
            continue
        _move(held, old, new, user, partner, exchanges)
        old_worth, new_worth = file_ratio(short, work, held, old), file_ratio(short, work, held, new)
        if old_worth + new_worth - worth[old] - worth[new] > temperature * math.log(1 - draws[move, 3]):
            worth[old], worth[new], ranks[slot] = old_worth, new_worth, new
            if exchanges:
                ranks[other] = old
        else:
            _move(held, new, old, user, partner, exchanges)


@borrowing_step
def _move(held: Integers, old: int, new: int, user: int, partner: int, exchanges: int) -> None:
    """`user` turns a segment of `old` into one of `new`; if `exchanges` is 1, `partner` does the reverse."""
    held[old, user] -= 1
    held[new, user] += 1
    held[old, partner] += exchanges
    held[new, partner] -= exchanges
