"""`mobicache benchmark`, mostly on a suite of two scenarios."""

import hashlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mobicache as mc
from mobicache.config import benchmark_suite
from mobicache.config.benchmark import benchmark_plan
from mobicache.scenario.parts.requests import SERVING
from tests.benchmarking import shrink_suite
from tests.sweeps import ROOT, assert_same_rows

QUICK = "runner=serial timeout=null realizations=3"
MINE = """
import time
import numpy as np
import mobicache as mc

def copy(problem, rng, *, label=""):
    return mc.place(problem, "greedy")

def fussy(problem, rng):
    if problem.has_tastes and problem.segments[0] == problem.segments[1]:
        raise ValueError("<script>no</script>")
    return mc.place(problem, "greedy")

def broken(problem, rng):
    raise ValueError("always")

def spy(problem, rng, *, test_trace):
    return mc.place(problem, "greedy")

def learner(problem, rng, *, history):
    return mc.place(problem, "popular")

def slow(problem, rng):
    time.sleep(60 * problem.has_tastes)
    return mc.place(problem, "popular")

def prefetch(request, cache):
    cache[:] = 0
    cache[request.rng.choice(len(cache), request.capacity, replace=False)] = 1
"""


@pytest.fixture
def benchmark(cli, monkeypatch):
    """Run the small benchmark, and return what it printed and its ranking by setting."""
    shrink_suite(monkeypatch)
    Path("mine.py").write_text(MINE)

    def run(line, *words, out="out", code=0):
        printed = cli(f"benchmark {QUICK} {line} --out {out}", *words, code=code)
        return printed.out, pd.read_csv(f"{out}/ranking.csv", index_col="setting")

    return run


def by_scenario(folder="out"):
    return pd.read_csv(f"{folder}/scenarios.csv", index_col=["name", "setting"])


def test_the_ranking_follows_from_the_stored_rows(benchmark):
    text, ranking = benchmark("mine.py:copy mine.py:spy mine.py:learner mine.py:prefetch")
    assert list(ranking.columns[:5]) == ["strategy", "rank", "score", "low", "high"]
    rows = pd.read_parquet("out/results").assign(net=lambda rows: rows.net_offloading_ratio.clip(0))
    scores = rows.pivot_table("net", "realization", "strategy")
    for name, row in ranking.iterrows():
        assert row.score == pytest.approx(scores[name].mean())
        if name != "mine.py:prefetch":
            expected = stats.ttest_1samp(scores[name], 0).confidence_interval()
            assert (row.low, row.high) == pytest.approx(tuple(expected))
    assert ranking.loc[["greedy", "mine.py:copy"], "rank"].tolist() == [1, 1]
    assert ranking.loc["mine.py:learner", "rank"] == ranking.loc["popular", "rank"] > 1
    assert ranking.index[-1] == "mine.py:spy" and np.isnan(ranking["rank"].iloc[-1])
    assert "mine.py:spy" not in text.partition("Apart from the ranking")[0]
    assert "mine.py:spy" not in Path("out/profile.csv").read_text(encoding="utf-8")

    # A policy that refills its cache from the base station pays for that.
    assert rows[rows.strategy == "mine.py:prefetch"].offloading_ratio.min() > 0
    assert ranking.loc["mine.py:prefetch", "score"] == 0

    table = by_scenario()
    tastes = rows[rows.scenario == table.loc[("tastes", "lru"), "scenario"]].set_index(["strategy", "realization"])
    expected = stats.ttest_rel(tastes.net["lru"], tastes.net["greedy"]).confidence_interval()
    assert table.loc[("tastes", "lru"), ["difference_low", "difference_high"]].tolist() == pytest.approx(list(expected))
    share = tastes.model_ratio["greedy"].mean() / tastes.model_ratio["upper_bound"].mean()
    assert table.share_of_bound["tastes", "greedy"] == pytest.approx(share) and share < 1
    assert table.share_of_bound["waypoint"].isna().all() and np.isnan(table.share_of_bound["tastes", "lru"])
    for name in ("ranking.csv", "table.tex", "report.html"):
        assert "not the standard ranking: it has 3 realizations" in Path("out", name).read_text(encoding="utf-8")


