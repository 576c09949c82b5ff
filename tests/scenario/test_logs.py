"""A log's own requests in a sweep: held out, drawn at a rate, or replayed at their own times."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.scenario.parts.requests import SERVING
from tests.scenario.test_scenarios import scenario
from tests.sweeps import EXAMPLES, rows

CASES = Path(__file__).parents[1] / "demand" / "cases"
ONCE, BURSTS = (f"library.path={CASES / name}.csv" for name in ("once", "bursts"))
RUN = "run runner=serial realizations=2 out=out"
LATEST, RATE, REPLAY = "library.holdout=0.2 library.split=latest", "requests.rate=0.001", "requests.replay=true"
MET = "contacts=trace contacts.path=met.csv contacts.train=0-4000 contacts.test=6000-9000"


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Four users take turns, one request every 45 s. The users of met.csv are the same."""
    monkeypatch.chdir(tmp_path)
    files = np.random.default_rng(0).choice(9, 200, p=mc.zipf(9, 0.5))
    files[:9] = range(9)
    log = pd.DataFrame({"user": np.arange(200) % 4, "file": files, "time": 45.0 * np.arange(200) + 1})
    log.to_csv("log.csv", index=False)
    contacts = (f"{t % 4},{(t + 1 + t // 4 % 3) % 4},{30 * t},{30 * t + 5}\n" for t in range(300))
    Path("met.csv").write_text("a,b,start,end\n" + "".join(contacts))
    return log


def served(line, realization=0):
    """The problem that methods are given, and the requests of the warm-up and after it."""
    cases = (scenario(line) if isinstance(line, str) else line).draw(range(realization, realization + 1))
    workload = cases.offers[SERVING]().workload
    assert workload.problem is cases.problems[0]
    asked = pd.concat(pd.DataFrame(piece._asdict()) for piece in workload.requests)
    is_scored = asked.time >= workload.schedule.time_at(np.array([workload.warm_up]))[0]
    return workload.problem, asked[~is_scored], asked[is_scored]


def pairs(table):
    return Counter(zip(table.user, table.file, strict=True))


@pytest.mark.parametrize(
    "keys",
    [
        f"users=5 {LATEST} {RATE}",
        f"users=12 library.holdout=0.2 {RATE} requests.drift=0",
        f"users=5 {LATEST} {RATE} tastes=0",
        f"users=5 {LATEST} {REPLAY}",
    ],
)
def test_nothing_scores_where_no_file_is_requested_twice(cli, keys):
    cli(f"{RUN} {ONCE} {keys} strategies=[greedy,marginal,lru,periodic]")
    assert rows("out").offloading_ratio.tolist() == [0] * 8


def test_each_request_is_served_once_in_its_own_phase(log):
    _, warm, scored = served(f"{MET} library.path=log.csv {LATEST} requests.rate=1")
    assert pairs(warm) == pairs(log[:160]) and pairs(scored) == pairs(log[160:])
    assert warm.time.between(0, 3880).all() and scored.time.between(6000, 8880).all()
    assert scored.time.max() > 8500  # few requests still cover the whole window


def test_a_low_rate_serves_a_random_part_of_the_requests(log):
    point = scenario(f"users=4 library.path=log.csv library.match=true {LATEST} {RATE} requests.duration=6000")
    draws = [pairs(served(point, realization)[2]) for realization in range(60)]
    assert all(draw <= pairs(log[160:]) for draw in draws)
    assert np.mean([draw.total() for draw in draws]) == pytest.approx(4 * 0.001 * 3000, abs=1.5)
    assert sum(draws, Counter()).keys() == pairs(log[160:]).keys()


def test_weights_hold_although_no_request_is_served_twice(log):
    point = scenario(f"users=4 library.path=log.csv library.match=true {LATEST} {RATE} demand=[4,2,1,0]")
    counts = np.mean([np.bincount(served(point, realization)[2].user, minlength=4) for realization in range(40)], 0)
    assert counts == pytest.approx([10, 5, 2.5, 0], abs=0.7)


