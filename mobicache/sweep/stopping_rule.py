"""Decide how many realizations of a scenario are computed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_integer, check_positive, set_frozen_fields
from mobicache.base.confidence_intervals import is_large_enough, t_factor
from mobicache.base.errors import InputError
from mobicache.store.rows import RATIO, SECONDS
from mobicache.store.totals import SampleSums

MAX_REALIZATIONS = 100_000_000
_CHECKPOINT_GROWTH = 1.5
_FEWEST_OVER_DAYS = 30
_MOST_VALUES_CHECKED = 10_000  # beyond this count, the rule for stopping reads no rows


@dataclass(frozen=True)
class StoppingRule:
    """The rule for when a scenario has enough realizations: after a fixed count, or at a given precision.

    With `precision`, sampling goes on until every strategy's 95% confidence interval of a metric is within ± that
    value.
    """

    realizations: int
    min_realizations: int
    max_realizations: int
    precision: float | None = None
    precision_metric: str = RATIO

    def __post_init__(self) -> None:
        for name, least in (("realizations", 1), ("min_realizations", 2), ("max_realizations", 2)):
            set_frozen_fields(
                self, **{name: check_integer(name, getattr(self, name), minimum=least, maximum=MAX_REALIZATIONS)}
            )
        if self.precision is not None:
            set_frozen_fields(self, precision=check_positive("precision", self.precision))
            if self.min_realizations > self.max_realizations:
                raise InputError(
                    f"min_realizations={self.min_realizations} is above max_realizations={self.max_realizations}"
                )

    def checkpoints(self) -> list[int]:
        """Return the numbers of realizations at which sampling may stop. They are fixed, so scheduling
        cannot affect results.

        >>> StoppingRule(1, min_realizations=20, max_realizations=100, precision=0.01).checkpoints()
        [20, 30, 45, 68, 100]
        """
        if self.precision is None:
            return [self.realizations]
        counts = [self.min_realizations]
        while counts[-1] < self.max_realizations:
            counts.append(min(math.ceil(counts[-1] * _CHECKPOINT_GROWTH), self.max_realizations))
        return counts

    @property
    def warnings(self) -> list[str]:
        if self.precision is None or self.precision_metric != SECONDS:
            return []
        return [f"seconds has no interval, so precision has no effect: each point gets {self.min_realizations:,} rows."]

    def reason_to_stop(
        self, count: int, samples: Mapping[str, SampleSums], values: Callable[[], Mapping[str, NDArray[np.float64]]]
    ) -> str | None:
        """Return why sampling for `precision` ends at this checkpoint, or None if it goes on.

        A small or skewed sample often has a narrow interval by chance, and that interval often misses the true mean.
        So a narrow interval ends sampling only once the sample is large enough for its skewness.

        Args:
            count: the number of realizations at the checkpoint.
            samples: the sums of `precision_metric` for each strategy setting.
            values: reads the values behind those sums. It is called only when all intervals are narrow enough.
        """
        assert self.precision is not None
        if not samples:
            return "no results"
        if self.precision_metric == SECONDS:
            return "no interval"
        is_last = count == self.max_realizations
        too_wide = [sample for sample in samples.values() if not sample.sums.difference().margin <= self.precision]
        if not too_wide:
            if is_last or count > _MOST_VALUES_CHECKED:
                return "precision"
            read = values()
            # Over several days the values are not the independent units, so their shape says nothing.
            enough = (
                count >= _FEWEST_OVER_DAYS if (sample.days or 1) > 1 else is_large_enough(read[setting])
                for setting, sample in samples.items()
            )
            return "precision" if all(enough) else None
        if all(_narrowest(sample) > self.precision for sample in too_wide):
            return "too few days"
        return "max_realizations" if is_last else None


def _narrowest(sample: SampleSums) -> float:
    """Estimate the margin that would be left if every day's mean were exact: more realizations bring no more days."""
    if not sample.days or sample.days == 1:
        return 0.0
    noise = sample.pooled.difference().margin * float(t_factor(sample.days) / t_factor(sample.realizations))
    return sample.sums.difference().margin - noise
