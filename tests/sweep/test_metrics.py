"""Metrics as columns: measured, filled in later, summarised and used to stop."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mobicache as mc
from tests.sweeps import EXAMPLES, SMALL, assert_same_rows, rows

OWN = """
import random
import mobicache as mc
def held(problem, x):
    return x[:, 0] * {factor}
def moody(problem, x):
    assert problem.segments[0] > 1
    return 1
def restless(problem, rng):
    return mc.place(problem, "random", seed=random.SystemRandom().getrandbits(32))
"""


@pytest.fixture
def own(cli):
    def write(factor=1):
        Path("own.py").write_text(OWN.format(factor=factor))

    write()
    return write


@pytest.mark.parametrize("contacts", ["users=4", f"contacts=trace contacts.path={EXAMPLES / 'contacts.csv'}"])
def test_columns_are_those_of_the_rows_own_problem_and_placement(cli, own, contacts):
    metrics = "metrics=[hit_probability,user_ratio,own.py:held]"
    cli(f"run runner=serial files=10 capacity=2 deadline=600 realizations=3 {contacts} {metrics} per_user=true out=out")
    users = mc.load("out", "users").groupby(["realization", "strategy"])
    for row in rows("out").itertuples():
        problem = mc.load_problem("out", row.scenario, row.realization)
        x = mc.load_placement("out", row.scenario, row.realization, row.strategy)
        assert mc.offloading_ratio(problem, x) == pytest.approx(row.model_ratio, rel=1e-12)
        assert row.held == pytest.approx(x[:, 0].mean())
        assert users.get_group((row.realization, row.strategy))["held"].tolist() == x[:, 0].tolist()
        assert users.get_group((row.realization, row.strategy))["user_ratio"].mean() == pytest.approx(
            row.offloading_ratio
        )
        if contacts == "users=4":
            assert row.hit_probability == mc.measures(problem, x)["hit_probability"]


def test_a_metric_named_later_is_filled_in_for_all_stored_rows(cli, own):
    sweep = f"{SMALL} -m zipf=0.6,1 bound=true per_user=true"
    cli(f"{sweep} realizations=6 metrics=own_share out=out")
    seconds = mc.load("out")["seconds"]
    cli(f"{sweep} realizations=2 metrics=own:held out=out")
    cli(f"{sweep} realizations=6 metrics=[own_share,own:held] out=whole")
    for table in ("results", "users"):
        assert_same_rows("out", "whole", table)
        assert len(pd.read_parquet(f"out/{table}")) == len(rows("whole", table))
    assert mc.load("out")["seconds"].equals(seconds)
    assert "already stored" in cli(f"{sweep} realizations=6 metrics=[own_share,own:held] out=out").out


def test_an_edited_metric_is_measured_again_and_dropped_if_not_named(cli, own):
    sweep = f"{SMALL} realizations=4 out=out"
    cli(f"{sweep} metrics=own:held")
    before = rows("out")
    own(factor=10)
    cli(f"{sweep} metrics=own:held")
    assert rows("out")["held"].tolist() == pytest.approx((10 * before["held"]).tolist())
    own(factor=100)
    cli(sweep)
    assert "held" not in mc.summary("out")
    pd.testing.assert_frame_equal(rows("out"), before.drop(columns="held"))


def test_a_metric_that_raises_costs_no_row(cli, own):
    printed = cli(f"{SMALL} strategies=greedy realizations=12 metrics=own:moody out=out", code=1)
    assert "the metric moody: AssertionError" in printed.err
    table, summary = rows("out"), mc.summary("out").iloc[0]
    assert len(table) == summary["realizations"] == 12
    assert 0 < table["moody"].count() == summary["moody_realizations"] < 12


def test_a_row_that_does_not_come_out_the_same_is_not_filled_unless_its_placement_is_stored(cli, own):
    sweep = f"{SMALL} files=50 strategies=own:restless realizations=5"
    cli(f"{sweep} out=lost")
    before = rows("lost")
    assert "other than it is stored" in cli(f"{sweep} out=lost metrics=own_share", code=1).err
    assert rows("lost")[before.columns].equals(before)
    cli(f"{sweep} out=kept placements=true")
    cli(f"{sweep} out=kept metrics=own:held")
    for row in rows("kept").itertuples():
        assert row.held == mc.load_placement("kept", row.scenario, row.realization, "restless")[:, 0].mean()


def test_a_metric_is_paired_and_can_be_the_target_of_precision(cli):
    target = "metrics=mean_delay precision_metric=mean_delay precision=1.5 min_realizations=10"
    cli(f"{SMALL} strategies=[greedy,random] {target} out=out")
    delays = rows("out").pivot(index="realization", columns="strategy", values="mean_delay")
    margins = [max(stats.sem(delays[:n])) * stats.t.ppf(0.975, n - 1) for n in (len(delays) * 2 // 3, len(delays))]
    assert margins[1] <= 1.5 < margins[0]
    found = mc.differences("out", "mean_delay").query("strategy == 'random'").iloc[0]
    expected = stats.ttest_rel(delays["random"], delays["greedy"]).confidence_interval()
    assert (found["difference_low"], found["difference_high"]) == pytest.approx(expected)
    assert mc.summary("out", "mean_delay")["difference"][1] == found["difference"]


def test_a_function_is_a_metric_in_python(tmp_path):
    def slots(problem, x):
        return np.sum(x)

    folder = mc.run(users=4, capacity=2, realizations=2, metrics=[slots], runner="serial", out=tmp_path)
    assert mc.load(folder)["slots"].tolist() == [8] * 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("metrics=hit_probabilty", "did you mean 'hit_probability'"),
        ("metrics=own:capacity", "a column named 'capacity' exists already"),
        ("precision=0.1 precision_metric=fairness", "add it to metrics"),
    ],
)
def test_a_wrong_metric_is_refused(cli, words, message):
    Path("own.py").write_text("def capacity(problem, x): ...\n")
    assert message in cli(f"{SMALL} {words} out=out", code=2).err


def test_a_metric_may_be_named_row(tmp_path):
    def row(problem, x):
        return np.full(problem.users, 7)

    mc.run(metrics=row, per_user=True, users=2, files=3, realizations=2, runner="serial", out=tmp_path)
    assert set(mc.load(tmp_path)["row"]) == set(mc.load(tmp_path, "users")["row"]) == {7}


def test_a_decorated_metric_may_import_the_users_modules_and_change_its_option(cli):
    Path("constants.py").write_text("BASE = 3\n")
    Path("scaled.py").write_text(
        "import mobicache as mc\nfrom constants import BASE\n"
        "@mc.metric('scaled_base', label='Scaled base')\n"
        "def scaled_base(problem, x, *, factor=1):\n    return BASE * factor\n"
    )
    command = f"{SMALL} realizations=2 strategies=[popular] metrics=[scaled.py:scaled_base] out=out"
    cli(command)
    assert rows("out")["scaled_base"].tolist() == [3, 3]
    said = cli(f"{command} options.scaled_base.factor=2").err
    assert rows("out")["scaled_base"].tolist() == [6, 6]
    assert "The code or an option of scaled_base has changed" in said
