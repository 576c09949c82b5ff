"""Strategies that hang, crash or always fail: the run ends, names them, and keeps the rest."""

from pathlib import Path

import pytest

import mobicache as mc
from mobicache.store.manifest import Manifest
from mobicache.sweep import failures
from mobicache.sweep.runners import ray_runner
from mobicache.sweep.runners.ray_start import embedded_ray, ray
from tests.sweeps import EXAMPLES, rows

pytestmark = pytest.mark.slow

SWEEP = "run users=4 files=10 capacity=2 out=out"
OWN = """
import os, re, time
import numpy as np
import pandas as pd
import mobicache as mc

def on_one(trouble):
    def strategy(problem, rng):
        if rng.bit_generator.state["state"]["counter"][2] == 1:
            trouble()
        return mc.place(problem, "popular")
    return strategy

def swallow_errors():
    while True:
        try:
            time.sleep(1000)
        except Exception:
            pass

def swallow_everything():
    while True:
        try:
            time.sleep(1000)
        except BaseException:
            pass

def hanging_model(users, rng):
    if rng.bit_generator.state["state"]["counter"][2] == 1:
        swallow_everything()
    return (1 - np.eye(users)) / 500

def hanging_metric(problem, x):
    swallow_errors()

def hanging_estimator(trace, windows, deadline):
    swallow_errors()

def slow(problem, rng):
    with open({results!r} + ".calls", "a") as file:
        file.write("x")
    time.sleep(2.5)
    return mc.place(problem, "popular")

def wait_for_others():
    while not os.path.exists({results!r} + ".named"):
        time.sleep(0.1)
    while not os.path.isdir({results!r}) or not os.listdir({results!r}) or (
        pd.read_parquet({results!r}).strategy == "greedy").sum() < 6:
        time.sleep(0.1)

sleeps = on_one(swallow_errors)
swallows = on_one(swallow_everything)
holds_the_lock = on_one(lambda: re.match("(a+)+b", "a" * 80))
exits = on_one(lambda: os._exit(1))

def waits(problem, rng):
    if rng.bit_generator.state["state"]["counter"][2] == 1:
        wait_for_others()
    return np.zeros((problem.users, problem.files), int)

def always_exits(problem, rng):
    os._exit(1)

def always_raises(problem, rng):
    raise KeyError("no such thing")

def mostly_raises(problem, rng):
    assert rng.random() < 0.3
    return mc.place(problem, "popular")
"""


@pytest.fixture(scope="module")
def ray_session():
    with embedded_ray(workers=2):
        yield


@pytest.fixture
def sweep(cli, request, tmp_path):
    Path("own.py").write_text(OWN.format(results=str(tmp_path / "out/results")))

    def run(runner, words, code=1):
        if runner == "ray":
            request.getfixturevalue("ray_session")
        return cli(f"{SWEEP} runner={runner} {words}", code=code)

    return run


def stored():
    return {name: sorted(group) for name, group in rows("out").groupby("strategy", observed=True)["realization"]}


def assert_only_one_failed(name, cause):
    assert stored() == {"greedy": [0, 1, 2, 3], f"own:{name}": [0, 2, 3]}
    (failure,) = Manifest.read(Path("out")).failures
    assert (failure.realization, failure.strategies) == (1, [f"own:{name}"])
    assert cause in failure.error


@pytest.mark.parametrize(
    ("runner", "name"),
    [("serial", "swallows"), ("serial", "holds_the_lock"), ("ray", "sleeps"), ("ray", "holds_the_lock")],
)
def test_timeout_fails_that_realization_alone(sweep, runner, name):
    sweep(runner, f"strategies=[own:{name},greedy] realizations=4 runner.batch_size=4 timeout=0.5")
    assert_only_one_failed(name, "timeout=0.5")


@pytest.mark.parametrize("runner", ["serial", "ray"])
def test_a_hang_while_drawing_fails_that_realization_alone(sweep, runner):
    sweep(runner, "contacts=own:hanging_model strategies=[greedy,popular] realizations=3 timeout=0.5")
    assert stored() == {"greedy": [0, 2], "popular": [0, 2]}
    (failure,) = Manifest.read(Path("out")).failures
    assert failure.error == "TimeoutError: drawing it took longer than timeout=0.5 s"


