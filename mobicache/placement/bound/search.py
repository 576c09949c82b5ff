"""Kernels that look for the most profitable columns of one file.

A column x [user] is what every user caches of the file. At prices μ [user] its profit is worth · U(x) − μ · x, with
U(x) = Σ_i audience_i E[u(Σ_j V_ij)] for the utility u.
`missing` holds the levels of model.convolution, scaled by the worth.
"""

from typing import NamedTuple

import numpy as np

from mobicache.base.kernels import inline_kernel, kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.convolution import add_holder, copy_levels, reset_marginal, segment_gain
from mobicache.model.simd import clear_row, copy_row

_SWEEPS, _DAMPING, _SHRINK = 20, 0.7, 0.6  # of the steps towards a fractional column; any values give a valid bound


class PricingProblem(NamedTuple):
    """The input of the column search: one file's tables, and a price for each user's cache slots."""

    tails: Floats  # [z, holder, requester]
    hazards: Floats  # [holder, requester] −log P[no segment arrives]
    weights: Floats  # [requester] worth · audience
    most: Integers  # [user] the most segments that it can cache
    prices: Floats  # [user]
    segments: int
    steps: Floats  # [segments lacking] the utility of the next segment
    is_submodular: bool  # whether a segment's gain only falls as others are added


class SearchTree(NamedTuple):
    """The open nodes of a depth-first search, one for each depth. A child adds one holder to its parent's column."""

    missing: Floats  # [depth · (K + 1) + level, requester]
    profit: Floats  # [depth]
    candidates: Integers  # [depth, place] users still to try, then the one being tried
    width: Integers  # [depth] how many are still to try
    amount: Integers  # [depth] the segments of the one being tried
    most: Integers  # [depth, user] the most segments worth trying
    gains: Floats  # [depth, user, segments] the profit that a candidate adds; first the best under the majorant
    shares: Floats  # [depth, user] how much of a candidate the best fractional column takes
    loads: Floats  # [depth, requester] the hazard that those shares bring; then five rows of scratch
    column: Integers  # [user] scratch
    majorant: Floats  # as `missing`, for the concave majorant of the utility left; `missing` itself if submodular
    ceiling: Floats  # [level, requester] scratch: the most that a level can become as holders join


def new_search_tree(users: int, segments: int, levels: int, requesters: int, is_submodular: bool) -> SearchTree:
    """Allocate the arrays of a depth-first search over the columns of files of up to `segments` segments."""
    depths = users + 1
    (candidates, most), (width, amount) = np.zeros((2, depths, users), np.int64), np.zeros((2, depths), np.int64)
    missing, loads = np.empty((depths * (segments + 1), requesters)), np.zeros((depths + 5, requesters))
    profit, gains, shares = np.zeros(depths), np.zeros((depths, users, levels + 1)), np.zeros((depths, users))
    column, ceiling = np.zeros(users, np.int64), np.empty((segments + 1, requesters))
    majorant = missing if is_submodular else np.empty_like(missing)
    return SearchTree(missing, profit, candidates, width, amount, most, gains, shares, loads, column, majorant, ceiling)


@inline_kernel
def _gain(tails: Floats, missing: Floats, depth: int, segments: int, holder: int, nth: int) -> float:
    """Return what the `nth` segment of `holder` adds to the value of the column at `depth` of the search."""
    return segment_gain(missing, depth * (segments + 1) + segments + 1 - nth, tails, holder, nth - 1)


@inline_kernel
def _descend(tails: Floats, missing: Floats, depth: int, segments: int, holder: int, amount: int) -> None:
    """Compute the missing levels at the search's next depth, by adding `amount` segments at `holder` to those at
    `depth`.
    """
    base = (depth + 1) * (segments + 1)
    copy_levels(missing, base - segments - 1, base, segments)
    add_holder(missing, base, segments, tails, holder, amount)


