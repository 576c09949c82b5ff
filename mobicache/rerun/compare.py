"""Compare the rows of a results folder with recomputed rows, in every bit of every table."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mobicache.store.reader import StoredSweep
from mobicache.store.rows import SECONDS, TABLES, RowBlock
from mobicache.store.shards import Coverage, Shard, coverage_of
from mobicache.store.spans import Spans, span_difference, span_intersection, span_union, spans_of

ROW_COUNT = "number of rows"  # stands in place of a column

_NOT_COMPARED = (SECONDS, "realization", "scenario", "strategy", "setting")  # the timing, and what rows are matched by
_ROUNDING_ERROR = 1e-12


@dataclass
class Difference:
    """How one column of one table differs for one strategy setting.

    Attributes:
        example: The first row that differs, with both values.
        realizations: The realizations that differ, by scenario.
        is_rounding: Whether the differences are as small as those that another order of additions causes.
    """

    table: str
    setting: str
    column: str
    example: str
    is_rounding: bool
    realizations: dict[str, Spans] = field(default_factory=dict)


class Comparison:
    """The result of comparing the rows `wanted` of the folder `old` with those of the folder `new`.

    Args:
        identities: The identity in `new` of each scenario of `old`.

    Attributes:
        differences: What differs, by table, setting, column and `is_rounding`.
        absent: The wanted rows that `new` lacks in any table.
    """

    def __init__(self, old: StoredSweep, new: StoredSweep, wanted: Coverage, identities: Mapping[str, str]) -> None:
        self.differences: dict[tuple[str, str, str, bool], Difference] = {}
        self.absent: Coverage = {}
        for table in TABLES:
            self._compare_table(old.whole_shards(table), new.whole_shards(table), wanted, identities)

    def differing(self, *, with_rounding: bool) -> Coverage:
        """Return the rows that differ in any table. Rounding errors count only if `with_rounding` is set."""
        parts: Coverage = defaultdict(list)
        for difference in (each for each in self.differences.values() if with_rounding or not each.is_rounding):
            for scenario, spans in difference.realizations.items():
                parts[scenario, difference.setting] += spans
        return {key: span_union(spans) for key, spans in parts.items()}

    def _compare_table(
        self, old: list[Shard], new: list[Shard], wanted: Coverage, identities: Mapping[str, str]
    ) -> None:
        """Compare one table shard by shard, so that only a few shards are in memory at a time."""

        @lru_cache(maxsize=2)
        def blocks_by_key(shard: Shard) -> dict[tuple[str, str], list[RowBlock]]:
            found = defaultdict(list)
            for block in shard.blocks():
                found[block.group.key].append(block)
            return found

        computed, holders = coverage_of(group for shard in new for group in shard.kept), defaultdict(list)
        for shard in new:
            for key in shard.coverage:
                holders[key].append(shard)
        for shard in old:
            pairs: dict[Shard, list[tuple[RowBlock, tuple[str, str]]]] = defaultdict(list)
            for whole in shard.blocks():
                block = whole.cut(wanted.get(whole.group.key, []))
                key = identities.get(block.group.scenario, ""), block.group.setting
                if gaps := span_difference(block.group.spans, computed.get(key, [])):
                    self.absent[block.group.key] = span_union([*self.absent.get(block.group.key, []), *gaps])
                for holder in holders[key]:
                    if span_intersection(block.group.spans, holder.coverage[key]):
                        pairs[holder].append((block, key))
            for holder, blocks in pairs.items():
                for block, key in blocks:
                    for again in blocks_by_key(holder)[key]:
                        self._compare_blocks(block.cut(again.group.spans), again.cut(block.group.spans))

    def _compare_blocks(self, old: RowBlock, new: RowBlock) -> None:
        """Record the differences between two blocks that cover the same realizations."""
        if not np.array_equal(old.realizations, new.realizations):
            numbers = np.union1d(old.realizations, new.realizations)
            counts = [np.bincount(np.searchsorted(numbers, b.realizations), minlength=len(numbers)) for b in (old, new)]
            uneven = counts[0] != counts[1]
            self._add(old, ROW_COUNT, numbers[uneven], counts[0][uneven][0], counts[1][uneven][0], is_rounding=False)
            rest = span_difference(old.group.spans, spans_of(numbers[uneven]))
            old, new = old.cut(rest), new.cut(rest)
        for name, stored in old.columns.items() if len(old) else ():
            if name in _NOT_COMPARED or name.startswith("options."):
                continue
            if (again := new.columns.get(name)) is None:
                # Format 1 has NaN in a column that does not apply to a scenario.
                if name in old.group.metrics or stored.dtype.kind != "f" or not np.isnan(stored).all():
                    self._add(old, name, old.realizations, stored[0], "no value", is_rounding=False)
                continue
            are_floats = stored.dtype.kind == again.dtype.kind == "f"
            differs = (stored != again) & ~(np.isnan(stored) & np.isnan(again)) if are_floats else stored != again
            is_close = np.isclose(stored, again, _ROUNDING_ERROR, _ROUNDING_ERROR / 100) if are_floats else ~differs
            for is_rounding, rows in ((False, differs & ~is_close), (True, differs & is_close)):
                if rows.any():
                    self._add(
                        old, name, old.realizations[rows], stored[rows][0], again[rows][0], is_rounding=is_rounding
                    )

    def _add(
        self, block: RowBlock, column: str, numbers: np.ndarray, stored: object, again: object, *, is_rounding: bool
    ) -> None:
        """Record that a column of a block differs in some realizations, of which the first has the given values."""
        scenario, key = block.group.scenario, (block.table, block.group.setting, column)
        example = f"realization {numbers[0]} of scenario {scenario} has {stored}, and the rerun gave {again}"
        difference = self.differences.setdefault((*key, is_rounding), Difference(*key, example, is_rounding))
        difference.realizations[scenario] = span_union([*difference.realizations.get(scenario, []), *spans_of(numbers)])
