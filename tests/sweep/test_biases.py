"""Sweeps whose statistics would mislead: the bias is removed, or it is named beside the number."""

import json
from pathlib import Path

import numpy as np
import pytest

import mobicache as mc
from mobicache.evaluation.metrics import metrics

ALIKE = "run runner=serial strategies=[popular] per_contact=0 requests.rate=0.001"
SMALL = "run runner=serial users=4 files=8 capacity=2 realizations=4"
OWN_CODE = """
import mobicache as mc
import numpy as np

def worst_off(problem, x, *, service):
    ratios = np.sort(service.user_ratio[service.weights > 0])
    return ratios[: max(len(ratios) // 4, 1)].mean()

def fragile(problem, rng):
    assert problem.segments[0] > 1
    return mc.place(problem)
"""
LINEAR = """
import mobicache as mc

@mc.metric("first_user", unbiased=True)
def first_user(problem, x, *, service):
    return service.user_ratio[0]
"""


@pytest.fixture(autouse=True)
def _own_code(cli):
    Path("biased.py").write_text(OWN_CODE)
    yield
    metrics._functions.pop("first_user", None)


def test_alike_users_are_fair_and_a_noisy_minimum_is_marked_everywhere(cli):
    Path("linear.py").write_text(LINEAR)
    named = "metrics=[biased.py:worst_off,linear.py:first_user,fairness]"
    printed = cli(f"{ALIKE} {named} realizations=60 plot.y=worst_off out=out").out
    cli("report out")
    row = mc.summary("out").iloc[0]
    assert row["fairness_low"] < 1 < row["fairness_high"] < 1.01
    assert [name for name in row.index if name.endswith("mark")] == ["worst_off_mark"]
    assert "sampling noise" in row["worst_off_mark"]
    assert "(biased)" in printed and "so few realizations" not in printed
    for name in ("table.tex", "table.md", "methods.tex", "report.html", "summary.csv"):
        assert "sampling noise" in Path("out", name).read_text()
    assert mc.plot("out").axes[0].get_ylabel().replace("\n", " ").endswith("(biased)")


@pytest.mark.parametrize(
    ("keys", "label"), [("", ""), ("requests.rate=0.001", "(biased)"), ("helpers=2", "(mixed with helpers)")]
)
def test_a_distribution_over_users_says_what_distorts_it(cli, keys, label):
    cli(f"{SMALL} {keys} strategies=[greedy] per_user=true metrics=[user_ratio] out=out")
    axis = mc.plot("out", kind="cdf", y="user_ratio").axes[0].get_xlabel().replace("\n", " ")
    assert axis == f"User's offloading ratio {label}".strip()


def test_uploads_is_the_plain_mean_over_devices(cli):
    cli(
        f"{SMALL} users=7 helpers=3 requests.rate=0.001 strategies=[greedy,lru] metrics=[uploads] per_user=true out=out"
    )
    by_device = mc.load("out", "users").groupby(["realization", "strategy"])["uploads"]
    assert set(by_device.count()) == {7}
    np.testing.assert_allclose(mc.load("out")["uploads"], by_device.mean())


def test_only_simulated_fairness_of_the_first_revision_is_outdated(cli, monkeypatch):
    from mobicache.evaluation.metrics.builtin import fairness
    from mobicache.sweep.measuring import Metric

    model, simulated = (f"{SMALL} metrics=[fairness] {keys} out=out" for keys in ("", "requests.rate=0.001"))
    with monkeypatch.context() as released:
        released.setattr(Metric, "simulated_version", None)
        cli(model), cli(simulated)
    manifest = json.loads(Path("out/sweep.json").read_text())
    del manifest["code"]["simulated metric"], manifest["metrics"][fairness.__name__]["bias"]
    Path("out/sweep.json").write_text(json.dumps(manifest))
    old = mc.summary("out")
    assert old["fairness_mark"].notna().equals(old["requests.rate"].notna())
    assert "already stored" in cli(model).out
    new = mc.summary("out")
    assert new["fairness"].isna().equals(new["requests.rate"].notna())
    assert "already stored" not in cli(simulated).out
    assert mc.load("out")["fairness"].notna().all() and "fairness_mark" not in mc.summary("out")


def test_running_times_have_no_interval(cli):
    result = cli(f"{SMALL} precision=1e-9 precision_metric=seconds min_realizations=3 plot.y=seconds out=out")
    cli("report out")
    summary, differences = mc.summary("out"), mc.differences("out", "seconds")
    assert "seconds has no interval" in str(result)
    assert set(zip(summary["realizations"], summary["stopped"], strict=True)) == {(3, "no interval")}
    assert (summary["seconds"] > 0).all() and summary[["seconds_low", "seconds_high"]].isna().all(axis=None)
    assert differences[["difference_low", "relative_high"]].isna().all(axis=None)
    assert "±" not in Path("out/table.md").read_text()


def test_a_mean_without_its_failed_realizations_is_marked(cli):
    printed = cli(f"{SMALL} realizations=12 strategies=[greedy,biased.py:fragile] out=out", code=1).out
    cli("report out")
    summary = mc.summary("out")
    assert 0 < summary["realizations"][1] < 12 and summary["mark"].notna().tolist() == [False, True]
    assert "so few realizations" in printed
    assert "(incomplete)" in printed and "(incomplete)" in Path("out/table.tex").read_text()
