"""The rows that workers hand to the store."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

RESULTS = "results"
USERS = "users"
TABLES = (RESULTS, USERS)

# Stored like strategies, but no network can have them.
UPPER_BOUND = "upper_bound"
HINDSIGHT = "hindsight"


@dataclass(frozen=True)
class Block:
    """Rows of one table for one scenario and strategy, in order of realization.

    `version` is set on rows that can go stale: those of a user's own code, or of a search that ran out of time.
    """

    table: str
    scenario: str
    strategy: str
    columns: dict[str, NDArray[Any]]
    version: str | None = None

    @property
    def realizations(self) -> NDArray[np.int64]:
        return self.columns["realization"]

    def __len__(self) -> int:
        return len(self.realizations)

    def where(self, keep: NDArray[np.bool_]) -> Self:
        return replace(self, columns={name: values[keep] for name, values in self.columns.items()})

    @classmethod
    def joined(cls, blocks: Iterable[Self]) -> list[Self]:
        """The same rows in as few blocks as can hold them."""
        groups: dict[tuple[str, str, str, str | None], list[Self]] = defaultdict(list)
        for block in blocks:
            groups[block.table, block.scenario, block.strategy, block.version].append(block)
        return [
            replace(
                parts[0], columns={key: np.concatenate([p.columns[key] for p in parts]) for key in parts[0].columns}
            )
            for parts in groups.values()
        ]
