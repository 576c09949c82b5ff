"""Let each user in turn choose its best cache under its upload budget, given the other caches.

A user's cache is worth `own + coverage(load) × helping`. Here `own` is what it adds for the user's own requests,
`helping` is what it adds for the others while the user still serves, and `load` is what it then sends. Each holder has
a *price*: the score that is lost because one more upload uses up its budget sooner. `own` and `helping` include the
price of the uploads that they spare the other holders.
"""

import numpy as np

from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.budgets import coverage, displaced_share
from mobicache.placement.balanced.fluid import (
    Caches,
    FluidModel,
    Offers,
    claim,
    gather_offers,
    request_share,
    utility_and_collected,
)

OWN, HELPING, LOAD = range(3)
_COVERAGE_FACTORS = (0.6, 1.0, 1.6)  # the coverages for which a cache is tried, as multiples of the present one
_PRICE_FACTORS = (0.0, 0.3, 0.55, 0.75, 0.9, 1.0, 1.2)  # the prices tried, as multiples of the mean gain of an upload
TRIALS = len(_COVERAGE_FACTORS) * len(_PRICE_FACTORS)
_ROUNDING = 1e-9


@kernel
def respond_in_turn(
    model: FluidModel, caches: Caches, offers: Offers, room: Integers, serving: Floats, prices: Floats, moves: bool
) -> int:
    """Update each user's cache, share of time `serving` and price in turn, and return how many caches changed.

    If `moves` is False, the caches stay as they are.
    """
    files, changed = len(model.sizes), 0
    values = np.zeros((3, files, model.tails.shape[1] + 1))
    trial, rates, counts = np.zeros(files, np.int64), np.zeros(files), np.zeros(files, np.int64)
    for user in range(len(room)):
        if room[user] == 0:
            continue
        _fill_values(model, caches, offers, user, serving, prices, values)
        budget, requests, is_changed = model.budgets[user], model.requests[user], False
        own, helping, load = _totals(values, caches.held[user])
        covered, mean_gain = coverage(load * requests, budget), max(helping, 0.0) / max(load, 1e-300)
        best = own + covered * helping
        for coverage_factor in _COVERAGE_FACTORS:
            for price_factor in _PRICE_FACTORS:
                if not moves:
                    break
                weight, price = min(covered * coverage_factor, 1.0), price_factor * mean_gain
                _fill_cache(values, model.sizes, weight, price, room[user], trial, rates, counts)
                own, helping, load = _totals(values, trial)
                value = own + coverage(load * requests, budget) * helping
                if value > best + _ROUNDING * abs(best):
                    best, is_changed = value, True
                    _store_cache(caches, user, trial)
        changed += is_changed
        own, helping, load = _totals(values, caches.held[user])
        serving[user] = coverage(load * requests, budget)
        prices[user] = upload_price(model, user, helping, load)
    return changed


@kernel
def _fill_values(
    model: FluidModel, caches: Caches, offers: Offers, user: int, serving: Floats, prices: Floats, values: Floats
) -> None:
    """Set `values` [kind, rank, n] to the own gain, the helping gain and the load if the user caches n segments."""
    values.fill(0.0)
    for link in range(model.starts[user], model.starts[user + 1]):
        within = serving_share(model, serving, link)
        if within > 0:
            gather_offers(model, caches, offers, model.lanes[link], user, serving, within, prices)
            for rank in range(len(model.sizes)):
                add_values(model, caches.held, offers, link, rank, values, rank)


@inline_kernel
def serving_share(model: FluidModel, serving: Floats, link: int) -> float:
    """Return the share of a period during which a link serves requests. The own cache needs no budget."""
    holder, requester = model.holders[link], model.lanes[link] % len(serving)
    if model.demand[requester] == 0:
        return 0.0
    return 1.0 if requester == holder else float(serving[holder])


