"""Find rows that are stored in several shards. Count equal copies once, and refuse copies that disagree."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from mobicache.base.errors import InputError
from mobicache.store.rows import RowBlock
from mobicache.store.shards import Shard
from mobicache.store.spans import Spans, span_difference, span_intersection

Holder = TypeVar("Holder", bound=Hashable)

_RELATIVE_TOLERANCE = 1e-12  # another type of processor reorders sums
_CLOCK_DEPENDENT = {"seconds", "gap", "proven_optimal"}  # they depend on the clock


def overlapping_pairs(held: Iterable[tuple[Hashable, Spans, Holder]]) -> Iterator[tuple[Holder, Holder]]:
    """Yield each pair of holders whose spans of realizations overlap under the same key. A pair can come repeatedly.

    `held` gives (key, spans, holder), where a holder is any label, such as the index of a shard.
    """
    spans_by_key: dict[Hashable, list[tuple[int, int, Holder]]] = defaultdict(list)
    for key, spans, holder in held:
        spans_by_key[key] += [(start, stop, holder) for start, stop in spans]
    for entries in spans_by_key.values():
        open_until: dict[Holder, int] = {}
        for start, stop, holder in sorted(entries, key=lambda entry: entry[0]):
            open_until = {other: end for other, end in open_until.items() if end > start}
            yield from ((other, holder) for other in open_until if other != holder)
            open_until[holder] = max(stop, open_until.get(holder, 0))


def deduplicate(shards: Sequence[Shard]) -> list[Shard]:
    """Return the shards with only one copy of each row marked as valid. Raise InputError if two copies disagree.

    Of two copies, the one with more metrics is kept.
    """
    held = ((g.key, g.spans, (s, i)) for s, shard in enumerate(shards) for i, g in enumerate(shard.kept))
    pairs = sorted(
        {(min(pair), max(pair)) for pair in overlapping_pairs(held)}, key=lambda pair: (pair[0][0], pair[1][0])
    )
    kept = [list(shard.kept) for shard in shards]

    @lru_cache(maxsize=4)
    def blocks_of(number: int) -> dict[int, RowBlock]:
        shard = shards[number]
        return dict(zip((i for i, group in enumerate(shard.kept) if group.spans), shard.blocks(), strict=True))

    for pair in pairs:
        winner, loser = (blocks_of(s)[i] for s, i in pair)
        if differing := conflicting_realizations(winner, loser):
            raise InputError(
                f"{shards[pair[0][0]].path} and {shards[pair[1][0]].path} disagree on realization {differing[0]} of "
                f"{winner.group.setting} in scenario {winner.group.scenario}. Keep only one of the runs behind them."
            )
        s, i = pair[1]
        if len(loser.group.metrics) > len(winner.group.metrics):
            winner, (s, i) = loser, pair[0]
        kept[s][i] = replace(kept[s][i], spans=span_difference(kept[s][i].spans, winner.group.spans))
    return [s if groups == s.kept else replace(s, kept=groups) for s, groups in zip(shards, kept, strict=True)]


def conflicting_realizations(first: RowBlock, second: RowBlock) -> list[int]:
    """Return the realizations that are in both blocks and have different values in a column that both blocks have."""
    both = span_intersection(first.group.spans, second.group.spans)
    first, second = first.cut(both), second.cut(both)
    if not np.array_equal(first.realizations, second.realizations):
        lengths = [dict(zip(*np.unique(b.realizations, return_counts=True), strict=True)) for b in (first, second)]
        uneven = sorted({int(number) for number, _ in lengths[0].items() ^ lengths[1].items()})
        rest = span_difference(both, [(number, number + 1) for number in uneven])
        return sorted(uneven + conflicting_realizations(first.cut(rest), second.cut(rest)))
    differs = np.zeros(len(first), bool)
    for name in (first.columns.keys() & second.columns.keys()) - _CLOCK_DEPENDENT:
        ours, theirs = first.columns[name], second.columns[name]
        if ours.dtype.kind == "f":
            differs |= ~np.isclose(
                ours, theirs, rtol=_RELATIVE_TOLERANCE, atol=_RELATIVE_TOLERANCE / 100, equal_nan=True
            )
        else:
            differs |= ours != theirs
    return list(np.unique(first.realizations[differs]).tolist())
