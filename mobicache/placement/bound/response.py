"""One step of the relaxation: what the holders of files of one K do once every requester has picked a line.

With lines in place of E[min(·, K)], a holder's profit no longer depends on the other holders. The last axis of every
array runs over file classes, so that the inner loops vectorise.
"""

import numpy as np

from mobicache.base.kernels import kernel, no_alloc_kernel
from mobicache.model.arrays import Floats, Integers
from mobicache.model.tails import Links
from mobicache.placement.bound.envelope import Envelope


@kernel
def _blend(table: Floats, choice: Floats, demand: Floats) -> Floats:
    """[3, user, entry, class] demand × table[family, position, entry] at `choice`, and the table's two slopes."""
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
def _carry(links: Links, knots: Floats, z: int, holders: Integers, at_knots: Floats, own: Floats, back: bool) -> None:
    """Spread own[holder, class] over at_knots[requester, knot, class] by the chance of segment z, or gather it back."""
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
    """[class] a profit that no column exceeds, given each requester's line: choice [position or family, user, class].

    Holders also choose softly, with weights exp(profit / (softness · price)). The segments that they then cache
    [user, class] come second, and last the bound's gradient in `choice`, up to a positive factor each.
    """
    rewards, earned = _blend(lines.reward, choice, demand), [np.zeros_like(demand)]
    while (z := len(earned)) <= most.max():
        more = np.zeros_like(demand)
        _carry(links, lines.knots, z, np.flatnonzero(most >= z), rewards[0], more, True)
        # Later segments arrive less often, so once one cannot pay for itself, none can.
        most = np.where((worth * (more + demand) < prices[:, None]).all(axis=1), np.minimum(most, z - 1), most)
        earned.append(earned[-1] + more)
    own, amounts = _blend(lines.own[:, :, : most.max() + 1].copy(), choice, demand), np.arange(most.max() + 1)[:, None]
    costs = np.where(amounts <= most, amounts * prices, np.inf)[:, :, None]
    values = worth * (earned[: len(amounts)] + own[0].swapaxes(0, 1)) - costs
    best, scale = values.max(axis=0), softness * prices[:, None] + 1e-300
    shares = np.exp(np.maximum(values - best, -30 * scale) / scale)
    shares /= shares.sum(axis=0)
    arrivals, held = np.zeros(rewards.shape[1:]), np.zeros_like(demand)
    for z in range(most.max(), 0, -1):
        held += shares[z]
        _carry(links, lines.knots, z, np.flatnonzero((held > 1e-4).any(axis=1)), arrivals, held, False)
    slopes = np.einsum("kiec,iec->kic", rewards[1:], arrivals) + np.einsum("kizc,zic->kic", own[1:], shares)
    return best.sum(axis=0), (amounts[:, None] * shares).sum(axis=0), slopes
