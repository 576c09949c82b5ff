"""Identities, draws and scores."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mobicache as mc
from mobicache.config.compose import compose_points
from mobicache.config.plan import build_plan
from mobicache.config.run import parse_overrides
from mobicache.scenario.seeding import RandomStreams
from mobicache.sweep.job import Job
from mobicache.sweep.runners.serialization import deserialize_job, serialize_job
from tests.sweeps import EXAMPLES, rows

TRACE = f"contacts=trace contacts.path={EXAMPLES}/contacts.csv"


def scenario(line=""):
    return build_plan(compose_points(parse_overrides(line.split(), multirun=False))).request.scenarios[0]


def drawn_problems(folder, **settings):
    problems = []

    def spy(problem, rng):
        problems.append(problem)
        return mc.place(problem, "popular")

    mc.run(strategies=[spy, "greedy"], runner="serial", out=folder, **settings)
    return problems


def test_spelling_budget_runner_and_folder_stay_out_of_the_identity():
    same = [
        "capacity=8.0",
        "deadline=1.2e2 users=15",
        "realizations=3 out=x runner=serial strategies=random bound=true",
    ]
    assert {scenario(line).identity for line in same} == {scenario().identity}
    assert scenario("helpers=0-1").identity == scenario("helpers=[1,0]").identity


def test_every_key_of_a_scenario_enters_its_identity():
    lines = [
        "",
        "users=3",
        "files=9",
        "zipf=1",
        "max_segments=2",
        "capacity=1",
        "deadline=9",
        "per_contact=2",
        "seed=1",
    ]
    lines += ["contacts.shape=2", "contacts.mean_rate=0.1", "helpers=0", "helpers=1", "helpers=1 helper_capacity=0"]
    lines += ["users=3 demand=[1,2,3]", "contacts=slaw", "contacts=slaw contacts.hurst=0.7", "contacts=waypoint", TRACE]
    lines += [f"{TRACE} contacts.{key}" for key in ("estimator=calibrated", "rule=ongoing", "train=0-40000")]
    assert len({scenario(line).identity for line in lines}) == len(lines)


def test_input_counts_by_its_content(tmp_path):
    table = pd.read_csv(EXAMPLES / "contacts.csv")
    table[::-1].to_parquet(tmp_path / "same.parquet")
    table[1:].to_csv(tmp_path / "other.csv", index=False)
    assert scenario(f"{TRACE} contacts.path={tmp_path}/same.parquet").identity == scenario(TRACE).identity
    assert scenario(f"{TRACE} contacts.path={tmp_path}/other.csv").identity != scenario(TRACE).identity
    np.save(tmp_path / "rates.npy", pd.read_csv(EXAMPLES / "rates.csv", index_col=0).to_numpy())
    copies = (tmp_path / "rates.npy", EXAMPLES / "rates.csv")
    assert len({scenario(f"contacts=matrix contacts.path={path}").identity for path in copies}) == 1


def test_streams_differ_by_seed_realization_and_purpose():
    firsts = [RandomStreams(seed, purpose).of(r).random() for seed in range(10) for purpose in "ab" for r in range(50)]
    assert len(set(firsts)) == len(firsts)
    assert stats.kstest(firsts, "uniform").pvalue > 0.01


def test_draws_follow_their_laws(tmp_path):
    problems = drawn_problems(tmp_path, realizations=60, contacts={"mean_rate": 0.01})
    rates = np.concatenate([problem.rates[np.triu_indices(15, 1)] for problem in problems])
    variance = 4.43 / 1088**2
    assert stats.kstest(rates, stats.gamma(0.01**2 / variance, scale=variance / 0.01).cdf).pvalue > 0.01
    assert all((problem.rates == problem.rates.T).all() for problem in problems)
    sizes = np.bincount(np.concatenate([problem.segments for problem in problems]))
    assert sizes[0] == 0
    assert stats.chisquare(sizes[1:], [2000] * 3).pvalue > 0.01


def test_grid_points_share_their_draws(tmp_path):
    small, large = (drawn_problems(tmp_path / str(n), realizations=3, users=n, files=5 * n, capacity=n) for n in (3, 6))
    for few, many in zip(small, large, strict=True):
        assert (few.rates == many.rates[:3, :3]).all()
        assert (few.segments == many.segments[:15]).all()


def test_stored_rows_are_what_the_library_gives_for_the_drawn_problem(tmp_path):
    problems = drawn_problems(
        tmp_path, realizations=4, users=4, files=9, capacity=3, per_user=True, helpers="0", helper_capacity=5
    )
    results, users = (rows(tmp_path, table).query("strategy == 'greedy'") for table in ("results", "users"))
    for number, problem in enumerate(problems):
        assert problem.capacity.tolist() == [5, 3, 3, 3]
        assert problem.demand == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3])
        x = mc.place(problem)
        assert results["offloading_ratio"].iloc[number] == mc.offloading_ratio(problem, x)
        own = users[users["realization"] == number]
        assert own["contact_rate"].tolist() == pytest.approx(problem.rates.sum(axis=1))
        assert own["popular_share"].tolist() == [x[j, :c].sum() / c for j, c in enumerate([5, 3, 3, 3])]


def test_a_trace_is_trained_on_one_window_and_replayed_on_the_other(tmp_path):
    contacts = {
        "model": "trace",
        "path": EXAMPLES / "contacts.csv",
        "train": "day 0, 09:00-13:00",
        "test": "day 1, 09-13 h",
    }
    (problem,) = drawn_problems(tmp_path, realizations=1, contacts=contacts, deadline=600, bound=True)
    trace, x, table = mc.read_trace(contacts["path"]), mc.place(problem), rows(tmp_path).set_index("strategy")
    assert (problem.rates == mc.estimate_rates(trace, [(32400, 46800)])).all()
    assert table.loc["greedy", "offloading_ratio"] == mc.replay(trace, problem, x, [(118800, 133200)])
    assert (
        table.loc["greedy", "model_ratio"] == mc.offloading_ratio(problem, x) <= table.loc["upper_bound", "model_ratio"]
    )
    assert np.isnan(table.loc["upper_bound", "offloading_ratio"])


def test_windows_that_were_chosen_or_overlap_are_told(cli):
    sweep = f"run runner=serial realizations=1 strategies=[popular,hindsight,recorded] {TRACE}"
    assert "the trace was split at a pause" in cli(sweep).err
    assert "contacts.test is all after" in cli(sweep, "contacts.train=day 0").err
    assert "overlap by 86400 s" in cli(sweep, "contacts.train=days 0-1", "contacts.test=day 1").err
    assert "no contact starts" in cli(sweep, "contacts.train=day 0", "contacts.test=day 5", code=2).err


def test_the_office_trace_is_trained_on_its_first_week(cli, real_data):
    path = real_data("workplace_InVS_tij.dat.zip")
    assert "pause of" in cli(f"run runner=serial realizations=2 contacts=trace contacts.path={path} deadline=3600").err
    cli("run runner=serial realizations=8 experiment=workplace zipf=0.6 strategies=[greedy,popular] out=out")
    means = mc.summary("out").set_index("strategy")
    assert means.loc["greedy", "offloading_ratio"] > means.loc["popular", "offloading_ratio"]
    assert means.loc["greedy", "model_ratio"] > means.loc["greedy", "offloading_ratio"]


def test_the_main_job_agrees_with_an_independent_prototype(cli):
    cli("run experiment=popular_share runner=serial out=out")
    prototype = [0.80, 0.63, 0.45, 0.35, 0.36, 0.40, 0.45, 0.49, 0.52, 0.56, 0.58, 0.59, 0.61]
    bins = pd.read_csv("out/figure.csv")[: len(prototype)]
    assert bins["contact_rate"].tolist() == pytest.approx(np.arange(13) * 0.01 + 0.005)
    # Both are samples of 5000, and the prototype's are rounded.
    assert (abs(bins["mean"] - prototype) <= 0.005 + np.sqrt(2) * (bins["high"] - bins["mean"])).all()


def test_five_users_agree_with_an_independent_prototype(cli):
    cli("run runner=serial users=5 files=20 capacity=3 realizations=5000 out=out")
    assert mc.summary("out")["offloading_ratio"].tolist() == pytest.approx([0.368, 0.264, 0.229], abs=0.003)


def test_a_trace_travels_apart_from_the_jobs_that_share_it():
    request = build_plan(compose_points(parse_overrides(f"{TRACE} deadline=60,600".split(), multirun=True))).request
    first, second = request.scenarios
    job = Job(first, tuple(request.methods))
    (trace,) = job.bulk
    assert Job(second, job.methods).bulk[0] is trace
    packed = serialize_job(job, ["a key"])
    assert trace.start.tobytes() not in packed
    assert deserialize_job(packed, {"a key": pickle.dumps(trace)}).bulk[0].digest() == trace.digest()