@pytest.mark.parametrize("requests", [RATE, REPLAY])
@pytest.mark.parametrize("keys", ["users=4", "users=2 library.shrinkage=5", "users=6 helpers=0", "files=4", MET])
def test_other_held_out_requests_change_nothing_that_methods_are_given(log, requests, keys):
    log.assign(file=np.where(log.index < 160, log.file, np.where(log.index % 2, 8, 0))).to_csv("other.csv", index=False)
    (one, warm, scored), (other, same_warm, other_scored) = (
        served(f"library.path={name}.csv {LATEST} {requests} {keys}") for name in ("log", "other")
    )
    for name in ("preferences", "demand", "segments"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    pd.testing.assert_frame_equal(warm, same_warm)
    assert len(warm) and pairs(scored) != pairs(other_scored)


def test_a_random_split_keeps_files_by_their_training_requests(tmp_path):
    """Of files that are all alike, those chosen by all their requests would have too many held-out ones."""
    counts = np.random.default_rng(0).poisson(10, 4000)
    pd.DataFrame({"name": range(4000), "requests": counts}).to_csv(tmp_path / "t.csv", index=False)
    left_out = scenario(f"library.path={tmp_path}/t.csv library.holdout=0.5 files=400").parameters()["library.left_out"]
    assert left_out == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize("keys", [{}, {"warm_up": 2000}, {"warm_up": 900, "duration": 6000}])
def test_replay_gives_what_simulate_gives(cli, keys):
    words = [f"requests.{key}={value}" for key, value in keys.items()]
    cli(f"{RUN} users=3 {BURSTS} capacity=2 per_contact=0 {REPLAY} strategies=[lru] requests.store=true", *words)
    log = mc.read_library(CASES / "bursts.csv").log
    problem = mc.load_problem("out", rows("out").scenario[0], 0)
    run = mc.simulate(problem, "lru", requests={"time": log.time, "user": log.user, "file": log.file}, **keys)
    assert rows("out").offloading_ratio.tolist() == [run.offloading_ratio] * 2
    assert keys or run.offloading_ratio > 0.9
    stored = rows("out", "requests").query("realization == 1")[run.requests.columns]
    np.testing.assert_array_equal(stored, run.requests)


@pytest.mark.parametrize(("keys", "first_scored"), [("", 6000), (LATEST, 7201)])
def test_replay_on_a_trace_serves_the_requests_in_the_windows(log, keys, first_scored):
    _, warm, scored = served(f"{MET} library.path=log.csv {REPLAY} {keys}")
    assert warm.time.tolist() == log.time[log.time <= 3880].tolist()
    expected = log[log.time.between(first_scored, 8880)]
    assert scored.time.tolist() == expected.time.tolist() and scored.user.tolist() == expected.user.tolist()


def test_on_a_trace_simulate_serves_a_sweeps_requests_as_the_sweep_did(cli, log):
    names = ["greedy", "lru", "marginal"]
    cli(f"{RUN} {MET} files=9 capacity=4 requests.rate=0.01 requests.store=true strategies=[{','.join(names)}]")
    problem, trace = mc.load_problem("out", rows("out").scenario[0], 1), mc.read_trace("met.csv")
    for name in names:
        stored = rows("out", "requests").query("realization == 1 and strategy == @name")
        run = mc.simulate(problem, name, trace, requests=stored[["time", "user", "file"]].sort_values("time"))
        assert stored.d2d.any()
        np.testing.assert_array_equal(stored[run.requests.columns], run.requests)


def test_replay_with_spare_devices_helpers_counts_and_walks(log):
    log.assign(time=log.time + 1e9, count=1 + log.index % 3).to_csv("counted.csv", index=False)
    problem, _, scored = served(f"users=7 helpers=1 library.path=counted.csv {REPLAY}")
    assert np.flatnonzero(problem.demand).tolist() == [0, 2, 3, 4]
    assert scored.time.tolist() == (log.time + 1e9).repeat(1 + log.index % 3).tolist()
    _, warm, scored = served(f"users=4 contacts=waypoint contacts.horizon=8000 library.path=counted.csv {REPLAY}")
    assert (warm.time.min(), scored.time.min(), scored.time.max()) == (0, 4005, 7875)


def test_the_times_enter_the_identity_only_under_replay(log):
    log.assign(time=log.time[::-1].to_numpy()).to_csv("backwards.csv", index=False)
    for keys, identities in ((REPLAY, 2), (f"{RATE} requests.replay=false", 1)):
        assert len({scenario(f"library.path={n}.csv {keys}").identity for n in ("log", "backwards")}) == identities


def test_a_timed_log_that_is_resampled_says_so(log):
    assert any(REPLAY in note for note in scenario(f"library.path=log.csv {RATE}").listed("notes"))
    assert not any(REPLAY in note for note in scenario(f"library.path={EXAMPLES}/library.csv {RATE}").listed("notes"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", "give it as library.path"),
        (f"library.path={EXAMPLES}/library.csv", "table of counts"),
        (f"library.path={CASES}/groupby_size.csv", "times"),
        (f"{BURSTS} {RATE}", "leave one out"),
        (f"{BURSTS} requests.drift=0.1", "leave one out"),
        (f"{BURSTS} tastes=0.5", "one of the two"),
        (f"{BURSTS} library.activity=false", "the log does"),
        (f"{BURSTS} library.holdout=0.2 library.split=random", "split=latest"),
        (f"{BURSTS} {MET}", "one clock"),
        (f"{ONCE} {LATEST} files=50", "keep more files"),
    ],
)
def test_what_cannot_be_replayed_is_refused(log, keys, cause):
    with pytest.raises(mc.InputError, match=cause):
        scenario(f"{REPLAY} {keys}")


def test_replay_serves_the_metrics_of_traffic(cli, log):
    cli(f"{RUN} users=4 library.path=log.csv {REPLAY} {LATEST} strategies=[greedy,lru] metrics=[net_traffic,uploads]")
    assert rows("out").net_traffic.between(0, 1).all()
    assert rows("out", "timeline").requests_per_user.max() == 50


def test_rows_of_the_release_that_leaked_are_outdated_and_the_others_are_kept(cli):
    """Release 0b66dcf wrote the folder, with these five runs."""
    leaked = ["users=4 requests.rate=0.001 requests.stretches=2", "users=4 files=5"]
    leaked += ["users=2 library.split=latest library.shrinkage=5"]
    sound = ["users=4", "users=15 library.split=latest library.shrinkage=5"]
    shutil.copytree(Path(__file__).parent / "holdout_0b66dcf", "out")
    shutil.copy(EXAMPLES / "requests.csv", ".")
    released = rows("out")
    sweep = f"{RUN} capacity=2 strategies=[popular] library.path=requests.csv library.holdout=0.3"
    for keys in leaked + sound:
        assert ("already stored" in cli(f"{sweep} {keys}").out) == (keys in sound)
    assert released.scenario.nunique() == 5 and len(set(released.scenario) & set(rows("out").scenario)) == 2
    assert len(rows("out")) == len(pd.read_parquet("out/results")) == 10
