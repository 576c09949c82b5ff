"""Test the single statements of the paper's claims against stored results.

Each test states its own threshold. A statement is met or refuted only if its whole 95% confidence interval lies on one
side of that threshold.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from mobicache.base.confidence_intervals import half_width
from mobicache.base.errors import InputError
from mobicache.report.curves import Curves, build_curves
from mobicache.report.formatting import ROUNDING_NOISE
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.results import Results

# With fewer realizations, a few equal or skewed values give an interval that is far too narrow.
FEWEST_REALIZATIONS = 5

_SHALLOWEST_DIP = 0.05


class ClaimOutcome(StrEnum):
    """The result of testing one statement of a claim: met, not met, inconclusive or not tested."""

    MET = "yes"
    NOT_MET = "no"
    INCONCLUSIVE = "inconclusive"
    NOT_TESTED = "not tested"


@dataclass(frozen=True)
class Finding:
    """One tested statement of a claim, with the measured values as text and the outcome."""

    statement: str
    measured: str
    outcome: ClaimOutcome
    is_scope: bool = False  # it only says what the run covers, so it cannot support the claim


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% confidence interval. The interval is infinite if there are too few realizations."""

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
        """Return the confidence interval for the ratio of two means, paired by realization, by the delta method."""
        both = pd.concat([values, baseline], axis=1, keys=["values", "baseline"]).dropna()
        scale = both["baseline"].mean() or np.nan
        ratio = both["values"].mean() / scale
        return cls.around(ratio, half_width((both["values"] - ratio * both["baseline"]).to_numpy()) / scale, len(both))

    def within(self, low: float = -np.inf, high: float = np.inf) -> ClaimOutcome:
        """Return MET if the interval lies between `low` and `high`, NOT_MET if it lies outside, else INCONCLUSIVE."""
        if self.low >= low and self.high <= high:
            return ClaimOutcome.MET
        return ClaimOutcome.NOT_MET if self.high < low or self.low > high else ClaimOutcome.INCONCLUSIVE


def all_of(outcomes: Iterable[ClaimOutcome]) -> ClaimOutcome:
    """Combine the outcomes at all points of a curve into one outcome, which is the worst of them.

    So one clear exception refutes a statement about every point. With no points, the statement is not tested.
    """
    found = set(outcomes)
    worst_first = (ClaimOutcome.NOT_MET, ClaimOutcome.INCONCLUSIVE, ClaimOutcome.NOT_TESTED, ClaimOutcome.MET)
    return next((outcome for outcome in worst_first if outcome in found), ClaimOutcome.NOT_TESTED)


class Evidence:
    """A sweep's results, arranged as in the paper's figure, for testing claims. The user's plot keys are ignored."""

    def __init__(self, results: Results, spec: PlotSpec) -> None:
        self.results, self.x, self._spec = results, str(spec.x), spec

    def against(self, strategy: str, baseline: str, quantity: str) -> list[tuple[pd.Series, Interval]]:
        """Compare a strategy with a baseline, and return each scenario's paired row and confidence interval.

        `quantity` is "difference" for the difference of the means, or "relative" for their ratio.
        """
        pairs = self.results.paired("offloading_ratio")
        rows = pairs[(pairs["strategy"] == strategy) & pairs["baseline"].map(lambda b: b.partition("(")[0] == baseline)]
        return [
            (row, Interval.around(row[quantity], row[f"{quantity}_high"] - row[quantity], row["realizations"]))
            for _, row in rows.iterrows()
        ]

    def lines(self, strategy: str | None, fewest: int = 3) -> Iterator[pd.DataFrame]:
        """Yield the curves of a strategy that have at least `fewest` points. None stands for all strategies."""
        if (curves := self._curves) and curves.x == self.x:
            points = curves.points[curves.points["measure"] == curves.y]
            for _, line in points.groupby(["series", *curves.panels], dropna=False):
                if len(line) >= fewest and strategy in (None, line["strategy"].iloc[0]):
                    yield line.sort_values(self.x)

    def draws(self, points: pd.DataFrame, measure: str | None = None) -> list[pd.Series]:
        """Return each point's values by realization. Points share their random draws, so any two can be paired."""
        pairs = zip(points["scenario"], points["setting"], strict=True)
        return [self.results.draws(scenario, setting, measure or self._spec.y) for scenario, setting in pairs]

    @cached_property
    def _curves(self) -> Curves | None:
        try:
            return build_curves(self.results, self._spec)
        except InputError:  # the run stored no such rows
            return None


def _finding(statement: str, measured: str, outcomes: list[ClaimOutcome], needs: str) -> Finding:
    """Return a Finding from the outcomes at all points. Without outcomes, it says what the test `needs`."""
    return Finding(statement, measured if outcomes else f"needs {needs}", all_of(outcomes))


def _format_range(values: Iterable[float], form: str) -> str:
    """Format the smallest and the largest of the values as "a to b", or as one number if they look the same."""
    ordered = sorted(value for value in values if not np.isnan(value))
    return " to ".join(dict.fromkeys(format(value, form) for value in ordered[:1] + ordered[-1:]))