@inline_kernel
def add_values(
    model: FluidModel, placement: Integers, offers: Offers, link: int, rank: int, values: Floats, row: int
) -> None:
    """Add to `values[:, row, n]` what n segments of a file at the link's holder do for the link's requester.

    `offers` must be those of the requester's other holders.
    """
    copy, requester = model.lanes[link] // len(placement), model.lanes[link] % len(placement)
    is_own, is_counted, at_least = requester == model.holders[link], copy == model.deadline_copy, offers.at_least
    size, share, claims = model.sizes[rank], request_share(model, requester, rank), offers.claims[rank]
    price = offers.priced_claims[rank] / claims if is_counted and claims > 0 else 0.0
    own = 0 if is_own else placement[requester, rank]
    utility, collected = utility_and_collected(model, offers, rank, own)
    gain, more, offered = 0.0, 0.0, 0.0
    for held in range(1, min(size + 1, values.shape[2])):
        if is_own:
            raised, left = utility_and_collected(model, offers, rank, held)
            values[OWN, row, held] += share * (model.shares[copy] * (raised - utility) + price * (collected - left))
            continue
        tail = model.tails[model.classes[rank], held - 1, link]
        for level in range(held, size - own + 1):
            change = tail * (at_least[rank, level - held] - at_least[rank, level - held + 1])
            gain += change * model.steps[rank, size - own - level + 1]
            more += change
        offered += tail
        sent = 0.0
        if is_counted and offered > 0:
            claimed = claim(model, link, rank, offered)
            sent = max(min((collected + more) * claimed / (claimed + claims), offered), more)
        spared = price * (sent - more)
        values[HELPING, row, held] += share * (model.shares[copy] * model.worth[rank] * gain + spared)
        values[LOAD, row, held] += share * sent


@inline_kernel
def upload_price(model: FluidModel, holder: int, helping: float, load: float) -> float:
    """Return the score that one more upload of the holder displaces, given its helping gain and its load a request."""
    share = displaced_share(load * model.requests[holder], model.budgets[holder])
    return share * max(helping, 0.0) / max(load, 1e-300)


@kernel
def _totals(values: Floats, held: Integers) -> tuple[float, float, float]:
    """Return the own gain, the helping gain and the load of the cache `held` [rank]."""
    own, helping, load = 0.0, 0.0, 0.0
    for rank in range(len(held)):
        own += values[OWN, rank, held[rank]]
        helping += values[HELPING, rank, held[rank]]
        load += values[LOAD, rank, held[rank]]
    return own, helping, load


@kernel
def _fill_cache(
    values: Floats,
    sizes: Integers,
    weight: float,
    price: float,
    room: int,
    held: Integers,
    rates: Floats,
    counts: Integers,
) -> None:
    """Fill `held` greedily for `own + weight × (helping − price × load)`. `rates` and `counts` are scratch.

    Each step adds the run of one file's segments with the highest mean gain, since the last segment may gain most.
    """
    held.fill(0)
    counts.fill(room + 1)
    while room > 0:
        chosen = 0
        for rank in range(len(held)):
            if counts[rank] > room:
                rates[rank], counts[rank], now = -np.inf, 0, held[rank]
                for then in range(now + 1, min(sizes[rank], now + room) + 1):
                    helping = values[HELPING, rank, then] - values[HELPING, rank, now]
                    helping -= price * (values[LOAD, rank, then] - values[LOAD, rank, now])
                    rate = (values[OWN, rank, then] - values[OWN, rank, now] + weight * helping) / (then - now)
                    if rate > rates[rank]:
                        rates[rank], counts[rank] = rate, then - now
            if rates[rank] > rates[chosen]:
                chosen = rank
        if rates[chosen] < 0:
            return
        held[chosen] += counts[chosen]
        room -= counts[chosen]
        counts[chosen] = room + 1


@kernel
def _store_cache(caches: Caches, user: int, held: Integers) -> None:
    """Replace the user's cache and its list of files by `held` [rank]."""
    caches.counts[user] = 0
    for rank in range(len(held)):
        caches.held[user, rank] = held[rank]
        if held[rank]:
            caches.ranks[user, caches.counts[user]] = rank
            caches.counts[user] += 1