def test_a_hang_in_an_estimator_is_timed_out(sweep):
    words = f"contacts=trace contacts.path={EXAMPLES}/contacts.csv contacts.estimator=own:hanging_estimator"
    assert "drawing it took longer" in sweep("ray", f"{words} users=12 realizations=1 timeout=0.2").err


def test_a_metric_that_always_hangs_is_timed_out_and_given_up(sweep):
    printed = sweep("serial", "strategies=[greedy] metrics=[own:hanging_metric] realizations=1000 timeout=0.1")
    assert "computing its metrics took longer than timeout=0.1 s" in printed.err
    assert "Stopped early" in printed.err


@pytest.mark.parametrize("runner", ["serial", "ray"])
def test_a_slow_strategy_is_named_and_runs_once(sweep, runner, monkeypatch):
    monkeypatch.setattr(failures, "PATIENCE_SECONDS", 0.2)
    printed = sweep(runner, "strategies=[own:slow,greedy] realizations=1", code=0)
    assert "Still waiting for own:slow on realization 0" in printed.err
    assert Path("out/results.calls").read_text() == "x"


@pytest.mark.parametrize("runner", ["serial", "ray"])
def test_a_strategy_that_hangs_is_named_and_holds_back_no_other(sweep, runner, monkeypatch):
    """It hangs until it has been named and all the other's rows are on disk, which can happen in either order."""
    named, warn = Path("out/results.named").absolute(), failures.log.warning

    def warn_and_release(text, *values):
        warn(text, *values)
        if "own:waits" in text % values:
            named.touch()

    monkeypatch.setattr(failures.log, "warning", warn_and_release)
    monkeypatch.setattr(failures, "PATIENCE_SECONDS", 0.5)
    printed = sweep(runner, "strategies=[own:waits,greedy] realizations=6 runner.batch_size=3", code=0)
    assert "Still waiting for own:waits on realization 1 of scenario" in printed.err
    assert stored() == {"greedy": list(range(6)), "own:waits": list(range(6))}


def test_a_realization_that_kills_its_worker_is_singled_out(sweep):
    sweep("ray", "strategies=[own:exits,greedy] realizations=4 runner.batch_size=4")
    assert_only_one_failed("exits", "worker died")


@pytest.mark.parametrize(("runner", "name"), [("serial", "always_raises"), ("ray", "always_exits")])
def test_a_strategy_that_always_fails_is_given_up(sweep, runner, name):
    printed = sweep(runner, f"strategies=[own:{name},greedy] realizations=2000 runner.workers=1")
    assert f"Stopped early: own:{name} failed time after time" in printed.err
    assert "Computed 2,000 rows" in printed.out
    assert stored() == {"greedy": list(range(2000))}
    assert Manifest.read(Path("out")).failure_count < 120


def test_a_cluster_whose_cores_are_taken_is_named(sweep, ray_session, monkeypatch):
    monkeypatch.setattr(failures, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(ray_runner, "_IDLE_SECONDS", 0.1)
    others, warnings = ray.util.placement_group([{"CPU": 2}]), []
    assert others.wait(60)

    def make_room(text):
        warnings.append(text)
        ray.util.remove_placement_group(others)

    monkeypatch.setattr(ray_runner.log, "warning", make_room)
    sweep("ray", "realizations=2", code=0)
    assert "Other jobs may hold its cores" in warnings[0]


def test_a_strategy_that_often_fails_is_not_given_up(sweep):
    for _ in range(2):  # the second run meets nothing but the failures
        assert "Stopped early" not in sweep("serial", "strategies=own:mostly_raises realizations=400").err
        assert len(mc.load("out")) + Manifest.read(Path("out")).failure_count == 400


def test_rows_that_failed_are_not_said_to_be_computed(sweep):
    printed = sweep("serial", "strategies=own:always_raises realizations=3")
    assert "No row was computed: 3 failed" in printed.out
    assert "Failures: 3" in printed.out