def _count_met(outcomes: list[ClaimOutcome]) -> str:
    """Return a text that says at how many points a statement is met, and at how many it is unclear."""
    unclear = outcomes.count(ClaimOutcome.INCONCLUSIVE)
    return f"at {outcomes.count(ClaimOutcome.MET)} of {len(outcomes)} points" + f", {unclear} unclear" * bool(unclear)


def covers(evidence: Evidence, key: str, what: str, fewest: int = 2) -> Finding:
    """Test whether the run has at least `fewest` values of a key. One value cannot test a claim about all values."""
    values = evidence.results.means[key].nunique() if key in evidence.results.means else 0
    outcome = ClaimOutcome.MET if values >= fewest else ClaimOutcome.NOT_TESTED
    return Finding(f"The run has at least {fewest} {what}", str(values), outcome, is_scope=True)


def leads(evidence: Evidence, baseline: str) -> Finding:
    """Test whether greedy has a higher offloading ratio than a baseline at every point."""
    pairs = evidence.against("greedy", baseline, "difference")
    outcomes = [difference.within(low=ROUNDING_NOISE) for _, difference in pairs]
    measured = f"{_count_met(outcomes)}; {_format_range((row['relative'] - 1 for row, _ in pairs), '+.1%')}"
    return _finding(f"Greedy is above {baseline} at every point", measured, outcomes, f"greedy and {baseline}")


def leads_by(evidence: Evidence, baseline: str, margin: float) -> Finding:
    """Test whether greedy's ratio exceeds a baseline's by at least the share `margin` at every point."""
    outcomes = [ratio.within(low=1 + margin) for _, ratio in evidence.against("greedy", baseline, "relative")]
    statement = f"Its lead over {baseline} is at least {margin:.0%} at every point"
    return _finding(statement, _count_met(outcomes), outcomes, f"greedy and {baseline}")


def near_optimum(evidence: Evidence, strategy: str, share: float, at_capacity: int | None = None) -> Finding:
    """Test whether a strategy reaches a given share of the optimal ratio, at every point or at one capacity."""
    where = "at every point" if at_capacity is None else f"at a capacity of {at_capacity}"
    pairs = evidence.against(strategy, "dp", "relative")
    ratios = [ratio for row, ratio in pairs if at_capacity in (None, row["capacity"])]
    outcomes = [ratio.within(low=share) for ratio in ratios]
    measured = f"{_count_met(outcomes)}; {_format_range((ratio.value for ratio in ratios), '.1%')}"
    statement = f"{strategy.capitalize()} reaches {share:.0%} of the optimum {where}"
    return _finding(statement, measured, outcomes, f"{strategy} and dp {where}")


def _log_ratio(values: pd.Series, baseline: pd.Series) -> pd.Series:
    """Return the logarithm of the ratio of two running times. Times are skewed, and their logarithms far less so."""
    return (values / baseline).where(lambda ratio: (ratio > 0) & np.isfinite(ratio)).apply(np.log)


def _log_factor(slow: pd.Series, fast: pd.Series) -> Interval:
    """Return an interval for the logarithm of how many times longer `slow` takes than `fast`.

    The rows of a batch share one timing of the fast strategy, so they are not independent. The ends of the interval
    therefore take its longest and its shortest time.
    """
    longest, shortest = (pd.Series(seconds, fast.index) for seconds in (fast.max(), fast.min()))
    low, high = Interval.of_mean(_log_ratio(slow, longest)).low, Interval.of_mean(_log_ratio(slow, shortest)).high
    return Interval(_log_ratio(slow, fast).mean(), low, high)


def dp_grows_exponentially(evidence: Evidence) -> Finding:
    """Test whether each of the last three users added at least doubles the running time of dp."""
    steps = []
    for line in evidence.lines("dp", fewest=4):
        seconds, added = evidence.draws(line.tail(4)), np.diff(line["users"].tail(4))
        steps += [Interval.of_mean(_log_ratio(seconds[n + 1], seconds[n]) / added[n]) for n in range(3)]
    return _finding(
        "Each of the last three users added at least doubles the time of dp",
        f"× {_format_range((np.exp(step.value) for step in steps), '.1f')}",
        [step.within(low=np.log(2)) for step in steps],
        "dp at four numbers of users",
    )


def greedy_is_far_faster(evidence: Evidence) -> Finding:
    """Test whether greedy is at least 100 times as fast as dp at the largest number of users."""
    means = evidence.results.means
    factors = []
    for _, point in means[means["users"] == means["users"].max()].groupby("scenario"):
        dp, greedy = (evidence.draws(point[point["strategy"] == name]) for name in ("dp", "greedy"))
        factors += [_log_factor(slow, fast) for slow in dp for fast in greedy]
    return _finding(
        "With the most users, greedy takes under a hundredth of the time of dp",
        f"dp takes {_format_range((np.exp(factor.value) for factor in factors), ',.0f')} times as long",
        [factor.within(low=np.log(100)) for factor in factors],
        "greedy and dp",
    )