@no_alloc_kernel
def _refill(pricing: PricingProblem, missing: Floats, column: Integers, excluded: int) -> tuple[float, int]:
    """Greedily add the most profitable new holder to `column` while there is one. The user `excluded` is not added
    first.

    Return the column's profit, and the effort spent in passes over the requesters.
    """
    tails, _, weights, most, prices, segments, steps, is_submodular = pricing
    reset_marginal(missing, 0, segments, weights, steps)
    profit, spent = 0.0, 0
    for holder in range(len(column)):
        if column[holder]:
            for nth in range(1, column[holder] + 1):
                profit += _gain(tails, missing, 0, segments, holder, nth) - prices[holder]
            add_holder(missing, 0, segments, tails, holder, column[holder])
            spent += (segments + 1) * column[holder]
    while True:
        best, best_user, best_amount = 0.0, -1, 0
        for user in range(len(column)):
            if column[user] == 0 and user != excluded:
                total = 0.0
                for nth in range(1, most[user] + 1):
                    step = _gain(tails, missing, 0, segments, user, nth) - prices[user]
                    spent += 1
                    if step <= 0 and is_submodular:
                        break
                    total += step
                    if total > best:
                        best, best_user, best_amount = total, user, nth
        if best_user >= 0:
            add_holder(missing, 0, segments, tails, best_user, best_amount)
            column[best_user] = best_amount
            profit += best
            spent += segments * best_amount
        elif excluded < 0:
            return profit, spent
        excluded = -1


@kernel
def hill_climb(
    pricing: PricingProblem,
    missing: Floats,
    column: Integers,
    floor: float,
    effort: int,
    found: Integers,
    profits: Floats,
) -> tuple[int, int]:
    """Improve `column` by local search: drop one holder and refill greedily. Record the columns with a profit above
    `floor`.

    Return how many were recorded, of which `found` and `profits` keep the latest, and the effort spent.
    """
    users, count, spent = len(column), 0, 0
    trial = column.copy()
    best, dropped, untried = -np.inf, -1, users + 1
    while untried and spent < effort:
        untried -= 1
        if dropped < 0 or column[dropped]:
            for user in range(users):
                trial[user] = 0 if user == dropped else column[user]
            profit, passes = _refill(pricing, missing, trial, dropped)
            spent += passes
            if profit > floor and abs(profit - best) > 1e-12:
                count = _record_column(trial, profit, found, profits, count)
            if profit > best + 1e-12:
                best, untried = profit, users
                for user in range(users):
                    column[user] = trial[user]
        dropped = (dropped + 1) % users
    return count, spent


@inline_kernel
def _record_column(column: Integers, profit: float, found: Integers, profits: Floats, count: int) -> int:
    """Store a column and its profit in the ring buffers `found` and `profits`, and return the new count of columns."""
    row = count % len(profits)
    for user in range(len(column)):
        found[row, user] = column[user]
    profits[row] = profit
    return count + 1


@no_alloc_kernel
def _fill_majorant(tree: SearchTree, depth: int, segments: int) -> None:
    """Compute the optimistic levels with which a non-submodular objective is pruned at one search node.

    A requester's levels, from the top, are the increments of h(m), the utility that m more segments would add.
    `tree.majorant` gets the increments of the least concave, non-falling majorant of h. Under it the candidates add no
    more together than apart. `tree.ceiling` gets the highest increment from each m on, which no later gain exceeds.
    """
    missing, majorant, ceiling, base = tree.missing, tree.majorant, tree.ceiling, depth * (segments + 1)
    excess, total = tree.loads[-2], tree.loads[-3]  # of the majorant over h so far; of h from there on
    clear_row(ceiling[0])
    clear_row(majorant[base])
    clear_row(excess)
    for level in range(1, segments + 1):
        for i in range(len(excess)):
            ceiling[level, i] = max(ceiling[level - 1, i], missing[base + level, i])
    for row in range(base + segments, base, -1):
        clear_row(majorant[row])
        clear_row(total)
        for more in range(row - base):
            for i in range(len(excess)):
                total[i] += missing[row - more, i]
                majorant[row, i] = max(majorant[row, i], (total[i] - excess[i]) / (more + 1))
        for i in range(len(excess)):
            excess[i] += majorant[row, i] - missing[row, i]


