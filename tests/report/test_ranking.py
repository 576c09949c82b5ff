"""The benchmark's score, intervals, ranks and performance profile, on made-up values."""

import numpy as np
import pandas as pd
import pytest

from mobicache.report.ranking import mean_and_interval, performance_profile, realization_scores, shared_ranks

SCENARIOS, REALIZATIONS = 12, 20


def skewed_values(rng, means):
    """Return [method, scenario, realization] values with these means. Most of their noise is common to the methods."""
    spread = np.geomspace(0.005, 0.08, SCENARIOS)[:, None]
    common = rng.exponential(size=(SCENARIOS, REALIZATIONS)) - 1
    own = rng.exponential(size=(len(means), SCENARIOS, REALIZATIONS)) - 1
    return np.array(means)[:, None, None] + spread * (common + 0.2 * own)


def test_the_intervals_of_a_score_and_of_a_difference_cover_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(2000):
        first, second = realization_scores(skewed_values(rng, [0.4, 0.39]))
        intervals = mean_and_interval(first), mean_and_interval(first - second)
        covered.append([low <= truth <= high for (_, low, high), truth in zip(intervals, (0.4, 0.01), strict=True)])
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.02)


def test_equal_methods_usually_share_a_rank_and_a_paired_lead_is_found():
    rng = np.random.default_rng(1)
    ranks = np.array([shared_ranks(realization_scores(skewed_values(rng, [0.4, 0.4, 0.39]))) for _ in range(600)])
    assert (ranks[:, 0] == ranks[:, 1]).mean() == pytest.approx(0.95, abs=0.03)
    assert (ranks[:, 2] == 3).all()


def test_ranks_follow_the_scores_and_a_copy_always_ties():
    rng = np.random.default_rng(2)
    for _ in range(100):
        scores = rng.normal(0.4, 0.01, (6, 1)) + rng.normal(size=(6, 5)) * rng.uniform(0, 0.03, (6, 1))
        scores[5] = scores[1]
        ranks = np.array(shared_ranks(scores))
        assert ranks[5] == ranks[1]
        assert (np.diff(ranks[np.argsort(-scores.mean(axis=1))]) >= 0).all()


def test_failing_on_its_worst_realization_costs_a_method_score_and_rank():
    values = skewed_values(np.random.default_rng(3), [0.4, 0.39, 0.38])
    whole = realization_scores(values)
    values[1, -1, values[1, -1].argmin()] = np.nan
    failed = realization_scores(values)
    assert (failed[1] < whole[1]).all()
    assert (shared_ranks(whole), shared_ranks(failed)) == ([1, 2, 3], [1, 3, 2])


def test_the_profile_counts_ranked_methods_on_core_scenarios_and_never_a_failure():
    rows = [
        *[("a", "x", 0.5), ("a", "y", 0.4), ("a", "spy", 0.9)],
        *[("b", "x", np.nan), ("b", "y", 0.2), ("real", "x", 0.3), ("real", "y", 0.1)],
    ]
    table = pd.DataFrame(rows, columns=["name", "setting", "mean"])
    table = table.assign(strategy=table.setting, is_core=table.name != "real", sees_test=table.setting == "spy")
    profile = performance_profile(table)[["setting", "shortfall", "share_of_scenarios"]].round(9)
    assert profile.to_numpy().tolist() == [["x", 0, 0.5], ["y", 0, 0.5], ["y", 0.2, 1]]
