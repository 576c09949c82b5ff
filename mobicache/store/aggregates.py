"""The sums that summaries need, taken from rows. Shards carry them, so that a summary reads no rows."""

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
    """x is the measure. Keys are (scenario, setting, day)."""

    measure: str
    kind: str = "means"

    @property
    def columns(self) -> list[str]:
        return [self.measure]

    def samples(self, blocks: Sequence[RowBlock]) -> _Samples:
        for block in blocks:
            yield from _by_day(block.group.key, block.columns.get(DAY), block.columns[self.measure], None)


class PairedSpec(NamedTuple):
    """x and y are two settings' measures on one realization. Keys are (scenario, setting, later setting, day)."""

    measure: str
    kind: str = "pairs"

    @property
    def columns(self) -> list[str]:
        return [self.measure]

    def samples(self, blocks: Sequence[RowBlock], others: Sequence[RowBlock] | None = None) -> _Samples:
        """Among `blocks`, or else between them and `others`."""
        theirs = _by_scenario(others or [])
        for scenario, ours in _by_scenario(blocks).items():
            for pair in combinations(ours, 2) if others is None else product(ours, theirs[scenario]):
                a, b = sorted(pair, key=lambda block: block.group.setting)
                if a.group.spans != b.group.spans:
                    a, b = a.cut(b.group.spans), b.cut(a.group.spans)
                key = scenario, a.group.setting, b.group.setting
                yield from _by_day(key, a.columns.get(DAY), a.columns[self.measure], b.columns[self.measure])


class BinnedSpec(NamedTuple):
    """For each realization with rows in a bin of column `x`: the sum of their `y`, and their number.

    Keys are (scenario, setting, bin, day). With no width, each value of `x` is a bin.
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


def compute_aggregate(recipe: AggregateSpec, blocks: Iterable[RowBlock]) -> Aggregate:
    return sums_by_key(recipe.samples(_having(recipe, blocks)))


def compute_aggregate_between(recipe: PairedSpec, blocks: Iterable[RowBlock], others: Iterable[RowBlock]) -> Aggregate:
    return sums_by_key(recipe.samples(_having(recipe, blocks), _having(recipe, others)))


def default_aggregate_specs(table: str, blocks: Iterable[RowBlock]) -> list[AggregateSpec]:
    if table != RESULTS:
        return []
    metrics = list(dict.fromkeys(name for block in blocks for name in block.group.metrics))
    return [*map(MeanSpec, [*MEASURES, "proven_optimal", *metrics]), *map(PairedSpec, [RATIO, *metrics])]


def aggregate_name(recipe: AggregateSpec) -> str:
    return json.dumps(recipe)


def aggregate_to_json(sums: Aggregate) -> list[list[Any]]:
    return [[*key, value.text()] for key, value in sums.items()]


def aggregate_from_json(entries: list[list[Any]]) -> Aggregate:
    return {tuple(entry[:-1]): Sums.from_text(entry[-1]) for entry in entries}


def is_worth_keeping(sums: Aggregate, rows: int) -> bool:
    """Sums over a handful of rows take more room than the rows."""
    return rows >= 20 * len(sums)


def _having(recipe: AggregateSpec, blocks: Iterable[RowBlock]) -> list[RowBlock]:
    return [block for block in blocks if all(name in block.columns for name in recipe.columns)]


def _by_scenario(blocks: Iterable[RowBlock]) -> dict[str, list[RowBlock]]:
    found = defaultdict(list)
    for block in blocks:
        found[block.group.scenario].append(block)
    return found


def _by_day(key: tuple[Any, ...], days: NDArray[Any] | None, x: NDArray[Any], y: NDArray[Any] | None) -> _Samples:
    for day, rows in [(None, slice(None))] if days is None else _rows_by_value(days):
        yield (*key, day), x[rows], None if y is None else y[rows]


def _rows_by_value(values: NDArray[Any]) -> Iterator[tuple[Any, Any]]:
    if not len(values):
        return
    # Small whole numbers sort in linear time.
    is_small = values.dtype.kind in "if" and abs(values).max() < 2**15 and (values.astype(np.int16) == values).all()
    order = np.argsort(values.astype(np.int16) if is_small else values, kind="stable")
    ordered = values[order]
    for rows in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        yield values[rows[:1]].tolist()[0], rows