@inline_kernel
def _price_candidates(pricing: PricingProblem, tree: SearchTree, depth: int, parent: int, slack: float) -> int:
    """Compute what each remaining candidate holder would add at a new search node. Return the number of gains computed.

    A segment that loses `slack` or more even at its highest possible gain is in no column that close to the best.
    With a submodular objective that is its present gain, because gains only fall as holders join.
    """
    candidates, most, gains = tree.candidates, tree.most, tree.gains
    width = computed = 0
    if not pricing.is_submodular:
        _fill_majorant(tree, depth, pricing.segments)
        computed += pricing.segments * (pricing.segments + 4)
    for place in range(tree.width[parent]):
        user, amount, total, optimistic_total, best = candidates[parent, place], 0, 0.0, 0.0, 0.0
        while amount < most[parent, user]:
            computed += 1
            gain = highest = optimistic = _gain(pricing.tails, tree.missing, depth, pricing.segments, user, amount + 1)
            if not pricing.is_submodular:
                computed += 2
                highest = _gain(pricing.tails, tree.ceiling, 0, pricing.segments, user, amount + 1)
                optimistic = _gain(pricing.tails, tree.majorant, depth, pricing.segments, user, amount + 1)
            if highest <= 0 or highest - pricing.prices[user] <= -slack:
                break
            amount += 1
            total += gain - pricing.prices[user]
            optimistic_total += optimistic - pricing.prices[user]
            gains[depth, user, amount], best = total, max(best, optimistic_total)
        candidates[depth, width], most[depth, user], gains[depth, user, 0] = user, amount, best
        tree.shares[depth, user] = tree.shares[parent, user]
        width += amount > 0
    tree.width[depth], tree.amount[depth] = width, 0
    copy_row(tree.loads[depth], tree.loads[parent])
    return computed


@inline_kernel
def _overlap_bound(pricing: PricingProblem, tree: SearchTree, depth: int) -> tuple[float, float]:
    """Return an upper bound on the profit that a node's candidate holders can add together, and an estimate of its
    minimum.
    Each call takes one step of the candidates' fractional shares towards that minimum.

    A requester who lacks one segment can use only one. With p = 1 − exp(−t) for any load t, it gets one with a chance
    of at most p − (1 − p) t + Σ_holders (q − min(q, p) + (1 − p) min(hazard, t)). So holders separate, and each one's
    `net` profit is its best gain less an overlap. The same holds for any p from there up to t.
    """
    chances, hazards, top = pricing.tails[0], pricing.hazards, (depth + 1) * (pricing.segments + 1) - 1
    shares, load, candidates = tree.shares[depth], tree.loads[depth], tree.candidates[depth, : tree.width[depth]]
    net, lacking, met, slope, moved = tree.loads[-1], tree.loads[-2], tree.loads[-3], tree.loads[-4], tree.loads[-5]
    clear_row(moved)
    for user in candidates:
        for i in range(len(load) if shares[user] else 0):
            moved[i] += shares[user] * min(hazards[user, i], load[i])
    bound = 0.0
    for i in range(len(load)):
        t = min(max(moved[i], _SHRINK * load[i], 1e-9), 30.0)
        p = t / (16 + t / 2)  # unlike exp, this vectorises
        for _ in range(4):
            p *= 2 - p
        lacking[i] = max(tree.majorant[top, i] - tree.majorant[top - 1, i], 0.0)
        load[i], met[i], slope[i], moved[i] = t, p, lacking[i] * (1 - p), 0.0
        bound += lacking[i] * p - slope[i] * t
    lowest = bound
    for user in candidates:
        overlap, pull, curve = 0.0, 0.0, 1e-300
        for i in range(len(load)):
            hazard = min(hazards[user, i], load[i])
            overlap += lacking[i] * min(chances[user, i], met[i]) - slope[i] * hazard
            pull, curve = pull + slope[i] * hazard * moved[i], curve + slope[i] * hazard * hazard
        net[user] = tree.gains[depth, user, 0] - overlap
        bound, lowest = bound + max(net[user], 0.0), lowest + shares[user] * net[user]
        step = min(max(_DAMPING * (net[user] - pull) / curve, -shares[user]), 1 - shares[user])
        shares[user] += step
        for i in range(len(load) if step else 0):
            moved[i] += step * min(hazards[user, i], load[i])
    return bound, lowest


