"""Verdicts follow from the numbers, in both directions, and say so where the numbers cannot tell."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mobicache.base.credits import CREDITS
from mobicache.contacts.datasets import DATASETS
from mobicache.report.claims import CLAIMS, verdict
from mobicache.report.criteria import ClaimOutcome, Interval
from mobicache.report.publish import publish
from mobicache.report.results import Results
from mobicache.store.reader import StoredSweep
from tests.report.folders import around, made_up

RISING, LOW = [0.2, 0.4, 0.59, 0.6], [0.1] * 4
SLOWER = [0.15, 0.2, 0.3, 0.4]
FOUR = {"users": [2, 3], "zipf": [0.6, 1.0]}
CAPACITY, ZIPF, USERS = {"capacity": [1, 2]}, {"zipf": [0.6, 1.0]}, {"users": [2, 3, 4, 5]}
RATE, SPEED = {"contacts.mean_rate": [1.0, 2.0, 3.0, 4.0]}, {"contacts.speed": [1.0, 2.0, 3.0, 4.0]}
GOOD = {"dp": [0.5] * 4, "greedy": [0.49] * 4, "random": [0.3] * 4, "popular": [0.3] * 4}
SMALLEST = {"dp": [0.2, 0.5], "greedy": [0.2, 0.5], "random": [0.1, 0.3]}
WALKS = {"greedy": RISING, "random": SLOWER, "popular": LOW}


def findings(folder, figure, grid, results, **more):
    made_up(folder, grid, results, **{"parameters": CLAIMS[figure].setting} | more)
    return CLAIMS[figure].findings(Results(StoredSweep(folder)))


def drawn(curves):
    """Made-up rows with the curves' means."""
    curves = dict(curves)
    y, model = curves.pop("y", "offloading_ratio"), curves.pop("model", 1)
    spread, count = curves.pop("spread", 0.001), curves.pop("count", 10)
    rows = {name: around(means, spread, count, seed) for seed, (name, means) in enumerate(curves.items())}
    return {name: {y: values, "model_ratio": values * model} for name, values in rows.items()}


@pytest.mark.parametrize(
    ("figure", "grid", "curves", "expected"),
    [
        (3, FOUR, GOOD, "holds"),
        (3, FOUR, GOOD | {"greedy": [0.49, 0.49, 0.45, 0.49]}, "holds in part"),
        (3, FOUR, GOOD | {"greedy": [0.29] * 4}, "does not hold"),
        (3, FOUR, GOOD | {"spread": 0.05}, "inconclusive"),
        (3, FOUR, GOOD | {"count": 2, "spread": 0}, "inconclusive"),
        (3, FOUR, GOOD | {"count": 1}, "inconclusive"),
        (3, FOUR, {name: GOOD[name] for name in ("greedy", "random", "popular")}, "not tested in full"),
        (3, FOUR, {"dp": GOOD["dp"]}, "not tested"),
        (3, {}, GOOD, "not tested in full"),
        (3, USERS, GOOD, "not tested in full"),
        (4, CAPACITY, SMALLEST | {"popular": [0.19, 0.3]}, "holds"),
        (4, CAPACITY, SMALLEST | {"popular": [0.1, 0.49]}, "holds in part"),
        (4, {"capacity": [5, 6]}, SMALLEST | {"popular": [0.1, 0.3]}, "not tested in full"),
        (5, USERS, {"y": "seconds", "dp": [1, 4, 16, 64], "greedy": LOW}, "holds"),
        (5, USERS, {"y": "seconds", "dp": [1, 2, 3, 4], "greedy": LOW}, "does not hold"),
        (6, SPEED, {"y": "network_contact_rate", "popular": [1, 2, 3, 4]}, "holds"),
        (6, SPEED, {"y": "network_contact_rate", "popular": [1, 4, 9, 16]}, "does not hold"),
        (6, SPEED, {"y": "network_contact_rate", "popular": [1, 2.5, 3, 4], "spread": 1}, "inconclusive"),
        (6, {"contacts.speed": [1.0, 2.0]}, {"y": "network_contact_rate", "popular": [1, 4]}, "not tested"),
        (8, RATE, WALKS | {"random": [0.15, 0.3, 0.4, 0.4001], "spread": 0}, "holds"),
        (8, RATE, WALKS, "holds in part"),
        (9, {}, {"greedy": [0.5]}, "not tested"),
        (10, ZIPF, {"greedy": [0.3, 0.6], "random": [0.2, 0.5], "popular": [0.2, 0.5]}, "holds"),
        (10, {}, {"greedy": [0.3], "random": [0.2], "popular": [0.2]}, "not tested in full"),
        (11, ZIPF, {"greedy": [0.3, 0.6], "random": [0.2, 0.55], "popular": [0.2, 0.5]}, "holds in part"),
        (12, SPEED, WALKS, "holds"),
        (12, SPEED, WALKS | {"random": [0.15, 0.35, 0.3, 0.4]}, "holds in part"),
        (12, SPEED, WALKS | {"random": [0.15, 0.15, 0.15, 0.1501]}, "inconclusive"),
        (12, SPEED, {"greedy": RISING[::-1], "popular": [0.7] * 4, "model": 1.3}, "does not hold"),
    ],
)
def test_verdict(tmp_path, figure, grid, curves, expected):
    assert verdict(findings(tmp_path, figure, grid, drawn(curves))) == expected


