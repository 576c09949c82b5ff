"""Estimate a placement's score under upload budgets, and what each holder is asked to send.

The estimate follows one budget period in a few steps. At each step, a holder still serves with some chance, which
multiplies its delivery chances. What a request collects is divided among its holders by how much and how early each
can deliver. That gives the holders' loads, and so the chances of the next step.
"""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.budgets import coverage, whole_budgets
from mobicache.model.problem import Problem
from mobicache.model.tables import link_tables
from mobicache.model.terms import Terms

_STEPS = 12  # into which a period is divided
_ALMOST_SURE = 1 - 1e-6  # a higher chance of delivery says no more about how early it comes


class FluidModel(NamedTuple):
    """The tables of a problem with budgets. Ranks, classes and lanes are those of `model.tables`."""

    starts: Integers  # [holder + 1] the holder's links are those from starts[holder] to starts[holder + 1]
    lanes: Integers  # [link]
    holders: Integers  # [link]
    first: Integers  # [lane + 1] the links that reach a lane are incoming[first[lane] : first[lane + 1]]
    incoming: Integers  # without the link to the own cache
    tails: Floats  # [class, z, link]
    earliness: Floats  # [class, link] the Poisson mean that gives the chance of a delivery, divided by that chance
    classes: Integers  # [rank]
    sizes: Integers  # [rank] K
    worth: Floats  # [rank]
    steps: Floats  # [rank, segments lacking]
    shares: Floats  # [copy] the weight of each instant in the score
    deadline_copy: int  # the copy whose instant is the deadline, at which uploads are counted
    demand: Floats  # [user]
    preferences: Floats  # [user, rank], or one row for all users
    budgets: Floats  # [holder] segments in a period
    requests: Floats  # [holder] the requests of all users in one of the holder's periods


class Caches(NamedTuple):
    """A placement [user, rank], with a list of each user's files: the first `counts[user]` entries of its row."""

    held: Integers
    ranks: Integers
    counts: Integers


class Offers(NamedTuple):
    """What the holders of each file offer to one requester."""

    at_least: Floats  # [rank, s] the chance that they deliver s segments or more
    claims: Floats  # [rank] the sum of their claims; a holder sends a part of what is collected, by its claim
    priced_claims: Floats  # [rank] the sum of their claims, each times the holder's price


def build_fluid_model(problem: Problem, terms: Terms, files: Integers, requests: Floats) -> FluidModel:
    """Return the tables of `files` for the objective `terms`. `requests` is the field of that name."""
    if terms.instants.max() < 1:
        terms = terms._replace(instants=np.append(terms.instants, 1.0), shares=np.append(terms.shares, 0.0))
    links, classes, _ = link_tables(problem, files, terms)
    holders = np.repeat(np.arange(problem.users), np.diff(links.starts))
    chances = links.tails[:, 0].clip(1e-300, _ALMOST_SURE)
    useful = np.flatnonzero((links.requesters % problem.users != holders) & links.tails[:, 0].any(axis=0))
    incoming = useful[np.argsort(links.requesters[useful], kind="stable")]
    first = np.searchsorted(links.requesters[incoming], np.arange(len(terms.instants) * problem.users + 1))
    preferences = problem.preferences[: problem.users if problem.has_tastes else 1, files]
    return FluidModel(
        *(links.starts, links.requesters, holders, first, incoming, links.tails, -np.log1p(-chances) / chances),
        *(classes, problem.segments[files], terms.worth[files], terms.steps[terms.step_rows[files]]),
        *(terms.shares, int(terms.instants.argmax()), problem.demand, np.ascontiguousarray(preferences)),
        *(whole_budgets(problem), requests),
    )


def listed_caches(held: Integers, room: Integers) -> Caches:
    """Return a copy of the placement `held` [user, rank], with lists long enough for caches of `room` segments."""
    ranks = np.ascontiguousarray(np.argsort(held == 0, axis=1, kind="stable")[:, : room.max()])
    return Caches(held.copy(order="C"), ranks, np.count_nonzero(held, axis=1).astype(np.int64))


def empty_offers(model: FluidModel) -> Offers:
    """Return the arrays that `gather_offers` fills."""
    return Offers(np.zeros(model.steps.shape), np.zeros(len(model.sizes)), np.zeros(len(model.sizes)))


def estimate_score(model: FluidModel, caches: Caches) -> tuple[float, Floats]:
    """Return the estimated score of the caches, and [holder] the share of a period during which each holder serves."""
    offers, users = empty_offers(model), len(model.demand)
    serving, loads = (model.budgets > 0).astype(np.float64), np.zeros(users)
    _score_and_loads(model, caches, offers, serving, loads)
    score, asked, served = 0.0, np.zeros(users), np.zeros(users)
    for _ in range(_STEPS):
        _set_serving(asked, loads / _STEPS, model.budgets, serving)
        score += _score_and_loads(model, caches, offers, serving, loads)
        asked += loads / _STEPS
        served += serving
    return score / _STEPS, served / _STEPS


