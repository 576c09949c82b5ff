"""When to stop: after so much work, which is reproducible, or at a time."""

import math

from mobicache.base.kernels import clock_excluding_compilation


class WorkBudget:
    """`work` is counted in units of roughly a nanosecond, from array sizes alone. Compiling takes none of `seconds`."""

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
        """A budget with `work` of its own that ends at the same time."""
        return WorkBudget(work=work, seconds=self.seconds)