@inline_kernel
def _prune(pricing: PricingProblem, tree: SearchTree, depth: int, need: float) -> int:
    """Drop the candidate holders that cannot be in any set that adds more than `need` profit. Return the effort spent.

    The most promising candidate is moved to the end, where the search takes the next one from.
    """
    candidates, width, net, shares = tree.candidates[depth], tree.width, tree.loads[-1], tree.shares[depth]
    spent, bound, best = 2, 0.0, -1.0
    for user in candidates[: width[depth]]:
        bound += tree.gains[depth, user, 0]
    width[depth] *= bound > need  # under the majorant, gains only fall as holders join
    for _ in range(_SWEEPS if width[depth] else 0):
        bound, lowest = _overlap_bound(pricing, tree, depth)
        spent, tried, width[depth] = spent + 12 + 4 * width[depth], width[depth], 0
        for user in candidates[:tried]:
            candidates[width[depth]] = user
            width[depth] += bound + min(net[user], 0.0) > need
        if not width[depth] or lowest > need:
            break
    for place in range(width[depth] - 1, -1, -1):
        user = candidates[place]
        score = tree.gains[depth, user, 0] * (shares[user] + 0.5)
        if score > best:
            best, candidates[place], candidates[width[depth] - 1] = score, candidates[width[depth] - 1], user
    return spent


@no_alloc_kernel
def init_search_root(pricing: PricingProblem, tree: SearchTree, slack: float) -> None:
    """Set up the root of the branch and bound: the empty column, with every user as a candidate holder."""
    reset_marginal(tree.missing, 0, pricing.segments, pricing.weights, pricing.steps)
    for user in range(len(pricing.most)):
        tree.candidates[1, user], tree.most[1, user], tree.shares[1, user] = user, pricing.most[user], 0.0
    tree.width[1], tree.loads[1] = len(pricing.most), 1.0
    _price_candidates(pricing, tree, 0, 1, slack)


@no_alloc_kernel
def branch_and_bound(
    pricing: PricingProblem, tree: SearchTree, depth: int, floor: float, slack: float, effort: int,
    found: Integers, profits: Floats, count: int,
) -> tuple[int, float, int, int]:  # fmt: skip
    """Continue the search for columns with a profit above `floor`, for about `effort` passes over the requesters.

    With no slack the floor rises to each column found, so the last is the best. With slack it stays, and the search
    stops once `found` has overflowed.
    Returns the depth to resume from (-1 when done), the floor, the count of columns and the effort spent.
    """
    missing, profit, candidates, width, amounts, most, gains, _, _, column, _, _ = tree
    segments, spent = pricing.segments, 0
    while depth >= 0 and spent < effort:
        if not amounts[depth] or amounts[depth] == most[depth, candidates[depth, width[depth]]]:
            spent += _prune(pricing, tree, depth, floor - profit[depth])
            if not width[depth]:
                depth -= 1
                continue
            width[depth], amounts[depth] = width[depth] - 1, 0
        user = candidates[depth, width[depth]]
        amounts[depth] += 1
        reached = profit[depth] + gains[depth, user, amounts[depth]]
        if reached > floor:
            column[:] = 0
            for level in range(depth + 1):
                column[candidates[level, width[level]]] = amounts[level]
            count = _record_column(column, reached, found, profits, count)
            if slack == 0:
                floor = reached + 1e-12
            elif count > len(profits):
                break
        if width[depth]:
            _descend(pricing.tails, missing, depth, segments, user, amounts[depth])
            spent += segments * (amounts[depth] + 1) + _price_candidates(pricing, tree, depth + 1, depth, slack)
            depth += 1
            profit[depth] = reached
    return depth, floor, count, spent
