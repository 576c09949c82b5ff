"""Verdicts follow from the numbers, in both directions."""

import numpy as np
import pandas as pd
import pytest

from mobicache.report.claims import CLAIMS, verdict
from mobicache.report.criteria import Evidence
from mobicache.report.curves import Curves
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.summary import Summary

RISING = [0.2, 0.4, 0.59, 0.6]


def judge(figure, x, y="offloading_ratio", model_factor=1.0, spread=0.001, **curves):
    """The verdict on made-up curves with intervals of ± `spread`, whose points share their draws."""
    means = pd.concat(
        pd.DataFrame({x: np.arange(len(v)) + 1, "strategy": name, "mean": v}) for name, v in curves.items()
    )
    means = means.assign(**{y: means["mean"]}, model_ratio=means["mean"] * model_factor, scenario=means[x] - 1)
    points = means.assign(measure=y, low=means["mean"] - spread, high=means["mean"] + spread)
    pairs = means.merge(means[[x, "strategy", "mean"]].rename(columns={"strategy": "baseline", "mean": "base"}), on=x)
    pairs = pairs.assign(difference_low=pairs["mean"] - pairs["base"] - 0.001, relative=pairs["mean"] / pairs["base"])

    def ratios(scenario, strategy):
        return curves[strategy][scenario] + pd.Series([-1, 0, 1]) * (spread + 0.0001 * scenario)

    findings = CLAIMS[figure].test(Evidence(Summary(means, pairs), Curves(points, x, y, [], [], PlotSpec()), ratios))
    return verdict(findings)


@pytest.mark.parametrize(
    ("figure", "x", "curves", "expected"),
    [
        (3, "users", {"dp": [0.5], "greedy": [0.49], "random": [0.3], "popular": [0.3]}, "holds"),
        (3, "users", {"dp": [0.5], "greedy": [0.45], "random": [0.3], "popular": [0.3]}, "holds in part"),
        (3, "users", {"greedy": [0.49], "random": [0.3], "popular": [0.3]}, "holds in part"),
        (3, "users", {"dp": [0.5], "greedy": [0.3], "random": [0.3], "popular": [0.4]}, "does not hold"),
        (
            4,
            "capacity",
            {"dp": [0.2, 0.5], "greedy": [0.2, 0.5], "random": [0.1, 0.3], "popular": [0.19, 0.3]},
            "holds",
        ),
        (
            4,
            "capacity",
            {"dp": [0.2, 0.5], "greedy": [0.2, 0.5], "random": [0.1, 0.3], "popular": [0.1, 0.49]},
            "holds in part",
        ),
        (5, "users", {"y": "seconds", "dp": [1, 4, 16, 64], "greedy": [0.1] * 4}, "holds"),
        (5, "users", {"y": "seconds", "dp": [1, 2, 3, 4], "greedy": [0.1] * 4}, "does not hold"),
        (6, "contacts.speed", {"popular": [1, 2, 3, 4]}, "holds"),
        (7, "speed", {"popular": [1, 4, 9, 16]}, "does not hold"),
        (7, "speed", {"popular": [1, 4]}, "not run for lack of data"),
        (8, "contacts.mean_rate", {"greedy": RISING, "random": [0.15, 0.3, 0.4, 0.4], "popular": [0.1] * 4}, "holds"),
        (
            8,
            "contacts.mean_rate",
            {"greedy": RISING, "random": [0.15, 0.2, 0.3, 0.4], "popular": [0.1] * 4},
            "holds in part",
        ),
        (9, "contact_rate", {"greedy": [0.8, 0.3, 0.6]}, "holds"),
        (9, "contact_rate", {"greedy": [0.8, 0.3, 0.301]}, "does not hold"),
        (10, "zipf", {"greedy": [0.3, 0.6], "random": [0.2, 0.5], "popular": [0.2, 0.5]}, "holds"),
        (11, "zipf", {"greedy": [0.3, 0.6], "random": [0.2, 0.55], "popular": [0.2, 0.5]}, "holds in part"),
        (12, "contacts.speed", {"greedy": RISING, "random": [0.15, 0.2, 0.3, 0.4], "popular": [0.1] * 4}, "holds"),
        (
            12,
            "contacts.speed",
            {"greedy": RISING, "random": [0.15, 0.4, 0.3, 0.4], "popular": [0.1] * 4},
            "holds in part",
        ),
        (
            12,
            "contacts.speed",
            {"greedy": RISING, "random": [0.15, 0.2, 0.3, 0.4], "popular": [0.1] * 4, "spread": 0.3},
            "holds",
        ),
        (
            12,
            "contacts.speed",
            {"greedy": RISING, "random": [0.15, 0.15, 0.15, 0.1501], "popular": [0.1] * 4},
            "holds in part",
        ),
        (12, "contacts.speed", {"greedy": RISING[::-1], "popular": [0.7] * 4, "model_factor": 1.3}, "does not hold"),
    ],
)
def test_verdict(figure, x, curves, expected):
    assert judge(figure, x, **curves) == expected
