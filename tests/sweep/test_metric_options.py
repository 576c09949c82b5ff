"""Metrics take options and an `rng`, and the user's own names mix with `glob(*)`."""

import numpy as np
import pytest

import mobicache as mc
from mobicache.config.compose import compose_sweeps
from mobicache.config.plan import build_plan
from mobicache.config.run import parse_overrides

SMALL = ["runner=serial", "users=3", "files=4", "capacity=1", "realizations=3", "strategies=[greedy,random]"]
OWN_CODE = """
def scaled(problem, x, *, factor=1.0):
    return factor * x.sum()

def noise(problem, x, *, rng):
    return rng.random()

def first_file(problem, rng, *, segments):
    return [[segments, 0, 0, 0]] * 3
"""


@pytest.fixture(autouse=True)
def own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mobicache.config.run.publish", lambda folder: None)
    (tmp_path / "own.py").write_text(OWN_CODE)


def planned(*words):
    (composed,) = compose_sweeps(parse_overrides([*SMALL, *words], multirun=True))
    return build_plan(composed).request


def test_a_changed_option_replaces_the_column_and_every_strategy_gets_the_same_draws():
    words = [*SMALL, "metrics=[own.py:scaled,own.py:noise]"]
    first = mc.load(mc.run(*words, "options.scaled.factor=2", out="out"))
    second = mc.load(mc.run(*words, "runner.batch_size=1", out="out"))
    assert (first["scaled"].tolist(), second["scaled"].tolist()) == ([6.0] * 6, [3.0] * 6)
    draws = first.pivot(index="realization", columns="strategy", values="noise")
    assert draws["greedy"].tolist() == draws["random"].tolist() and draws["greedy"].nunique() == 3
    assert second["noise"].tolist() == first["noise"].tolist()
    assert not np.isin(mc.load(mc.run(*words, seed=1, out="other"))["noise"], first["noise"]).any()


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("options.scaled.factor=1,2", "options.scaled cannot be swept"),
        ("options.scaled.factr=2", "did you mean 'options.scaled.factor'"),
        ("options.noise.rng=2", "takes no options"),
        ("options.scale.factor=2", "the metrics are scaled, noise"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(word, message):
    with pytest.raises(mc.InputError, match=message):
        planned("metrics=[own.py:scaled,own.py:noise]", word)


def test_measures_passes_options_and_a_seeded_generator():
    problem = mc.Problem([[0]], [1.0], 1, capacity=1, deadline=1)
    found = mc.measures(problem, [[1]], metrics=["own.py:scaled", "own.py:noise"], options={"scaled": {"factor": 4}})
    assert (found["scaled"], found["noise"]) == (4, np.random.default_rng(0).random())


@pytest.mark.parametrize("form", ["[{}]", "{}"])
def test_own_names_mix_with_a_glob(form):
    strategies, metrics = form.format("glob([lru,random]),own.py:first_file"), form.format("own.py:noise,glob(net_*)")
    request = planned(f"strategies={strategies}", f"metrics={metrics}", "options.first_file.segments=1")
    assert request.config["strategies"] == ["random", "own.py:first_file"]  # lru and net_traffic need requests
    assert request.config["metrics"] == ["own.py:noise"]


def test_a_function_mixes_with_a_glob():
    def empty(problem, rng):
        return np.zeros((problem.users, problem.files), int)

    rows = mc.load(mc.run(*SMALL, strategies=["glob([lru,random])", empty], out="out"))
    assert set(rows["strategy"]) == {"random", "empty"}
