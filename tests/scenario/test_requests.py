"""Sweeps that serve requests one by one, with policies beside strategies."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.sweep.runners.ray_start import embedded_ray
from tests.online.test_simulate import PlainLru
from tests.sweeps import EXAMPLES, SMALL, assert_same_rows, rows

pytestmark = pytest.mark.slow

SERVED = f"{SMALL} requests.rate=0.01 realizations=2"
TRACE = f"contacts=trace contacts.path={EXAMPLES}/contacts.csv users=null"
IN_PYTHON = {"users": 4, "files": 10, "capacity": 2, "requests": {"rate": 0.01}, "realizations": 3, "runner": "serial"}
POLICIES = """
import aid

class Newest:
    def __init__(self, problem, rng, *, keep=1):
        self.keep = keep

    def __call__(self, request, cache):
        import late
        return aid.only(cache, request.file, late.least(self.keep, request.segments))

def newest(request, cache, *, keep=1):
    return aid.only(cache, request.file, min(keep, request.segments))

def hoard(request, cache):
    cache[request.file] = request.segments

def first(problem, rng):
    return [aid.only(problem.segments, 0, 1)] * problem.users
"""


def write_policies():
    Path("mine.py").write_text(POLICIES)
    Path("late.py").write_text("least = min\n")
    Path("aid.py").write_text(
        "def only(cache, file, n):\n    cache = 0 * cache\n    cache[file] = n\n    return cache\n"
    )


@pytest.fixture(autouse=True)
def without_figures(monkeypatch, request):
    if "figure" not in request.node.name:
        monkeypatch.setattr("mobicache.report.figure.figure_files", lambda curves: {"png": b""})


def by_setting(folder, column="offloading_ratio"):
    table = rows(folder)
    return table.pivot(index="realization", columns="setting" if "setting" in table else "strategy", values=column)


def test_all_meet_the_same_requests_and_every_table_and_figure_follows_from_them(cli):
    cli(f"{SERVED} strategies=[greedy,lru] requests.store=true metrics=[net_traffic,fill,mean_delay] out=out")
    asked, results, timeline = (rows("out", table) for table in ("requests", "results", "timeline"))
    fixed, changing = (asked[asked.strategy == name][["time", "user", "file"]].to_numpy() for name in ("greedy", "lru"))
    np.testing.assert_array_equal(fixed, changing)
    assert (asked.warm_up == (asked.time < 10_000)).all()
    keys = ["realization", "strategy"]
    scored, sums = asked[~asked.warm_up].groupby(keys), asked.groupby(keys)[["own", "d2d", "base_station"]].sum()
    np.testing.assert_allclose(results.offloading_ratio, scored.offloading_ratio.mean())
    np.testing.assert_allclose(results.mean_delay, scored.delay.mean())
    assert results.fill.tolist() == [8, 0, 8, 0]
    np.testing.assert_allclose(results.net_traffic, (sums.base_station + results.fill.to_numpy()) / sums.sum(axis=1))
    np.testing.assert_allclose(
        timeline.offloading_ratio, asked.groupby([*keys, asked.time // 1000]).offloading_ratio.mean()
    )
    drawn = pd.read_csv("out/over_time.csv").set_index(["strategy", "time"]).sort_index()
    np.testing.assert_allclose(drawn["mean"], timeline.groupby(["strategy", "time"]).offloading_ratio.mean())
    assert timeline.requests_per_user.max() == 200


@pytest.mark.parametrize(
    "contacts", ["", TRACE, f"{TRACE} contacts.rule=ongoing", "contacts=waypoint contacts.side=150"]
)
def test_a_fixed_strategy_keeps_its_draws_and_nears_its_exact_score(cli, contacts):
    sweep = f"{SMALL} realizations=2 strategies=greedy placements=true {contacts}"
    cli(f"{sweep} out=exact")
    cli(f"{sweep} out=served", *(["requests.rate=4"] if contacts else ["requests.rate=0.01", "requests.duration=4e6"]))
    pd.testing.assert_frame_equal(*(rows(out, "placements").drop(columns="scenario") for out in ("exact", "served")))
    assert rows("served").model_ratio.tolist() == rows("exact").model_ratio.tolist()
    np.testing.assert_allclose(rows("served").offloading_ratio, rows("exact").offloading_ratio, atol=0.008)
    assert not Path("exact/timeline").exists()


@pytest.mark.parametrize(
    ("keys", "warm", "scored"),
    [
        ("", [(0, 880), (2000, 2880)], (4000, 5880)),
        ("requests.warm_up=1000 requests.duration=1500", [(760, 880), (2000, 2880)], (4000, 4500)),
        ("requests.warm_up=0", [], (4000, 5880)),
        ("contacts.train=3000-7000", [(3000, 3880)], (4000, 5880)),
        ("contacts.train=7000-9000", [], (4000, 5880)),
    ],
)
def test_on_a_trace_training_warms_the_caches_and_only_the_test_is_scored(cli, keys, warm, scored):
    Path("met.csv").write_text("a,b,start,end\n" + "".join(f"1,2,{t},{t + 5}\n" for t in range(0, 9000, 300)))
    windows = "contacts.train=[[0,1000],[2000,3000]] contacts.test=4000-6000"
    cli(f"{SERVED} {TRACE} contacts.path=met.csv {windows} requests.rate=1 requests.store=true strategies=lru {keys}")
    asked = rows("runs/sweep", "requests")
    for times, intervals in ((asked.time[asked.warm_up], warm), (asked.time[~asked.warm_up], [scored])):
        inside = [times[times.between(*interval)] for interval in intervals]
        assert sum(map(len, inside)) == len(times)
        np.testing.assert_allclose([(each.min(), each.max()) for each in inside], intervals, atol=4)


def test_a_sweep_resumes_and_a_stored_row_gives_its_last_caches_again(cli):
    sweep = f"{SERVED} strategies=[greedy,marginal] requests.drift=1e-4"
    cli(f"{sweep} realizations=3 requests.store=true placements=true out=whole")
    cli(f"{sweep} out=grown")
    scenario = rows("grown").scenario[0]
    np.testing.assert_array_equal(*(mc.load_placement(out, scenario, 1, "marginal") for out in ("grown", "whole")))
    cli(f"{sweep} realizations=3 requests.store=true out=grown")
    for table in ("results", "timeline", "requests"):
        assert_same_rows("grown", "whole", table)


def test_a_users_policy_has_options_and_a_version_and_fails_if_infeasible(cli):
    write_policies()
    sweep = f"{SERVED} strategies=[mine.py:Newest,mine.py:newest] out=out"
    cli(f"{sweep} -m options.Newest.keep=0,1")
    ratios = by_setting("out")
    assert ratios["mine.py:Newest(keep=0)"].tolist() == [0, 0]
    assert ratios["mine.py:Newest(keep=1)"].tolist() == ratios["mine.py:newest"].tolist() != [0, 0]
    Path("late.py").write_text("least = lambda keep, segments: 0\n")
    cli(f"{sweep} options.Newest.keep=1")
    assert by_setting("out")["mine.py:Newest(keep=1)"].tolist() == [0, 0]
    printed = cli(f"{SERVED} strategies=[lru,mine.py:hoard] out=failed", code=1)
    assert "above the capacity of 2" in " ".join((printed.out + printed.err).split())
    assert rows("failed").strategy.tolist() == ["lru", "lru"]


def test_the_strategy_that_an_option_names_is_versioned_with_that_setting_alone(cli):
    write_policies()
    sweep = f"{SERVED} strategies=periodic out=out"
    cli(f"{sweep} -m options.periodic.strategy=popular,mine.py:first")
    before = by_setting("out")
    cli(sweep)
    pd.testing.assert_frame_equal(by_setting("out")[before.columns], before)
    Path("mine.py").write_text(POLICIES.replace("problem.segments, 0, 1", "problem.segments, 0, 0"))
    cli(f"{sweep} options.periodic.strategy=mine.py:first")
    own, popular = 'periodic(strategy="mine.py:first")', 'periodic(strategy="popular")'
    assert by_setting("out")[own].tolist() == [0, 0] != before[own].tolist()
    assert by_setting("out")[popular].tolist() == before[popular].tolist()


def test_a_class_or_an_object_starts_afresh_in_each_realization(tmp_path):
    class Learnt(PlainLru):
        def __init__(self):
            self.queues = [[] for _ in range(4)]

    ratios = by_setting(mc.run(strategies=["lru", PlainLru, Learnt()], out=tmp_path, **IN_PYTHON))
    assert ratios["lru"].tolist() == ratios["PlainLru"].tolist() == ratios["Learnt"].tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("strategies=lru requests.rate=null", "lru changes the caches as requests are served; set a rate"),
        ("requests.rate=null requests.drift=1e-4", "requests.drift needs a rate"),
        ("requests.rate=null metrics=net_traffic", "net_traffic needs requests.rate"),
        ("requests.rat=1", "requests.rate"),
        ("requests=5", "section"),
        ("requests.rate=0", "requests.rate must be above 0"),
        ("requests.duration=100 requests.warm_up=100", "nothing to score"),
        ("requests.duration=10", "gives about 0.2 requests"),
        ("requests.duration=1e13", "at most 10,000,000,000 requests"),
        ("requests.rate=1e-12", "at most 10,000,000,000 contacts"),
        ("requests.duration=1e10 requests.store=true", "requests.store=false"),
        (f"{TRACE} requests.warm_up=1e9", "training windows"),
        (f"{TRACE} requests.duration=1e9", "that the windows hold"),
        ("strategies=marginal options.marginal.half_life=-1", "options.marginal: half_life"),
        ("strategies=marginal options.marginal.halflife=1", "options.marginal.half_life"),
        ("strategies=periodic options.periodic.strategy=gredy", "options.periodic.strategy"),
        ("strategies=periodic options.periodic.period=0.001", "at most 100,000 times"),
    ],
)
def test_bad_keys_and_runs_past_a_limit_are_refused_before_the_start(cli, keys, message):
    assert message in " ".join(cli(f"{SERVED} {keys}", code=2).err.split())
    assert not Path("runs").exists()


def test_any_runner_gives_the_same_bits_and_a_policy_travels_with_its_neighbours(cli):
    write_policies()
    methods = "strategies=[greedy,random,lru,marginal,periodic,mine.py:Newest] options.periodic.strategy=mine.py:first"
    sweep = f"{SERVED} {methods} realizations=5 requests.drift=1e-4 requests.store=true metrics=[net_traffic,uploads]"
    sources = {"poisson": "", "trace": f"{TRACE} contacts.rule=ongoing", "walk": "contacts=waypoint contacts.side=150"}
    runners = {"serial": "", "ray": "runner=ray", "singly": "runner=ray runner.batch_size=1"}
    with embedded_ray(workers=2):
        for source, contacts in sources.items():
            for runner, keys in runners.items():
                cli(f"{sweep} per_user=true {contacts} {keys} out={source}-{runner}")
            for runner, table in product(("ray", "singly"), ("results", "users", "timeline", "requests")):
                assert_same_rows(f"{source}-{runner}", f"{source}-serial", table)
    assert len(rows("walk-ray")) == 30


@pytest.mark.parametrize("name", ["learning", "drift", "online"])
def test_the_experiments_run_on_any_input(cli, name):
    source = ["contacts.dataset=null", f"contacts.path={EXAMPLES}/contacts.csv", "deadline=600", "requests.rate=0.003"]
    cli(
        f"run experiment={name} runner=serial realizations=2 files=12 out=out",
        *(source if name == "online" else ["users=4"]),
    )
    assert pd.read_csv("out/figure.csv")["mean"].between(0, 1).all()
    assert (rows("out").query("strategy == 'marginal'").fill == 0).all()
