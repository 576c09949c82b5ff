"""Warnings for baselines at a disadvantage, and one meaning for a user's function in a sweep and in `simulate`."""

from pathlib import Path

import numpy as np
import pytest

import mobicache as mc
from mobicache.config.compose import compose_points
from mobicache.config.plan import build_plan
from mobicache.config.run import parse_overrides
from mobicache.online.registry import policies
from mobicache.sweep.methods.selection import resolve_method
from tests.sweeps import SMALL, rows

RATE = "requests.rate=0.001"
UNMARKED = """
import mobicache as mc
import numpy as np

def keep(req, held):
    held[:] = 0
    held[req.file] = min(req.segments, req.capacity)

def named(request, cache):
    keep(request, cache)

def passes_on(a, b):
    keep(a, b)

def nothing(p, r):
    return np.zeros((p.users, p.files), int)

def even(users, rng):
    return np.full((users, users), 0.01)
"""


def warnings(line):
    return build_plan(compose_points(parse_overrides(line.split(), multirun=False))).request.warnings


@pytest.fixture(autouse=True)
def own_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(UNMARKED)


@pytest.mark.parametrize(
    ("line", "cause", "named"),
    [
        (f"{RATE} helpers=3 strategies=[greedy,lru,periodic,mine.py:keep]", "helpers", ["lru", "mine.py:keep"]),
        (f"{RATE} capacity=2 strategies=[greedy,lfu,marginal]", "larger than the cache", ["lfu"]),
        (f"{RATE} capacity=4 capacity_spread=0.5 strategies=[fifo]", "larger than the cache", ["fifo"]),
        (f"{RATE} requests.warm_up=0 strategies=[greedy,lru,periodic]", "empty caches", ["lru", "periodic"]),
        (f"{RATE} requests.warm_up=2000 strategies=[marginal]", "too short", ["marginal"]),
        (f"{RATE} requests.warm_up=0 contacts=mine.py:even strategies=[lru]", "no warm-up", ["lru"]),
        (f"{RATE} tastes=0.5 strategies=[greedy,pooled,random,lru,marginal]", "tastes", ["random", "marginal"]),
        (f"{RATE} strategies=[mine.py:passes_on,mine.py:nothing]", "@mc.policy", ["mine.py:passes_on"]),
        ("contacts=waypoint helpers=3", "helpers walk", ["Under"]),
        ("contacts=slaw helpers=3", "helpers walk", ["Under"]),
        (f"{RATE} strategies=[greedy,popular,lru,marginal,periodic]", "", []),
    ],
)
def test_exactly_the_methods_at_a_disadvantage_are_named(line, cause, named):
    found = warnings(line)
    assert [text.split()[0] for text in found] == named
    assert all(cause in text for text in found)


def test_a_warning_reaches_the_terminal_and_the_report(cli):
    printed = cli(f"{SMALL} helpers=3 {RATE} realizations=2 strategies=[greedy,lru] out=out")
    for text in (printed.out + printed.err, Path("out/report.html").read_text()):
        assert "lru changes a cache only when its user requests a file" in " ".join(text.split())


def test_a_dry_run_warns_too(cli):
    printed = cli(f"{SMALL} helpers=3 {RATE} realizations=2 strategies=[lru] dry_run=true")
    assert "lru changes a cache only" in printed.err


def test_simulate_warns_too(caplog):
    problem = mc.Problem(np.full((3, 3), 0.01), mc.zipf(9, 1), 1, capacity=2, deadline=60, demand=[1, 1, 0])
    for name in ("greedy", "periodic", "lru"):
        run = mc.simulate(problem, name, request_rate=0.01, duration=20_000, warm_up=10_000)
        assert ("helpers" in caplog.text) == (not run.placement[2].any()) == (name == "lru")


def test_an_unmarked_function_is_of_one_kind_in_a_sweep_and_in_simulate(cli):
    cli(f"{SMALL} {RATE} realizations=2 strategies=[mine.py:keep,mine.py:named,mine.py:nothing] out=out")
    ratios = rows("out").groupby("strategy").offloading_ratio.apply(list)
    assert ratios["mine.py:keep"] == ratios["mine.py:named"] != ratios["mine.py:nothing"] == [0, 0]
    problem = mc.load_problem("out", rows("out").scenario[0], 0)
    keep, named, nothing = (
        mc.simulate(problem, f"mine.py:{name}", request_rate=0.01, duration=5000).offloading_ratio
        for name in ("keep", "named", "nothing")
    )
    assert keep == named > nothing == 0


def test_a_users_policy_with_the_name_of_our_strategy_is_run_in_both(monkeypatch):
    policies.names()
    monkeypatch.setattr(policies, "_functions", dict(policies._functions))
    empty = mc.policy("popular")(lambda request, cache: None)
    problem = mc.Problem([[0]], [1.0], 1, capacity=1, deadline=60)
    assert resolve_method("popular").function is empty
    assert mc.simulate(problem, "popular", request_rate=1, duration=50).offloading_ratio == 0