def _intervals(line: pd.DataFrame, values: Iterable[float]) -> list[Interval]:
    """Return intervals that have the half-widths of a curve's points, but are centred on `values`."""
    return list(map(Interval.around, values, line["high"] - line["mean"], line["realizations"]))


def linear(evidence: Evidence) -> Finding:
    """Test whether every point of each curve is within 5% of the curve's range from its least-squares line."""
    outcomes, misses, fits, x = [], [], [], evidence.x
    for line in evidence.lines(None):
        residual = line["mean"] - np.polyval(np.polyfit(line[x], line["mean"], 1), line[x])
        allowed = 0.05 * np.ptp(line["mean"])
        # A point that is too uncertain to judge also tilts the line by which the others are judged.
        is_sound = line["realizations"].min() >= FEWEST_REALIZATIONS and allowed > 0
        outcomes += [
            m.within(-allowed, allowed) if is_sound else ClaimOutcome.INCONCLUSIVE for m in _intervals(line, residual)
        ]
        misses.append(residual.abs().max() / (np.ptp(line["mean"]) or np.nan))
        fits.append(1 - residual.var() / (line["mean"].var() or np.nan))
    statement = "No point is further from the least-squares line than 5% of the curve's range"
    measured = f"{_count_met(outcomes)}; furthest {_format_range(misses, '.1%')}; R² = {_format_range(fits, '.3f')}"
    return _finding(statement, measured, outcomes, f"three values of {x}")


def rises(evidence: Evidence, strategy: str) -> Finding:
    """Test whether a strategy's curve ends above its start, with no significant fall between any two points."""
    outcomes, measured = [], []
    for line in evidence.lines(strategy):
        ratios = evidence.draws(line)
        falls = any(
            Interval.of_mean(later - earlier).high < -ROUNDING_NOISE for earlier, later in combinations(ratios, 2)
        )
        outcomes.append(
            ClaimOutcome.NOT_MET if falls else Interval.of_mean(ratios[-1] - ratios[0]).within(low=ROUNDING_NOISE)
        )
        measured.append(f"{line['mean'].iloc[0]:.3f} to {line['mean'].iloc[-1]:.3f}")
    statement = f"{strategy.capitalize()} ends above its start, and no paired interval shows a fall"
    return _finding(statement, "; ".join(measured), outcomes, f"{strategy} at three values of {evidence.x}")


def levels_off(evidence: Evidence, strategy: str, *, at_once: bool = False) -> Finding:
    """Test whether a curve's last point is within 5% of the point before it, or with `at_once`, of its first point."""
    shares = [
        Interval.of_ratio(*evidence.draws(ln.iloc[[0 if at_once else -2, -1]])) for ln in evidence.lines(strategy)
    ]
    return _finding(
        f"At the {'first' if at_once else 'last but one'} point, {strategy} is within 5% of its last value",
        _format_range((1 - share.value for share in shares), ".1%"),
        [share.within(0.95, 1.05) for share in shares],
        f"{strategy} at three values of {evidence.x}",
    )


def u_shaped(evidence: Evidence) -> Finding:
    """Test whether both ends of greedy's curve lie above some bin between them.

    The statement is refuted only if the intervals show that an end is hardly above any of those bins.
    """
    outcomes, measured = [], []
    for line in evidence.lines("greedy", fewest=1):
        bins = _intervals(line, line["mean"])
        between = bins[1:-1] or [Interval(np.nan, -np.inf, np.inf)]
        for end in (bins[0], bins[-1]):
            above = end.low > min(other.high for other in between)
            level = end.high - min(other.low for other in between) < _SHALLOWEST_DIP
            outcomes.append(ClaimOutcome.MET if above else ClaimOutcome.NOT_MET if level else ClaimOutcome.INCONCLUSIVE)
        shown = (line.iloc[int(place)] for place in (0, line["mean"].argmin(), -1))
        measured.append(", ".join(f"{point['mean']:.2f} at {point[evidence.x]:.3g}/s" for point in shown))
    statement = "Both ends lie above a bin between them, beyond the intervals"
    return _finding(statement, "; ".join(measured), outcomes, "greedy with per_user=true")


def model_fits(evidence: Evidence) -> Finding:
    """Test whether the Poisson model's ratio is within 10% of the replayed ratio for every strategy and point."""
    means = evidence.results.means.dropna(subset=["model_ratio", "offloading_ratio"])
    ratios = list(map(Interval.of_ratio, evidence.draws(means, "model_ratio"), evidence.draws(means)))
    outcomes = [ratio.within(0.9, 1.1) for ratio in ratios]
    measured = (
        f"{_count_met(outcomes)}; model over replay: {_format_range((ratio.value - 1 for ratio in ratios), '+.1%')}"
    )
    return _finding(
        "The model is within 10% of the replay for every strategy and point", measured, outcomes, "a replay"
    )
