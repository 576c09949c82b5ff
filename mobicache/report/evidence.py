"""Intervals for the quantities that the paper's claims are about, and what they decide."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from mobicache.base.confidence_intervals import half_width
from mobicache.base.errors import InputError
from mobicache.report.curves import Curves, build_curves
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.results import Results

# With fewer, a few equal or skewed values give an interval that is far too narrow.
FEWEST_REALIZATIONS = 5


class ClaimOutcome(StrEnum):
    MET = "yes"
    NOT_MET = "no"
    INCONCLUSIVE = "inconclusive"
    NOT_TESTED = "not tested"


@dataclass(frozen=True)
class Finding:
    statement: str
    measured: str
    outcome: ClaimOutcome
    is_scope: bool = False  # about what the run covers, and so no support for the claim


@dataclass(frozen=True)
class Interval:
    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, margin: float, realizations: int) -> Self:
        known = realizations >= FEWEST_REALIZATIONS and np.isfinite(margin)
        return cls(value, value - margin, value + margin) if known else cls(value, -np.inf, np.inf)

    @classmethod
    def of_mean(cls, values: pd.Series) -> Self:
        values = values.dropna()
        return cls.around(values.mean(), half_width(values.to_numpy()), len(values))

    @classmethod
    def of_ratio(cls, values: pd.Series, baseline: pd.Series) -> Self:
        """Of the means, paired by realization, by the delta method."""
        both = pd.concat([values, baseline], axis=1, keys=["values", "baseline"]).dropna()
        scale = both["baseline"].mean() or np.nan
        ratio = both["values"].mean() / scale
        return cls.around(ratio, half_width((both["values"] - ratio * both["baseline"]).to_numpy()) / scale, len(both))

    def within(self, low: float = -np.inf, high: float = np.inf) -> ClaimOutcome:
        if self.low >= low and self.high <= high:
            return ClaimOutcome.MET
        return ClaimOutcome.NOT_MET if self.high < low or self.low > high else ClaimOutcome.INCONCLUSIVE


def all_of(outcomes: Iterable[ClaimOutcome]) -> ClaimOutcome:
    """One clear exception refutes "at every point"; no point tests nothing."""
    found = set(outcomes)
    worst_first = (ClaimOutcome.NOT_MET, ClaimOutcome.INCONCLUSIVE, ClaimOutcome.NOT_TESTED, ClaimOutcome.MET)
    return next((outcome for outcome in worst_first if outcome in found), ClaimOutcome.NOT_TESTED)


class Evidence:
    """A sweep's results, seen as the paper's figure shows them. How the user styled the figure plays no part."""

    def __init__(self, results: Results, spec: PlotSpec) -> None:
        self.results, self.x, self._spec = results, str(spec.x), spec

    def against(self, strategy: str, baseline: str, quantity: str) -> list[tuple[pd.Series, Interval]]:
        """For each scenario, its row of the paired table and the interval of its `difference` or `relative`."""
        pairs = self.results.paired("offloading_ratio")
        rows = pairs[(pairs["strategy"] == strategy) & pairs["baseline"].map(lambda b: b.partition("(")[0] == baseline)]
        return [
            (row, Interval.around(row[quantity], row[f"{quantity}_high"] - row[quantity], row["realizations"]))
            for _, row in rows.iterrows()
        ]

    def lines(self, strategy: str | None, fewest: int = 3) -> Iterator[pd.DataFrame]:
        """The curves of a strategy, or of each, that have enough points."""
        if (curves := self._curves) and curves.x == self.x:
            points = curves.points[curves.points["measure"] == curves.y]
            for _, line in points.groupby(["series", *curves.panels], dropna=False):
                if len(line) >= fewest and strategy in (None, line["strategy"].iloc[0]):
                    yield line.sort_values(self.x)

    def draws(self, points: pd.DataFrame, measure: str | None = None) -> list[pd.Series]:
        """Each point's values by realization. Grid points share their draws, so any two can be paired."""
        pairs = zip(points["scenario"], points["setting"], strict=True)
        return [self.results.draws(scenario, setting, measure or self._spec.y) for scenario, setting in pairs]

    @cached_property
    def _curves(self) -> Curves | None:
        try:
            return build_curves(self.results, self._spec)
        except InputError:  # the run stored no such rows
            return None
