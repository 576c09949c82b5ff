"""Tests of single statements against a sweep's results. Each states its own threshold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from mobicache.base.intervals import half_width
from mobicache.report.curves import Curves
from mobicache.report.summary import Summary


@dataclass(frozen=True)
class Finding:
    """`holds` is None where the stored results cannot tell."""

    statement: str
    measured: str
    holds: bool | None


@dataclass(frozen=True)
class Evidence:
    summary: Summary
    curves: Curves
    ratios: Callable[[str, str], pd.Series]  # of a scenario and a strategy, by realization

    def against(self, strategy: str, baseline: str) -> pd.DataFrame:
        pairs = self.summary.differences
        return pairs[(pairs["strategy"] == strategy) & (pairs["baseline"] == baseline)]

    def lines(self, strategy: str | None, x: str, fewest: int = 3) -> Iterator[pd.DataFrame]:
        """The figure's curves of a strategy (or of each) against `x` that have enough points."""
        points = self.curves.points
        if self.curves.x == x:
            points = points[
                (points["measure"] == self.curves.y) & points["strategy"].eq(strategy or points["strategy"])
            ]
            for _, line in points.groupby(["strategy", *self.curves.lines, *self.curves.panels]):
                if len(line) >= fewest:
                    yield line.sort_values(x)


def _untested(statement: str) -> Finding:
    return Finding(statement, "the stored results cannot tell", None)


def _span(values: "pd.Series | list[float]", form: str) -> str:
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def _exceeds(values: pd.Series, baseline: pd.Series) -> bool:
    differences = (values - baseline).dropna()
    return bool(differences.mean() > half_width(differences.to_numpy()))


def leads(evidence: Evidence, baseline: str) -> Finding:
    statement = f"Greedy is above {baseline} at every point, by more than the paired interval"
    pairs = evidence.against("greedy", baseline)
    if pairs.empty or pairs["difference_low"].isna().any():
        return _untested(statement)
    ahead = pairs["difference_low"] > 0
    measured = f"at {ahead.sum()} of {len(pairs)} points; {_span(pairs['relative'] - 1, '+.1%')}"
    return Finding(statement, measured, bool(ahead.all()))


def leads_by(evidence: Evidence, baseline: str, margin: float) -> Finding:
    statement = f"Its lead over {baseline} is at least {margin:.0%} at every point"
    lead = evidence.against("greedy", baseline)["relative"] - 1
    if lead.empty:
        return _untested(statement)
    return Finding(statement, f"at {(lead >= margin).sum()} of {len(lead)} points", bool((lead >= margin).all()))


def near_optimum(evidence: Evidence, strategy: str, share: float, at_smallest: str | None = None) -> Finding:
    where = f"at the smallest {at_smallest}" if at_smallest else "at every point"
    statement = f"{strategy.capitalize()} reaches {share:.0%} of the optimum {where}"
    pairs = evidence.against(strategy, "dp")
    if pairs.empty:
        return _untested(statement)
    if at_smallest:
        pairs = pairs[pairs[at_smallest] == pairs[at_smallest].min()]
    return Finding(statement, _span(pairs["relative"], ".1%"), bool((pairs["relative"] >= share).all()))


def dp_grows_exponentially(evidence: Evidence) -> Finding:
    statement = "Each of the last three users added at least doubles the time of dp"
    lines = [line.tail(4) for line in evidence.lines("dp", "users", fewest=4)]
    factors = [f for line in lines for f in np.exp(np.diff(np.log(line["mean"])) / np.diff(line["users"]))]
    return Finding(statement, f"× {_span(factors, '.1f')}", bool(min(factors) >= 2)) if lines else _untested(statement)


def greedy_is_far_faster(evidence: Evidence) -> Finding:
    statement = "With the most users, greedy takes under a hundredth of the time of dp"
    means = evidence.summary.means
    seconds = means[means["users"] == means["users"].max()].groupby("strategy")["seconds"].mean()
    if not {"dp", "greedy"} <= set(seconds.index):
        return _untested(statement)
    factor = seconds["dp"] / seconds["greedy"]
    return Finding(statement, f"dp takes {factor:,.0f} times as long", bool(factor > 100))


def linear(evidence: Evidence, x: str) -> Finding:
    statement = "No point is further from the least-squares line than 5% of the curve's range"
    misses, fits = [], []
    for line in evidence.lines(None, x):
        residual = line["mean"] - np.polyval(np.polyfit(line[x], line["mean"], 1), line[x])
        misses.append(residual.abs().max() / np.ptp(line["mean"]))
        fits.append(1 - residual.var() / line["mean"].var())
    if not misses:
        return _untested(statement)
    return Finding(statement, f"{max(misses):.1%}; R² = {min(fits):.3f}", bool(max(misses) <= 0.05))


def rises(evidence: Evidence, strategy: str, x: str) -> Finding:
    """Grid points share their draws, so they are compared realization by realization."""
    statement = f"{strategy.capitalize()} ends above its start and never falls, beyond the paired intervals"
    lines = list(evidence.lines(strategy, x))
    if not lines:
        return _untested(statement)
    holds = True
    for line in lines:
        ratios = [evidence.ratios(scenario, strategy) for scenario in line["scenario"]]
        falls = any(_exceeds(earlier, later) for earlier, later in combinations(ratios, 2))
        holds &= _exceeds(ratios[-1], ratios[0]) and not falls
    return Finding(
        statement, "; ".join(f"{ln['mean'].iloc[0]:.3f} to {ln['mean'].iloc[-1]:.3f}" for ln in lines), holds
    )


def levels_off(evidence: Evidence, strategy: str, x: str, *, at_once: bool = False) -> Finding:
    point = "first" if at_once else "last but one"
    statement = f"At the {point} point, {strategy} is within 5% of its last value"
    gaps = [1 - ln["mean"].iloc[0 if at_once else -2] / ln["mean"].iloc[-1] for ln in evidence.lines(strategy, x)]
    return Finding(statement, _span(gaps, ".1%"), bool(max(map(abs, gaps)) <= 0.05)) if gaps else _untested(statement)


def u_shaped(evidence: Evidence) -> Finding:
    statement = "Both ends lie above the lowest bin, beyond the intervals"
    lines = list(evidence.lines("greedy", "contact_rate"))
    if not lines:
        return _untested(statement)
    measured, holds = [], True
    for line in lines:
        first, lowest, last = (line.iloc[int(place)] for place in (0, line["mean"].argmin(), -1))
        holds &= bool(first["low"] > lowest["high"] and last["low"] > lowest["high"])
        measured.append(", ".join(f"{p['mean']:.2f} at {p['contact_rate']:.3g}/s" for p in (first, lowest, last)))
    return Finding(statement, "; ".join(measured), holds)


def model_fits(evidence: Evidence) -> Finding:
    statement = "The model is within 10% of the replay for every strategy and point"
    means = evidence.summary.means
    error = (means["model_ratio"] / means["offloading_ratio"] - 1).dropna()
    if error.empty:
        return _untested(statement)
    return Finding(statement, f"model over replay: {_span(error, '+.1%')}", bool((error.abs() <= 0.1).all()))
