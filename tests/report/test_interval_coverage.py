"""Each kind of 95% interval holds the true value at its stated rate. `benchmarks.intervals` has more trials."""

import numpy as np
import pytest

from tests.report import interval_coverage as coverage

TRIALS = 600
TOLERANCE = 3 * np.sqrt(0.95 * 0.05 / TRIALS)


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("mean", (3,)),
        ("difference", (3,)),
        ("ratio", (10,)),
        ("claim", (5,)),
        ("days", (3,)),
        ("bins", (25,)),
        ("bins", (27, 3)),
        ("timeline", (3,)),
        ("precision_stop", (2, "normal", 5)),
        ("precision_stop", (2, "exponential", 40)),
    ],
    ids=str,
)
def test_an_interval_covers_at_its_stated_rate(kind, arguments):
    share = getattr(coverage, kind)(np.random.default_rng(0), TRIALS, *arguments)
    assert share == pytest.approx(0.95, abs=TOLERANCE)


def test_the_simulation_detects_a_stop_that_trusts_small_samples(monkeypatch):
    monkeypatch.setattr("mobicache.sweep.stopping_rule.is_large_enough", lambda values: True)
    assert coverage.precision_stop(np.random.default_rng(0), TRIALS, 2, "exponential", 40) < 0.95 - TOLERANCE
