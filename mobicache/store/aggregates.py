"""Compute from rows the sums that summaries need. Shards store these sums, so that a summary reads no rows."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobicache.store.exact_sums import Sums, sums_by_key
from mobicache.store.rows import DAY, MEASURES, RATIO, RESULTS, RowBlock

Aggregate = dict[tuple[Any, ...], Sums]  # each key ends in the day, or None
_Samples = Iterator[tuple[tuple[Any, ...], NDArray[Any], NDArray[Any] | None]]


class MeanSpec(NamedTuple):
    """A request for the sums that give the mean of one column, under the keys (scenario, setting, day)."""

    measure: str
    kind: str = "means"

    @property
    def columns(self) -> list[str]:
        return [self.measure]

    def samples(self, blocks: Sequence[RowBlock]) -> _Samples:
        for block in blocks:
            yield from _by_day(block.group.key, block.columns.get(DAY), block.columns[self.measure], None)


class PairedSpec(NamedTuple):
    """A request for the sums that give the paired difference of one column between two strategy settings.

    x and y are the two settings' values on the same realization. The keys are (scenario, setting, later setting, day).
    """

    measure: str
    kind: str = "pairs"

    @property
    def columns(self) -> list[str]:
        return [self.measure]

    def samples(self, blocks: Sequence[RowBlock], others: Sequence[RowBlock] | None = None) -> _Samples:
        """Yield the key and the paired values of each two settings in `blocks`, or of one there and one in `others`."""
        theirs = _by_scenario(others or [])
        for scenario, ours in _by_scenario(blocks).items():
            for pair in combinations(ours, 2) if others is None else product(ours, theirs[scenario]):
                a, b = sorted(pair, key=lambda block: block.group.setting)
                if a.group.spans != b.group.spans:
                    a, b = a.cut(b.group.spans), b.cut(a.group.spans)
                key = scenario, a.group.setting, b.group.setting
                yield from _by_day(key, a.columns.get(DAY), a.columns[self.measure], b.columns[self.measure])


class BinnedSpec(NamedTuple):
    """A request for the sums that give the mean of column `y` in each bin of column `x`.

    Each realization with rows in a bin gives one pair: the sum of their `y`, and their number. The keys are (scenario,
    setting, bin, day). With no width, each value of `x` is a bin.
    """

    x: str
    y: str
    width: float | None
    kind: str = "bins"

    @property
    def columns(self) -> list[str]:
        return [self.x, self.y]

    def samples(self, blocks: Sequence[RowBlock]) -> _Samples:
        for block in blocks:
            x, y, numbers, days = (block.columns.get(name) for name in (self.x, self.y, "realization", DAY))
            assert x is not None and y is not None and numbers is not None
            if not (known := np.isfinite(x) & np.isfinite(y)).all():
                x, y, numbers, days = x[known], y[known], numbers[known], None if days is None else days[known]
            for label, rows in _rows_by_value(np.floor(x / self.width) if self.width else x):
                firsts = np.flatnonzero(np.diff(numbers[rows], prepend=-1))
                totals, sizes = np.add.reduceat(y[rows], firsts, dtype=np.float64), np.diff(firsts, append=len(rows))
                key = (*block.group.key, float(label))
                yield from _by_day(key, None if days is None else days[rows[firsts]], totals, sizes)


AggregateSpec = MeanSpec | PairedSpec | BinnedSpec
AggregateSpecs = Mapping[str, Sequence[AggregateSpec]]  # by table: sums to store beside the usual ones


def compute_aggregate(spec: AggregateSpec, blocks: Iterable[RowBlock]) -> Aggregate:
    """Return the sums that a specification requests, over those blocks of rows that have the columns it needs."""
    return sums_by_key(spec.samples(_with_needed_columns(spec, blocks)))


def compute_aggregate_between(spec: PairedSpec, blocks: Iterable[RowBlock], others: Iterable[RowBlock]) -> Aggregate:
    """Return the paired sums over all pairs that have one row in `blocks` and the other row in `others`."""
    return sums_by_key(spec.samples(_with_needed_columns(spec, blocks), _with_needed_columns(spec, others)))


def default_aggregate_specs(table: str, blocks: Iterable[RowBlock]) -> list[AggregateSpec]:
    """Return the sums that every shard of a table stores: for results, the means and paired differences."""
    if table != RESULTS:
        return []
    metrics = list(dict.fromkeys(name for block in blocks for name in block.group.metrics))
    return [*map(MeanSpec, [*MEASURES, "proven_optimal", *metrics]), *map(PairedSpec, [RATIO, *metrics])]


def aggregate_name(spec: AggregateSpec) -> str:
    """Return the text under which a specification's sums are stored in a footer or in the cache."""
    return json.dumps(spec)


def aggregate_to_json(sums: Aggregate) -> list[list[Any]]:
    return [[*key, value.text()] for key, value in sums.items()]


def aggregate_from_json(entries: list[list[Any]]) -> Aggregate:
    return {tuple(entry[:-1]): Sums.from_text(entry[-1]) for entry in entries}


def is_worth_keeping(sums: Aggregate, rows: int) -> bool:
    """Return whether sums cover enough rows to be worth storing. Sums over a few rows take more room than the rows."""
    return rows >= 20 * len(sums)


def _with_needed_columns(spec: AggregateSpec, blocks: Iterable[RowBlock]) -> list[RowBlock]:
    """Return the blocks of rows that have every column which a specification of sums needs."""
    return [block for block in blocks if all(name in block.columns for name in spec.columns)]


def _by_scenario(blocks: Iterable[RowBlock]) -> dict[str, list[RowBlock]]:
    found = defaultdict(list)
    for block in blocks:
        found[block.group.scenario].append(block)
    return found


def _by_day(key: tuple[Any, ...], days: NDArray[Any] | None, x: NDArray[Any], y: NDArray[Any] | None) -> _Samples:
    """Split a sample by test day, and yield (key with the day, x, y) for each day. Without days, the day is None."""
    for day, rows in [(None, slice(None))] if days is None else _rows_by_value(days):
        yield (*key, day), x[rows], None if y is None else y[rows]


def _rows_by_value(values: NDArray[Any]) -> Iterator[tuple[Any, Any]]:
    """Yield each distinct value of an array in ascending order, with the indices at which the value occurs."""
    if not len(values):
        return
    # Small whole numbers sort in linear time.
    is_small = values.dtype.kind in "if" and abs(values).max() < 2**15 and (values.astype(np.int16) == values).all()
    order = np.argsort(values.astype(np.int16) if is_small else values, kind="stable")
    ordered = values[order]
    for rows in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        yield values[rows[:1]].tolist()[0], rows
