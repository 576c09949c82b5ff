"""Linear bounds on what one requester recovers, and the most that holders can gain under them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.tails import Links

LINES = 24
_RARE = 0.3
# A mix of arrivals that misses less than this share of the file counts as complete, which ends the enumeration.
_COMPLETE = 0.004
# (largest K, knots): a larger K affords fewer, since every mix of them is enumerated.
_KNOTS = ((1, 7), (3, 6), (5, 5), (8, 4), (16, 3), (32, 2))


# Linear bounds on what one requester recovers, whatever the holders are.
#
# Segment z of holder j arrives with probability q = P[B M >= z]. One holder's segments arrive together, and treating
# them as independent can only raise the mean of a concave function. So a requester with m segments of its own recovers
#
#     E[u(m + sum of Bernoulli(q_s))] <= own[m] + sum_s reward(q_s)
#
# for a concave utility u, such as min(·, K), and every line (own, reward) of its envelope.
# The left side is linear in each q_s and `reward` is linear between its
# knots, so the inequality holds everywhere if it holds for arrivals at the knots, and those are enumerated.


class Envelope(NamedTuple):
    """Linear upper bounds ("lines") on what a requester recovers, in two families, each with the steepest line first.
    Any convex combination of lines is a bound too.

    The first family rewards likely arrivals least. The second rewards a user's first own segments least, which is
    tighter where contacts are rare.
    """

    knots: Floats  # [knot], rising from 0 to 1
    own: Floats  # [family, line, own segments]
    reward: Floats  # [family, line, knot]


@lru_cache(maxsize=64)
def envelope(segments: int, fine: bool = True, increments: tuple[float, ...] | None = None) -> Envelope:
    """Return the linear upper bounds on what a requester recovers of a file of `segments` (K) segments.

    Unless `fine` is set, the bounds have fewer knots, which makes them looser and much quicker to compute.
    `increments` says what each segment adds to a concave utility. By default each adds 1.
    """
    count = next((count for largest, count in _KNOTS if segments <= largest), 1)
    count = count if fine else (count + 1) // 2
    knots = np.linspace(0, 1, count + 1) ** 1.6
    gains = np.ones(segments) if increments is None else np.array(increments)
    intercepts = gains.sum() * np.linspace(0, 1, LINES) ** 2
    if count == 1:  # tangents of u(m + sum of q), by Jensen's inequality
        amounts = np.arange(1, segments + 1)
        slopes = np.tile((gains.cumsum() / amounts - intercepts[:, None] / amounts).max(axis=1), (2, 1))[:, :, None]
        return Envelope(knots, intercepts[:, None] + slopes * np.arange(segments + 1), slopes * knots)
    arrivals, recovered = _enumerate_arrivals(knots[1:], gains)
    ends = [int(np.count_nonzero(~arrivals[knot:].any(axis=0))) for knot in range(count + 1)]
    own, reward = np.zeros((2, LINES, segments + 1)), np.zeros((2, LINES, count + 1))
    for family, rare in enumerate((count, max(1, int(np.count_nonzero(knots[1:] <= _RARE))))):
        for line, intercept in enumerate(intercepts):
            own[family, line], reward[family, line, 1:] = _lift_line(arrivals, recovered, ends, intercept, rare)
    return Envelope(knots, own, reward)


def _enumerate_arrivals(chances: Floats, gains: Floats) -> tuple[Floats, Floats]:
    """List every multiset ("mix") of independent segment arrivals with the given `chances`, until the file is complete.

    Return the counts [chance, mix] and the expected utility [own segments, mix], to which segment s + 1 adds gains[s].
    Mixes are sorted by their highest
    chance.
    """
    segments, arrivals = len(gains), np.zeros((len(chances), 1))
    cdf = np.ones((segments, 1))
    for knot in reversed(range(len(chances))):
        found = [(arrivals, cdf)]
        while (incomplete := cdf.sum(axis=0) > _COMPLETE * segments).any():
            arrivals, before = arrivals[:, incomplete], cdf[:, incomplete]
            arrivals[knot] += 1
            cdf = (1 - chances[knot]) * before
            cdf[1:] += chances[knot] * before[:-1]
            found.append((arrivals, cdf))
        arrivals, cdf = (np.hstack(parts) for parts in zip(*found, strict=True))
    # A concave utility is a weighted sum of the functions min(·, k), which fall short of k by shortfalls[k − 1 − own].
    shortfalls, weights = cdf.cumsum(axis=0), -np.diff(gains, append=0.0)
    missing = np.zeros((segments + 1, cdf.shape[1]))
    for last in np.flatnonzero(weights).tolist():
        missing[: last + 1] += weights[last] * shortfalls[last::-1]
    missing[:, shortfalls[-1] <= _COMPLETE * segments] = 0
    order = np.lexsort(arrivals > 0)
    return arrivals.take(order, axis=1), gains.sum() - missing.take(order, axis=1)


def _lift_line(
    arrivals: Floats, recovered: Floats, ends: list[int], intercept: float, rare: int
) -> tuple[Floats, Floats]:
    """Return the coefficients (own, reward) of one linear upper bound with the given `intercept`, by sequential
    lifting.

    The `rare` lowest chances, then the own segments, then the other chances each get the least coefficient that keeps
    the line above every mix of what has a coefficient so far. The first ends[n] mixes use only the n lowest chances.
    """
    chances = len(arrivals)
    reward, own = np.zeros(chances), np.array([intercept])
    for knot in range(chances):
        mixes = slice(ends[knot], ends[knot + 1])
        excess = (recovered[: len(own), mixes] - own[:, None]).max(axis=0) - _total_rewards(reward, arrivals[:, mixes])
        reward[knot] = max((excess / arrivals[knot, mixes]).max(), 0.0)
        if knot + 1 == rare:
            own = (recovered[:, : mixes.stop] - _total_rewards(reward, arrivals[:, : mixes.stop])).max(axis=1)
            own[0] = max(own[0], intercept)
    return own, reward


def _total_rewards(reward: Floats, arrivals: Floats) -> Floats:
    """Return [mix] the sum of the rewards of all arrivals in each mix."""
    return np.einsum("k,km->m", reward, arrivals)  # not BLAS, whose last bits depend on its thread count


# One step of the relaxation: what the holders of files of one K do once every requester has picked a line.
#
# With lines in place of E[u(·)], a holder's profit no longer depends on the other holders. The last axis of every
# array runs over file classes, so that the inner loops vectorise.


@kernel
def _interpolate_lines(table: Floats, choice: Floats, demand: Floats) -> Floats:
    """Interpolate table[family, position, entry] at each requester's `choice` of family and position.

    Return [3, user, entry, class]: the value times `demand`, and its derivatives in the position and in the family.
    """
    blends = np.empty((3, len(demand), table.shape[2], demand.shape[1]))
    for i in range(len(demand)):
        for c in range(demand.shape[1]):
            line = min(int(choice[0, i, c]), table.shape[1] - 2)
            along, across = choice[0, i, c] - line, choice[1, i, c]
            for entry in range(table.shape[2]):
                first, second = table[0, line, entry], table[1, line, entry]
                step_first, step_second = table[0, line + 1, entry] - first, table[1, line + 1, entry] - second
                first, second = first + along * step_first, second + along * step_second
                blends[0, i, entry, c] = demand[i, c] * (first + across * (second - first))
                blends[1, i, entry, c] = step_first + across * (step_second - step_first)
                blends[2, i, entry, c] = second - first
    return blends


@no_alloc_kernel
def _propagate(
    links: Links, knots: Floats, z: int, holders: Integers, at_knots: Floats, own: Floats, back: bool
) -> None:
    """Add own[holder, class] to at_knots[requester, knot, class] along each link, or with `back` the other way.

    A link's amount is split between the two knots around the chance that the holder's segment z arrives.
    """
    for j in holders:
        for link in range(links.starts[j], links.starts[j + 1]):
            i, chance, knot = links.requesters[link], links.tails[z - 1, link], 0
            for inner in range(1, len(knots) - 1):
                knot += chance > knots[inner]
            share = (chance - knots[knot]) / (knots[knot + 1] - knots[knot])
            for c in range(own.shape[1] if back and i != j else 0):
                own[j, c] += (1 - share) * at_knots[i, knot, c] + share * at_knots[i, knot + 1, c]
            for c in range(own.shape[1] if not back and i != j else 0):
                at_knots[i, knot, c] += (1 - share) * own[j, c]
                at_knots[i, knot + 1, c] += share * own[j, c]


def best_holder_profits(
    links: Links, lines: Envelope, choice: Floats, demand: Floats, worth: Floats,
    most: Integers, prices: Floats, softness: float,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Return [class] an upper bound on any column's profit, given the linear bound that each requester has chosen.

    `choice` is [position or family, user, class]. Two more results serve gradient descent, and come from a softmax
    choice by the holders, with weights exp(profit / (softness · price)): the segments that they cache [user, class],
    and the bound's gradient in `choice`, each entry up to a positive factor.
    """
    rewards, earned = _interpolate_lines(lines.reward, choice, demand), [np.zeros_like(demand)]
    while (z := len(earned)) <= most.max():
        more = np.zeros_like(demand)
        _propagate(links, lines.knots, z, np.flatnonzero(most >= z), rewards[0], more, True)
        # Later segments arrive less often, so once one cannot pay for itself, none can.
        most = np.where((worth * (more + demand) < prices[:, None]).all(axis=1), np.minimum(most, z - 1), most)
        earned.append(earned[-1] + more)
    own, amounts = (
        _interpolate_lines(lines.own[:, :, : most.max() + 1].copy(), choice, demand),
        np.arange(most.max() + 1)[:, None],
    )
    costs = np.where(amounts <= most, amounts * prices, np.inf)[:, :, None]
    values = worth * (earned[: len(amounts)] + own[0].swapaxes(0, 1)) - costs
    best, scale = values.max(axis=0), softness * prices[:, None] + 1e-300
    shares = np.exp(np.maximum(values - best, -30 * scale) / scale)
    shares /= shares.sum(axis=0)
    arrivals, held = np.zeros(rewards.shape[1:]), np.zeros_like(demand)
    for z in range(most.max(), 0, -1):
        held += shares[z]
        _propagate(links, lines.knots, z, np.flatnonzero((held > 1e-4).any(axis=1)), arrivals, held, False)
    slopes = np.einsum("kiec,iec->kic", rewards[1:], arrivals) + np.einsum("kizc,zic->kic", own[1:], shares)
    return best.sum(axis=0), (amounts[:, None] * shares).sum(axis=0), slopes
