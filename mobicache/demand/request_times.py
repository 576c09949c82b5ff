"""The times in a request log. Most uses need none, so a column that cannot be read stops only those that do."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from mobicache.base.errors import InputError
from mobicache.tables.rows import Rows
from mobicache.tables.table import Table
from mobicache.tables.times import TimeColumns, TimeStyle


class RequestTimes:
    """Collects the times block by block. `day` is the column of dates, where `column` holds times of day."""

    def __init__(
        self, table: Table, column: int, all_rows: Callable[[], Iterable[Rows]], style: TimeStyle, day: int | None
    ) -> None:
        columns = {"time": column} if day is None else {"time": column, "day": day}
        self._reader, self._blocks = TimeColumns(table, style, columns, all_rows), [np.empty(0)]
        self.fault: str | None = None

    def add(self, rows: Rows) -> None:
        if self.fault is None:
            try:
                self._blocks.append(self._reader.read(rows)["time"])
            except InputError as error:
                self.fault = str(error)

    def seconds(self) -> NDArray[np.float64] | None:
        return None if self.fault else np.concatenate(self._blocks)
