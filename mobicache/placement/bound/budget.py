"""When to stop: after so much work, which is reproducible, or at a time."""

import math

from mobicache.base.kernels import working_clock


class Budget:
    """`work` is counted in units of roughly a nanosecond, from array sizes alone. Compiling takes none of `seconds`."""

    def __init__(self, *, work: float = math.inf, seconds: float = math.inf) -> None:
        self.work = work
        self._end = working_clock() + seconds

    @property
    def seconds(self) -> float:
        return self._end - working_clock()

    @property
    def exhausted(self) -> bool:
        return self.work <= 0 or self.seconds <= 0

    def spend(self, work: float) -> None:
        self.work -= work

    def part(self, work: float) -> "Budget":
        """A budget with `work` of its own that ends at the same time."""
        return Budget(work=work, seconds=self.seconds)
