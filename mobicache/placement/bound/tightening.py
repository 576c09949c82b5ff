"""Between a proof and the relaxation: searches lower the files' profits, wherever the work buys most."""

import heapq

import numpy as np

from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.duals import Duals
from mobicache.placement.bound.pricing import Pricer

_FIRST_WORK, _GROWTH = 4e6, 5
_STAGES = 8  # for whole files, where a search that proves less is much shorter


def tighten_duals(pricer: Pricer, relaxed: Duals, budget: WorkBudget) -> tuple[Duals, bool]:
    """Better duals at the same prices, and whether every profit is now the true one.

    Each search shows that no column is above a floor, and the floors fall in stages to the best column known.
    Searches get harder with the file's worth, so a class starts only after a success with the one below it.
    """
    classes, prices, profits = pricer.classes, relaxed.prices / pricer.unit, relaxed.profits / pricer.unit
    floors: dict[int, list[float]] = {}
    queue: list[tuple[float, int, float]] = []

    def plan(index: int, work: float) -> None:
        if index not in floors:
            known = pricer.climb(index, prices, np.zeros_like(pricer.room), 0.0, budget)[1].max(initial=0.0) + 1e-12
            stages = _STAGES if classes.segments[index] == 1 and known < profits[index] else 1
            floors[index] = np.linspace(known, profits[index], stages, endpoint=False).tolist()
        gain = classes.count[index] * (profits[index] - floors[index][-1])
        heapq.heappush(queue, (work / max(gain, 1e-3), index, work))

    for first in np.unique(classes.segments, return_index=True)[1].tolist():
        plan(first, _FIRST_WORK)
    while queue and not budget.exhausted:
        (_, index, work), before = heapq.heappop(queue), budget.work
        profit = pricer.best(index, prices, floors[index][-1], budget, work)[0]
        profits[index], work = min(profits[index], profit), max(_GROWTH * (before - budget.work), _FIRST_WORK)
        if profit == np.inf or (profit == floors[index].pop() and floors[index]):
            plan(index, work)
        if profit < np.inf and index + 1 < len(classes) and index + 1 not in floors:
            plan(index + 1, work)
    return Duals.of(relaxed.prices, profits * pricer.unit, pricer.room, classes.count), not queue
