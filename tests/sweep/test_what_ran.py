"""A sweep's warnings, marks and descriptions follow what really ran."""

import json
from pathlib import Path

import pandas as pd
import pytest

import mobicache as mc
from tests.sweeps import EXAMPLES

MINE = """
import mobicache as mc
import numpy as np


def thin(users, rng, cutoff=0.001, days=1):
    rates = np.triu(rng.gamma(4.43, 1 / 1088, (users, users)), 1) * int(days)
    return (rates + rates.T).clip(max=cutoff)


def timed(users, rng):
    start = rng.uniform(0, 5000, 300)
    return mc.Trace.from_contacts(*rng.integers(users, size=(2, 300)), start, start + 1, users=range(users))


def peeks(trace, windows, deadline):
    assert trace.end.max() <= np.max(windows), "the estimator was handed contacts after its windows"
    return mc.estimate_rates(trace, windows)


def oracle(problem, rng, *, test_trace, test_windows):
    rates = mc.estimate_rates(test_trace, test_windows)
    return mc.place(mc.Problem(rates, problem.popularity, problem.segments, problem.capacity, problem.deadline))
"""
RUN = "run runner=serial files=10 capacity=2 realizations=3"
TRACE = f"contacts=trace contacts.path={EXAMPLES / 'contacts.csv'} deadline=600"
LOG = f"library.path={EXAMPLES / 'requests.csv'}"


@pytest.fixture
def mine(cli):
    Path("mine.py").write_text(MINE)


def test_an_estimator_sees_only_training_and_whatever_asks_for_the_test_is_marked(cli, mine):
    names = "strategies=[selfish,popular,mine.py:oracle] plot.strategies=[popular,oracle] plot.labels.oracle=Ours"
    printed = cli(f"{RUN} {TRACE} contacts.estimator=mine.py:peeks {names} realizations=8 out=part").out
    assert "mine.py:oracle (unattainable)" in printed
    cli("merge part --out out"), cli("report out"), cli("export out")
    for name in ("table.tex", "table.md", "methods.tex", "report.html"):
        assert "(unattainable)" in Path("out", name).read_text()
    tables = [pd.read_csv(f"out/{name}.csv") for name in ("summary", "differences", "figure", "results")]
    for table in (*tables, mc.summary("out"), mc.differences("out")):
        assert table["mark"].notna().equals(table["strategy"] == "mine.py:oracle")
    pairs = mc.differences("out").set_index(["strategy", "baseline"])
    assert pairs.loc[("mine.py:oracle", "popular"), "difference_low"] > 0
    assert "**" not in Path("out/table.md").read_text()
    assert [label.get_text() for label in mc.plot("out").axes[0].get_xticklabels()] == [
        "popular",
        "Ours (unattainable)",
    ]


def test_periodic_hands_the_test_to_a_strategy_that_asks_and_is_marked(cli, mine):
    inside = "options.periodic.strategy=greedy,mine.py:oracle"
    cli(f"{RUN} -m {TRACE} requests.rate=0.001 strategies=[periodic] {inside} realizations=1 out=out")
    assert mc.summary("out")["mark"].notna().tolist() == [False, True]


def test_null_is_the_default_and_rows_that_once_got_none_are_computed_again(cli, mine):
    line = f"{RUN} users=4 contacts=mine.py:thin strategies=[greedy] out=out"
    cli(f"{line} contacts.cutoff=null")
    assert mc.load("out")["network_contact_rate"].max() <= 6 * 0.001
    assert "already stored" in cli(line).out
    manifest = json.loads(Path("out/sweep.json").read_text())
    del manifest["facts"]
    Path("out/sweep.json").write_text(json.dumps(manifest))
    assert "already stored" in cli(f"{line} contacts.cutoff=null").out
    manifest = json.loads(Path("out/sweep.json").read_text())
    del manifest["facts"]  # as the release left it after a run with null
    Path("out/sweep.json").write_text(json.dumps(manifest))
    assert "Computed 3 rows" in cli(line).out
    assert len(pd.read_parquet("out/results")) == len(pd.read_parquet(next(Path("out/superseded").rglob("*.parquet"))))


@pytest.mark.parametrize("served", ["", "requests.rate=0.01"])
def test_the_methods_describe_a_replay_only_where_a_model_returned_a_trace(cli, mine, served):
    line = f"{RUN} users=4 strategies=[greedy] contacts.estimator=calibrated {served}"
    assert "contacts.estimator has no effect" in cli(f"{line} contacts=mine.py:thin contacts.days=2 out=rates").err
    methods = Path("rates/methods.tex").read_text()
    assert "at a rate given by the model mine.py:thin (days: 2)." in methods
    assert not any(word in methods for word in ("estimator", "replay", "window", "trace"))
    assert "<th>contacts.estimator" not in Path("rates/report.html").read_text()
    assert "no effect" not in cli(f"{line} contacts=mine.py:timed out=timed").err
    assert "another to replay (estimator: calibrated; rule: starts)" in Path("timed/methods.tex").read_text()


def test_the_methods_cover_every_run_behind_the_figure(cli):
    line = "run -m runner=serial users=3 files=5 capacity=1 strategies=[popular] helpers=2 out=out"
    cli(f"{line} contacts.mean_rate=0.01,0.02 precision=0.5 min_realizations=20")
    cli(f"{line} contacts.mean_rate=0.03,0.04 realizations=2")
    methods = Path("out/methods.tex").read_text()
    assert "At some points, sampling went on until a half-width of 0.5" in methods
    assert "helpers among the users: 2" in methods
    assert "variance: 3.74" in methods and "shape" not in methods


@pytest.mark.parametrize(
    ("keys", "said", "unsaid"),
    [
        ("contacts=waypoint contacts.horizon=600 helpers=3", "they walk like the other users", "Poisson"),
        ("helpers=3 zipf=0 plateau=3 max_segments=1", "at most 1 segment in", "plateau"),
        (f"{LOG} library.holdout=0.2 requests.rate=0.001", "each at most once", "revision"),
        (f"{LOG} requests.replay=true", "at their own times", "at random"),
    ],
)
def test_the_methods_say_what_applied_and_nothing_else(cli, keys, said, unsaid):
    cli(f"{RUN} users=4 strategies=[popular] {keys} out=out")
    methods = Path("out/methods.tex").read_text()
    assert said in methods and unsaid not in methods
