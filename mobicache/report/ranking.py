"""Compute the benchmark's scores, ranks and comparisons for each scenario from the stored rows of its sweep."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mobicache.base.confidence_intervals import half_width
from mobicache.report.formatting import ROUNDING_NOISE
from mobicache.store.manifest import BENCHMARK
from mobicache.store.reader import StoredSweep
from mobicache.store.rows import RESULTS, SECONDS

SCORED = "net_offloading_ratio"
FINISHED, FAILED, TIMED_OUT, REFUSED, NOT_RUN = "finished", "failed", "timed out", "refused", "not run"

Values = NDArray[np.float64]


def realization_scores(values: Values) -> Values:
    """Return the scores [method, realization] for the net offloading ratios [method, scenario, realization].

    A score is the mean over the scenarios. If a method lacks any realization (NaN) of a scenario, all its realizations
    of that scenario count as 0. A negative value counts as 0 too, so failing is never better than finishing.

    >>> realization_scores(np.array([[[0.5, -0.1], [0.9, np.nan]]])).tolist()
    [[0.25, 0.0]]
    """
    return np.where(np.isnan(values).any(axis=2, keepdims=True), 0.0, values.clip(0)).mean(axis=1)


def mean_and_interval(values: Values) -> tuple[float, float, float]:
    """Return the mean of independent values, and the low and high ends of its 95% Student t interval."""
    mean, margin = float(values.mean()), half_width(values)
    return mean, mean - margin, mean + margin


def shared_ranks(scores: Values) -> list[int]:
    """Return the rank of each method, given the scores [method, realization] on the same draws.

    The methods are taken in the order of their mean scores. A method shares the rank of the methods just above it,
    unless one of them beats it: the 95% interval of their paired difference lies above 0.

    >>> shared_ranks(np.array([[0.1, 0.2, 0.3], [0.5, 0.6, 0.8], [0.5, 0.6, 0.8]]))
    [3, 1, 1]
    """
    order, ranks, first = np.argsort(-scores.mean(axis=1), kind="stable"), [0] * len(scores), 0
    for place, method in enumerate(order):
        if any(mean_and_interval(scores[above] - scores[method])[1] > ROUNDING_NOISE for above in order[first:place]):
            first = place
        ranks[method] = first + 1
    return ranks


@dataclass(frozen=True)
class BenchmarkResults:
    """The results of the latest benchmark run in a folder. Rows of other methods and other seeds are not used."""

    stored: StoredSweep

    @property
    def record(self) -> dict[str, Any]:
        """The description of the run that `config/benchmark.py` stored: its version, scenarios and methods."""
        return dict(self.stored.manifest.config[BENCHMARK])

    @property
    def departures(self) -> list[str]:
        """The reasons why this run is not the standard ranking. The list is empty for a standard run."""
        unfinished = self.by_scenario[self.by_scenario["is_core"] & self.by_scenario["status"].ne(FINISHED)]
        if unfinished["status"].eq(NOT_RUN).any():
            return [*self.record["departures"], "some of its rows are not computed yet"]
        return [*self.record["departures"], *["a baseline did not finish"] * bool(unfinished["is_baseline"].any())]

    @property
    def label(self) -> str:
        """The name and version of the suite, with any reasons why this run is not the standard ranking."""
        name = f"mobicache benchmark, version {self.record['version']}"
        return f"{name} (not the standard ranking: {'; '.join(self.departures)})" if self.departures else name

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """One row for each method, best first. Methods that ask for test data come last, and have no rank."""
        methods = pd.DataFrame(self.record["methods"])
        core = [number for number, scenario in enumerate(self.record["scenarios"]) if scenario["is_core"]]
        scores, is_ranked = realization_scores(self._values[SCORED][:-1, core]), ~methods["sees_test"].to_numpy()
        best = self._best_baseline(scores.mean(axis=1))
        assert best is not None
        table = methods[["strategy"]].assign(rank=pd.Series(pd.NA, methods.index, "Int64"))
        table.loc[is_ranked, "rank"] = shared_ranks(scores[is_ranked])
        table[["score", "low", "high"]] = list(map(mean_and_interval, scores))
        table["setting"], table["baseline"] = methods["setting"], methods["setting"].iloc[best]
        table[["difference", "difference_low", "difference_high"]] = list(map(mean_and_interval, scores - scores[best]))
        table[SECONDS] = pd.DataFrame(self._values[SECONDS][:-1, core].reshape(len(methods), -1)).mean(axis=1)
        table["is_baseline"], table["sees_test"] = methods["is_baseline"], methods["sees_test"]
        table["problems"], table["suite"] = list(map(self._problems, methods["setting"])), self.label
        return table.sort_values(["sees_test", "score"], ascending=[True, False], kind="stable", ignore_index=True)

    @cached_property
    def by_scenario(self) -> pd.DataFrame:
        """One row for each scenario and method, with its mean, its paired difference from the best baseline, its share
        of the bound and its time. A method that did not finish the scenario has a `status` and a `reason` instead.
        """
        return pd.DataFrame(row for number in range(len(self.record["scenarios"])) for row in self._rows_of(number))

    def _rows_of(self, number: int) -> Iterator[dict[str, Any]]:
        """Yield the rows of `by_scenario` for the scenario at one position of the suite."""
        scenario, values = self.record["scenarios"][number], self._values[SCORED][:-1, number].clip(0)
        *in_model, bound = self._values["model_ratio"][:, number].mean(axis=1)
        best = self._best_baseline(values.mean(axis=1))
        baseline = np.nan if best is None else values[best]
        for row, method in enumerate(self.record["methods"]):
            status, reason = self._status(scenario["identity"], method, values[row])
            differences = mean_and_interval(values[row] - baseline)
            yield {
                "name": scenario["name"],
                "scenario": scenario["identity"],
                "is_core": scenario["is_core"],
                **{key: method[key] for key in ("strategy", "setting", "is_baseline", "sees_test")},
                "status": status,
                **dict(zip(("mean", "low", "high"), mean_and_interval(values[row]), strict=True)),
                "baseline": None if best is None else self.record["methods"][best]["setting"],
                **dict(zip(("difference", "difference_low", "difference_high"), differences, strict=True)),
                "share_of_bound": in_model[row] / bound if scenario["has_bound"] and method["is_fixed"] else np.nan,
                SECONDS: self._values[SECONDS][row, number].mean(),
                "reason": reason,
            }

    @cached_property
    def _values(self) -> dict[str, Values]:
        """Each measure as [method, scenario, realization], with NaN for a missing row. The last method is the bound."""
        settings = [*(method["setting"] for method in self.record["methods"]), self.record["bound"]]
        identities, count = [each["identity"] for each in self.record["scenarios"]], self.record["realizations"]
        measures = [SCORED, "model_ratio", SECONDS]
        found = {name: np.full((len(settings), len(identities), count), np.nan) for name in measures}
        for shard in self.stored.whole_shards(RESULTS):
            for block in (whole.cut([(0, count)]) for whole in shard.blocks()):
                scenario, setting = block.group.key
                if scenario in identities and setting in settings and block.group.spans:
                    for name in block.columns.keys() & measures:
                        row = found[name][settings.index(setting), identities.index(scenario)]
                        row[block.realizations] = block.columns[name]
        return found

    def _best_baseline(self, means: Values) -> int | None:
        """Return the position of the ranked baseline with the highest mean, or None if no baseline has a mean."""
        methods = enumerate(self.record["methods"])
        rivals = [n for n, each in methods if each["is_baseline"] and not each["sees_test"] and np.isfinite(means[n])]
        return max(rivals, key=means.__getitem__, default=None)

    def _status(self, scenario: str, method: dict[str, Any], values: Values) -> tuple[str, str]:
        """Return whether a method finished all realizations of a scenario, and the reason if it did not."""
        if scenario in method["refusals"]:
            return REFUSED, method["refusals"][scenario]
        if not (missing := int(np.isnan(values).sum())):
            return FINISHED, ""
        count, failures = f"{missing} of {len(values)} realizations have no result", self.stored.manifest.failures
        error = next((f.error for f in failures if f.scenario == scenario and method["setting"] in f.strategies), None)
        if error is None:
            return NOT_RUN, count
        return TIMED_OUT if error.startswith(TimeoutError.__name__) else FAILED, f"{count}. {error}"

    def _problems(self, setting: str) -> str:
        """Return the scenarios that a method did not finish, as text such as "failed on drift, slaw"."""
        rows = self.by_scenario[self.by_scenario["setting"].eq(setting) & self.by_scenario["status"].ne(FINISHED)]
        everything = len(self.record["scenarios"])
        return "; ".join(
            f"{status} on {'every scenario' if len(names) == everything else ', '.join(names)}"
            for status, names in rows.groupby("status", sort=False)["name"]
        )


def performance_profile(by_scenario: pd.DataFrame) -> pd.DataFrame:
    """Return the steps of the performance profile (Dolan and Moré) of each ranked method on the core scenarios.

    A row says that the method's mean is within `shortfall` of the best mean, as a share of that mean, in
    `share_of_scenarios` of the scenarios. A scenario that a method did not finish gives no step.
    """
    rows = by_scenario[by_scenario["is_core"] & ~by_scenario["sees_test"]]
    shortfall = 1 - rows["mean"] / rows.groupby("name")["mean"].transform("max")
    steps = rows[["strategy", "setting", "name"]].assign(shortfall=shortfall).dropna().sort_values("shortfall")
    within = steps.groupby("setting")["shortfall"].rank(method="max")
    return steps.assign(share_of_scenarios=within / rows["name"].nunique()).sort_values("setting", kind="stable")
