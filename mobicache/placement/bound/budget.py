"""Limits that stop a search: on counted work, which is reproducible, and on time."""

import math

from mobicache.base.kernels import clock_excluding_compilation


class WorkBudget:
    """The work and the time that a search may still use.

    `work` is counted from array sizes alone, in units of roughly a nanosecond. Compiling takes none of the `seconds`.
    """

    def __init__(self, *, work: float = math.inf, seconds: float = math.inf) -> None:
        self.work = work
        self._end = clock_excluding_compilation() + seconds

    @property
    def seconds(self) -> float:
        return self._end - clock_excluding_compilation()

    @property
    def exhausted(self) -> bool:
        return self.work <= 0 or self.seconds <= 0

    def spend(self, work: float) -> None:
        self.work -= work

    def part(self, work: float) -> "WorkBudget":
        """Return a new budget that has its own amount of `work` and ends at the same time as this one."""
        return WorkBudget(work=work, seconds=self.seconds)