def test_points_that_share_their_draws_are_compared_in_pairs(tmp_path):
    network = np.linspace(0, 0.3, 10)
    rows = {name: columns["offloading_ratio"] / 10 + network for name, columns in drawn(WALKS).items()}
    assert verdict(findings(tmp_path, 12, SPEED, rows)) == "holds"


@pytest.mark.parametrize(
    ("shares", "spread", "count", "expected"),
    [
        ([0.8, 0.3, 0.6], 0.01, 30, "holds"),
        ([0.8, 0.3, 0.301], 0.01, 30, "does not hold"),
        ([0.8, 0.5, 0.3], 0.01, 30, "does not hold"),
        ([0.8, 0.3, 0.35], 0.3, 30, "inconclusive"),
        ([0.8, 0.5, 0.3], 0, 2, "inconclusive"),
    ],
)
def test_the_u_shape(tmp_path, shares, spread, count, expected):
    users = {
        "realization": np.arange(count).repeat(3),
        "contact_rate": np.tile([0.005, 0.015, 0.025], count),
        "popular_share": around(shares, spread, count).T.ravel(),
    }
    found = findings(tmp_path, 9, {}, {"greedy": around([0.5], count=count)}, tables={"users": {"greedy": users}})
    assert verdict(found) == expected


def test_a_claim_about_a_trace_is_not_tested_on_gamma_rates(tmp_path):
    curves = drawn({"greedy": [0.3, 0.6], "random": [0.2, 0.5], "popular": [0.2, 0.5]})
    assert verdict(findings(tmp_path, 10, ZIPF, curves, parameters={})) == "not tested"


def test_the_interval_of_a_ratio_covers_the_truth():
    rng = np.random.default_rng(0)
    shared = rng.gamma(8, size=(400, 30))
    pairs = zip(1.5 * shared + rng.normal(size=shared.shape), shared, strict=True)
    outcomes = [Interval.of_ratio(pd.Series(a), pd.Series(b)).within(low=1.5) for a, b in pairs]
    assert stats.binomtest(len(outcomes) - outcomes.count(ClaimOutcome.INCONCLUSIVE), len(outcomes), 0.05).pvalue > 0.01


def test_styling_changes_no_verdict_and_another_setting_is_named(tmp_path):
    made_up(tmp_path, FOUR, drawn(GOOD), parameters=CLAIMS[3].setting | {"files": 12}, config={"paper_figure": 3})
    [section] = publish(tmp_path, {"plot.strategies": ["random"], "plot.y": "seconds", "plot.x": "zipf"})
    assert section.verdict == "holds"
    assert section.notes == ["This run departs from the paper's setting: files = 12 (the paper has 20)."]


@pytest.mark.slow
def test_two_realizations_refute_nothing_and_other_figures_lack_no_data(cli):
    printed = cli("reproduce runner=serial realizations=2 figures=[9] out=paper").out
    assert (printed.count("inconclusive"), printed.count("not tested")) == (1, 9)
    page = Path("paper/report.html").read_text()
    assert page.count("was not asked for") == 9
    assert "lack of data" not in printed + page


def test_every_data_set_has_its_credit():
    assert {name: dataset.credit for name, dataset in DATASETS.items()} == CREDITS