def test_the_net_ratio_charges_the_fill_after_the_warm_up():
    problem, sent = mc.Problem(np.zeros((2, 2)), [0.5, 0.5], [1, 3], capacity=1, deadline=1), []

    def swap(request, cache):
        other = 1 - request.file
        sent.append((request.time + request.delay, 1 - cache[other]))
        cache[[request.file, other]] = 0, 1

    run = mc.simulate(problem, swap, request_rate=0.01, duration=20_000, warm_up=7000)
    scored = run.requests[run.requests.time >= 7000]
    fill = sum(count for time, count in sent if time >= 7000)
    expected = run.offloading_ratio - fill / problem.segments[scored.file].sum()
    assert 0 < fill < run.fill and run.metric("net_offloading_ratio") == pytest.approx(expected)


def test_failures_and_refusals_are_shown_and_count_as_zero(benchmark, monkeypatch):
    monkeypatch.setattr("mobicache.sweep.driver._FAILURES_KEPT", 1)
    text, ranking = benchmark("mine.py:fussy mine.py:broken dp realizations=5", code=1)
    table = by_scenario()
    assert 5 < (mc.load("out").strategy == "mine.py:fussy").sum() < 10
    assert ranking.score["mine.py:fussy"] == pytest.approx(table["mean"]["waypoint", "greedy"] / 2)
    assert ranking.score[["mine.py:broken", "dp"]].tolist() == [0, 0]
    assert ranking.problems.dropna().to_dict() == {
        "mine.py:fussy": "failed on tastes",
        "mine.py:broken": "failed on every scenario",
        "dp": "refused on every scenario",
    }
    assert "ValueError: <script>no" in text and "dp is exponential" in text
    assert "fussy (incomplete)" in Path("out/table.tex").read_text(encoding="utf-8")
    assert "<script>" not in Path("out/report.html").read_text(encoding="utf-8")


def test_a_ranking_without_all_baselines_is_not_standard(benchmark, monkeypatch):
    shrink_suite(monkeypatch, ["tastes"], ["popular"])
    monkeypatch.setattr("mobicache.config.benchmark.REALIZATIONS", 3)
    assert benchmark("")[1].suite.iloc[0] == f"mobicache benchmark, version {benchmark_suite.VERSION}"
    monkeypatch.setattr("mobicache.config.benchmark.BASELINES", {"popular": {}, "dp": {}, "upper_bound": {"effort": 0}})
    assert "not the standard ranking: a baseline did not finish" in benchmark("")[1].suite.iloc[0]


@pytest.mark.slow
def test_a_timeout_is_shown(benchmark, monkeypatch):
    shrink_suite(monkeypatch, baselines=["popular"])
    _, ranking = benchmark("mine.py:slow timeout=1 realizations=1", code=1)
    assert ranking.problems["mine.py:slow"] == "timed out on tastes"


def test_only_new_methods_are_computed_and_the_folder_is_an_ordinary_sweep(benchmark, cli):
    benchmark("mine.py:learner")
    text, ranking = benchmark("mine.py:copy")
    assert "Computed 6 rows" in text and "also holds rows of mine.py:learner" in text
    Path("out/ranking.csv").unlink()
    cli("report out")
    pd.testing.assert_frame_equal(pd.read_csv("out/ranking.csv", index_col="setting"), ranking)
    assert "out: complete" in cli("status out").out
    cli("export out --out exported.tex")
    assert Path("exported.tex").read_bytes() == Path("out/table.tex").read_bytes()
    assert len(mc.summary("out")) == 2 * 5 + 1  # only one scenario has a bound
    row = mc.load("out").query("strategy == 'greedy' and scenario == @by_scenario().scenario.iloc[0]").iloc[-1]
    problem = mc.load_problem("out", row.scenario, row.realization)
    assert mc.offloading_ratio(problem, mc.place(problem, "greedy")) == pytest.approx(row.model_ratio)
    saved = cli("run experiment=out/config.yaml dry_run=true").out
    assert set(re.findall(r"\b[0-9a-f]{16}\b", saved)) == set(by_scenario().scenario)


def test_parts_on_object_storage_merge_into_the_same_ranking(benchmark, cli, tmp_path):
    _, whole = benchmark("mine.py:copy")
    parts = [f"local://{tmp_path.as_posix()}/part{number}" for number in (1, 2)]
    for number, part in enumerate(parts, 1):
        cli(f"benchmark mine.py:copy {QUICK} part={number}/2 --out", part)
    assert "not computed yet" in cli("report", parts[0]).out
    cli("merge", *parts, "--out", f"local://{tmp_path.as_posix()}/merged")
    assert_same_rows("out", "merged")
    merged = pd.read_csv("merged/ranking.csv", index_col="setting")
    pd.testing.assert_frame_equal(merged.drop(columns="seconds"), whole.drop(columns="seconds"))


