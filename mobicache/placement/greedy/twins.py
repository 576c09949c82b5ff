"""Users whom nothing tells apart: swapping two *twins* leaves the problem as it was. Equal rates make everyone twins.

Twins who hold as much of a file have the same gain. Their stale gains all tie too, so lazy greedy would recompute every
one of them after each pick, where one will do.
"""

import numpy as np

from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.stack import Stack, realization_slice

_FEWEST_USERS = 33  # with fewer, a key keeps so many bits that rounding alone tells twins apart
_HOLDER_ROUNDING, _NEWCOMER_ROUNDING = 16, 6  # how far twins' computed gains differ, in units of the last place
# A likelier contact nearly cancels a level, and the order of unlike holders then shows in more than those last places.
_MOST_CONTACTS = 1.0
_ABOVE_ALL = 2**62  # the bits of 2.0; no gain is above 1
_NO_TWINS = np.empty(0, np.int64)


def find_symmetric_users(stack: Stack) -> Integers:
    """[realization × user] each user's first twin, which may be itself; empty if there are none worth knowing."""
    rates, deadline, per_contact, _, _, _, demand, tastes = stack
    if rates.shape[1] < _FEWEST_USERS:
        return _NO_TWINS
    twins = np.empty(len(rates), np.int64)
    return twins if _set_twins(rates, deadline, per_contact, demand, tastes, twins) else _NO_TWINS


@inline_kernel
def bound_symmetric_users(twins: Integers, held: Integers, keys: Integers, user: int, gain: float, mask: int) -> None:
    """Lower the keys of the user's twins to its `gain`, plus what rounding could add in their place.

    So greedy picks what it would have picked by recomputing them all. Were rounding ever to add more, it would pick
    another twin of the same gain.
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
    """Returns whether any user has a twin."""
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
    file = 0
    while file < preferences.shape[1] and preferences[a, file] == preferences[b, file]:
        file += 1
    return bool(file == preferences.shape[1])


@inline_kernel
def _can_swap(pairs: Floats | Integers, a: int, b: int) -> bool:
    for other in range(len(pairs)):
        if other != a and other != b and (pairs[a, other] != pairs[b, other] or pairs[other, a] != pairs[other, b]):
            return False
    return bool(pairs[a, b] == pairs[b, a])
