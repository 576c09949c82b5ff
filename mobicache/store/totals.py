"""Add up sums over all shards of a table. The sums come from the shards' footers where possible, and else from rows."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.store.aggregates import (
    Aggregate,
    AggregateSpec,
    BinnedSpec,
    MeanSpec,
    PairedSpec,
    aggregate_from_json,
    aggregate_name,
    compute_aggregate,
    compute_aggregate_between,
)
from mobicache.store.duplicates import overlapping_pairs
from mobicache.store.exact_sums import Sums, add_to, sums_by_key
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RESULTS, SECONDS, RowBlock
from mobicache.store.shards import Shard


class SampleSums(NamedTuple):
    """The sums over one sample, from which its mean and confidence interval follow.

    `sums` are over independent units: the test days if there are several, and otherwise the realizations.
    """

    sums: Sums
    pooled: Sums  # over realizations
    days: int | None

    @property
    def realizations(self) -> int:
        return self.pooled.n


class _Timings(Sums):
    """Sums of running times, which give a mean and no interval.

    The rows of a batch share one timing, and all rows of a run share the machine and its load. Their spread therefore
    says little about what another run would measure.
    """

    __slots__ = ()

    def swapped(self) -> Sums:
        return _Timings(*super().swapped())

    def _margin(self, numerator: int, denominator: int) -> float:
        return math.nan


def totals(stored: StoredSweep, spec: AggregateSpec, table: str = RESULTS) -> Aggregate:
    """Return the sums that a specification requests, over all valid rows of one table in a results folder."""
    shards = [shard for shard in stored.whole_shards(table) if set(spec.columns) <= set(shard.schema.names)]
    found: Aggregate = {}
    for shard in shards:
        add_to(found, _aggregate_of(stored, shard, spec))
    if isinstance(spec, PairedSpec):  # a strategy that was added later has shards of its own
        blocks = lru_cache(maxsize=4)(lambda shard: shard.blocks(spec.columns))
        held = ((g.scenario, g.spans, s) for s, shard in enumerate(shards) for g in shard.kept)
        for numbers in sorted({tuple(sorted(pair)) for pair in overlapping_pairs(held)}):
            pair = [shards[number] for number in numbers]
            sums = stored.memo.aggregate(spec, pair, lambda p=pair: compute_aggregate_between(spec, *map(blocks, p)))  # type: ignore[misc]
            add_to(found, sums)
    return found


def samples(found: Aggregate, spec: AggregateSpec) -> dict[tuple[Any, ...], SampleSums]:
    """Combine the sums of each test day into one sample for each key. The returned keys do not include the day.

    Where a scenario has several days, the day is the unit for all of its keys, so a bin or a pair that occurs on one
    day only has no interval. Days weigh the same, whatever their numbers of realizations.
    """
    by_day: dict[tuple[Any, ...], dict[Any, Sums]] = defaultdict(dict)
    days_of_scenario: dict[str, set[Any]] = defaultdict(set)
    for (*key, day), sums in found.items():
        by_day[tuple(key)][day] = sums
        days_of_scenario[key[0]].add(day)
    units = []
    for key_, days in by_day.items():
        if len(days_of_scenario[key_[0]]) > 1:
            x, y = np.array([sums.means() for sums in days.values()]).T
            units.append((key_, x / y, np.ones(len(y))) if isinstance(spec, BinnedSpec) else (key_, x, y))
    over_days = sums_by_key(units)
    found_samples = {
        key: SampleSums(
            over_days.get(key, Sums()) if len(days_of_scenario[key[0]]) > 1 else next(iter(days.values())),
            reduce(Sums.plus, days.values()),
            None if None in days else len(days),
        )
        for key, days in by_day.items()
    }
    if SECONDS in spec.columns:
        return {key: sample._replace(sums=_Timings(*sample.sums)) for key, sample in found_samples.items()}
    return found_samples


class RunningMeans:
    """A source of the means of one column over a scenario's first realizations, which the stopping
    rule checks often.
    """

    def __init__(self, stored: StoredSweep, measure: str) -> None:
        self._stored, self._spec = stored, MeanSpec(measure)
        self._summed = cache(self._sums_by_scenario)
        self._read = lru_cache(maxsize=16)(partial(Shard.blocks, columns=[measure]))

    def below(
        self, stop: int, scenario: str, shards: Iterable[Shard], unwritten: list[RowBlock]
    ) -> dict[str, SampleSums]:
        """Return the sums over a scenario's realizations below `stop`, for each strategy setting."""
        found: Aggregate = {}
        blocks = list(unwritten)
        for shard in shards:
            if shard.ends[scenario] <= stop:
                add_to(found, self._summed(shard).get(scenario, {}))
            elif any(g.scenario == scenario and g.spans and g.spans[0][0] < stop for g in shard.kept):
                blocks += [block for block in self._read(shard) if block.group.scenario == scenario]
        add_to(found, compute_aggregate(self._spec, [block.cut([(0, stop)]) for block in blocks]))
        return {setting: sample for (_, setting), sample in samples(found, self._spec).items()}

    def values_below(
        self, stop: int, scenario: str, shards: Iterable[Shard], unwritten: list[RowBlock]
    ) -> dict[str, NDArray[np.float64]]:
        """Return the measure's values by setting, sorted. This reads rows, and not only footers."""
        blocks = list(unwritten)
        for shard in shards:
            if any(g.scenario == scenario and g.spans and g.spans[0][0] < stop for g in shard.kept):
                blocks += [block for block in self._read(shard) if block.group.scenario == scenario]
        found = defaultdict(list)
        for block in (block.cut([(0, stop)]) for block in blocks if self._spec.measure in block.columns):
            found[block.group.setting].append(block.columns[self._spec.measure])
        return {setting: np.sort(np.concatenate(parts, dtype=np.float64)) for setting, parts in found.items()}

    def _sums_by_scenario(self, shard: Shard) -> dict[str, Aggregate]:
        """Return the sums of the measured column in one shard, grouped by scenario."""
        found: dict[str, Aggregate] = defaultdict(dict)
        for key, sums in _aggregate_of(self._stored, shard, self._spec).items():
            found[key[0]][key] = sums
        return found


def _aggregate_of(stored: StoredSweep, shard: Shard, spec: AggregateSpec) -> Aggregate:
    """Return the requested sums over one shard, from its footer, or else from the cache, or else from its rows."""
    if shard.is_whole and aggregate_name(spec) in shard.sums:
        return aggregate_from_json(shard.sums[aggregate_name(spec)])
    if isinstance(spec, PairedSpec) and len(shard.coverage) == len(shard.ends):  # one setting for each scenario
        return {}
    return stored.memo.aggregate(spec, [shard], lambda: compute_aggregate(spec, shard.blocks(spec.columns)))