def test_options_add_settings_and_never_replace_a_baseline(benchmark, monkeypatch):
    shrink_suite(monkeypatch, ["tastes"], ["greedy", "periodic"])
    text, ranking = benchmark("mine.py:copy options.copy.label=a,b options.periodic.period=1e9")
    assert sorted(ranking.index[~ranking.is_baseline]) == [
        *(f'mine.py:copy(label="{label}")' for label in "ab"),
        "periodic(period=1000000000)",
    ]
    assert sorted(ranking.strategy[ranking.is_baseline]) == ["greedy", "periodic"]
    assert "choose the options with --tuning" in text


def test_names_stay_text(benchmark, monkeypatch):
    from mobicache.report.style import render_figure

    shrink_suite(monkeypatch, ["tastes"], ["popular"])
    monkeypatch.setattr("mobicache.report.benchmark_figures.render_figure", render_figure)
    file = shutil.copy("mine.py", "@$^$&%{a}, b.py")
    _, ranking = benchmark("options.copy.label='\"<i>\"'", f"{file}:copy")
    assert ranking.strategy.iloc[0] == f"'{file}:copy"
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;" in page and "<i>" not in page
    assert r"@\$\textasciicircum{}\$\&\%\{a\}" in Path("out/table.tex").read_text(encoding="utf-8")
    assert Path("out/profile.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "word",
    [
        "users=4",
        "seed=1",
        "+requests.rate=1",
        "~deadline",
        "contacts=slaw",
        "experiment=users",
        "grid.zipf=[1]",
        "scenario=mine.py:copy",
        "requests={rate:1}",
        "precision=0.1",
        "hydra.sweeper.params.users=3,4",
    ],
)
def test_keys_that_change_the_suite_are_refused(cli, word):
    assert "the benchmark is fixed" in cli("benchmark --out out", word, code=2).err
    assert not Path("out").exists()


def test_a_real_trace_joins_without_changing_the_ranking(benchmark, monkeypatch):
    shrink_suite(monkeypatch, ["tastes", "hospital"], ["greedy", "popular"])
    rng = np.random.default_rng(0)
    Path("data").mkdir()
    monkeypatch.setenv("MOBICACHE_DATA", "data")
    _, alone = benchmark("")
    times = np.sort(rng.integers(7, 17_000, 500)) * 20
    rows = "".join(f"{t} {rng.integers(1, 5)} {rng.integers(3, 7)}\n" for t in times)
    Path("data/hospital_lyon_contacts.dat").write_text(rows)
    text, joined = benchmark("")
    assert "Real traces" in text and by_scenario()["mean"]["hospital"].gt(0).all()
    pd.testing.assert_frame_equal(alone, joined)
    assert "Real traces" not in benchmark("--core")[0]


def test_tuning_and_reporting_share_no_seed(monkeypatch):
    assert benchmark_suite.REPORTING_SEED + len(benchmark_suite.SCENARIOS) <= benchmark_suite.TUNING_SEED
    shrink_suite(monkeypatch)
    plans = [benchmark_plan([], [], tuning=tuning, core_only=True).request for tuning in (False, True)]
    assert len({scenario.seed for plan in plans for scenario in plan.scenarios}) == 4
    assert [plan.config["benchmark"]["departures"] for plan in plans] == [[], ["it uses the seeds for tuning"]]


def test_the_suite_is_that_of_its_version():
    """If this fails, published rankings can no longer be compared: raise VERSION, and add its file."""
    spec, found = benchmark_plan([], [], core_only=True).request, {}
    for entry, scenario in zip(benchmark_suite.SCENARIOS, spec.scenarios, strict=False):
        cases = scenario.draw(range(1))
        problem, workload = cases.problems[0], cases.offers[SERVING]().workload
        drawn = [problem.segments, problem.capacity, problem.deadlines, cases.recording.trace.a]
        drawn += [column for _, *columns in workload.requests for column in columns]
        digest = hashlib.sha256(np.concatenate(drawn).astype("<i8").tobytes()).hexdigest()[:16]
        found[entry.name] = f"{scenario.identity} {digest}"
    found |= {each.name: each.keys for each in benchmark_suite.SCENARIOS if each.dataset}
    found |= {"methods": [method.setting for method in spec.methods], "realizations": spec.budget.realizations}
    assert found == json.loads(
        (ROOT / f"tests/cli/benchmark_{benchmark_suite.VERSION}.json").read_text(encoding="utf-8")
    )
    assert not spec.refusals and not spec.warnings