@kernel
def _set_serving(asked: Floats, more: Floats, budgets: Floats, serving: Floats) -> None:
    """Set `serving` to the share of `more` segments that each holder sends, after it was already `asked` for some."""
    for holder in range(len(asked)):
        before, after = asked[holder], asked[holder] + more[holder] + 1e-6 * (1 + asked[holder])
        sent = after * coverage(after, budgets[holder]) - before * coverage(before, budgets[holder])
        serving[holder] = min(max(sent / (after - before), 0.0), 1.0)


@kernel
def _score_and_loads(model: FluidModel, caches: Caches, offers: Offers, serving: Floats, loads: Floats) -> float:
    """Return the score if each holder serves with the chance `serving`, and write each holder's load to `loads`."""
    users, score = len(serving), 0.0
    loads.fill(0.0)
    for lane in range(len(model.first) - 1):
        copy, requester = lane // users, lane % users
        if model.demand[requester] == 0:
            continue
        gather_offers(model, caches, offers, lane, -1, serving, 1.0, serving)
        for rank in range(len(model.sizes)):
            if offers.claims[rank] > 0 or caches.held[requester, rank]:
                utility = utility_and_collected(model, offers, rank, caches.held[requester, rank])[0]
                score += request_share(model, requester, rank) * model.shares[copy] * utility
        if copy != model.deadline_copy:
            continue
        for index in range(model.first[lane], model.first[lane + 1]):
            link = model.incoming[index]
            holder = model.holders[link]
            for entry in range(caches.counts[holder]):
                rank = caches.ranks[holder, entry]
                offered = 0.0
                for z in range(caches.held[holder, rank]):
                    offered += model.tails[model.classes[rank], z, link]
                collected = utility_and_collected(model, offers, rank, caches.held[requester, rank])[1]
                if offers.claims[rank] > 0:
                    sent = min(collected * claim(model, link, rank, offered) / offers.claims[rank], offered)
                    loads[holder] += model.requests[holder] * request_share(model, requester, rank) * sent
    return score


@kernel
def gather_offers(
    model: FluidModel,
    caches: Caches,
    offers: Offers,
    lane: int,
    left_out: int,
    serving: Floats,
    within: float,
    prices: Floats,
) -> None:
    """Fill `offers` for one lane, from all its holders but the requester itself and the holder `left_out`.

    Holder j serves during the first `serving[j]` of a period, and the request comes in the first `within` of it.
    """
    for rank in range(len(model.sizes)):
        clear_offers(offers, rank)
    for index in range(model.first[lane], model.first[lane + 1]):
        link = model.incoming[index]
        holder = model.holders[link]
        chance = min(serving[holder] / within, 1.0)
        if holder != left_out and chance > 0:
            for entry in range(caches.counts[holder]):
                rank = caches.ranks[holder, entry]
                add_offer(model, offers, link, rank, caches.held[holder, rank], chance, prices[holder])


@inline_kernel
def clear_offers(offers: Offers, rank: int) -> None:
    """Set the offers of a file to those of no holder."""
    offers.at_least[rank, 0], offers.claims[rank], offers.priced_claims[rank] = 1.0, 0.0, 0.0
    for level in range(1, offers.at_least.shape[1]):
        offers.at_least[rank, level] = 0.0


@inline_kernel
def add_offer(model: FluidModel, offers: Offers, link: int, rank: int, held: int, chance: float, price: float) -> None:
    """Add to a file's offers the holder of `link`, who caches `held` segments and still serves with `chance`."""
    at_least, group, offered = offers.at_least, model.classes[rank], 0.0
    for level in range(model.sizes[rank], 0, -1):
        change = 0.0
        for z in range(min(held, level)):
            change += model.tails[group, z, link] * (at_least[rank, level - z - 1] - at_least[rank, level - z])
        at_least[rank, level] += chance * change
    for z in range(held):
        offered += model.tails[group, z, link]
    claimed = chance * claim(model, link, rank, offered)
    offers.claims[rank] += claimed
    offers.priced_claims[rank] += claimed * price


@inline_kernel
def claim(model: FluidModel, link: int, rank: int, offered: float) -> float:
    """Return a holder's weight in the division of a request's uploads, if it can deliver `offered` segments on average.

    For a file of one segment the first holder to arrive sends it, so the weight is the Poisson mean of its contacts.
    The longer the file is, the less it matters who comes first.
    """
    return float(offered * (1 + (model.earliness[model.classes[rank], link] - 1) / model.sizes[rank]))


@inline_kernel
def request_share(model: FluidModel, requester: int, rank: int) -> float:
    """Return the share of all requests that this requester makes for this file."""
    return float(model.demand[requester] * model.preferences[min(requester, len(model.preferences) - 1), rank])


@inline_kernel
def utility_and_collected(model: FluidModel, offers: Offers, rank: int, own: int) -> tuple[float, float]:
    """Return a request's expected utility and the segments that it collects from others, given its `own` segments."""
    size, utility, collected = model.sizes[rank], 0.0, 0.0
    for level in range(1, size + 1):
        chance = offers.at_least[rank, max(level - own, 0)]
        utility += model.steps[rank, size - level + 1] * chance
        collected += chance if level > own else 0.0
    return utility * model.worth[rank], collected
