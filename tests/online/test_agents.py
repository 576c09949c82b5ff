"""The PettingZoo environment, the adapter that runs its agents as policies, and the example learner."""

import copy
import json
import pickle
import runpy
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.online.episodes import SimulateEpisodes
from tests.problems import gamma_problem
from tests.sweeps import EXAMPLES

pettingzoo_test = pytest.importorskip("pettingzoo.test")
GIVEN = {"request_rate": 0.01, "duration": 2000}
PROBLEM = gamma_problem(0, 4, 10, 3, 4, shape=4.43)
WITH_HELPER = replace(PROBLEM, demand=[1, 1, 1, 0])
SMALL = "files=8 capacity=3 requests.rate=0.01"
SHORT = f"{SMALL} users=4 requests.duration=2000"
RANDOM_SPLIT = ("library.holdout=0.3", "library.split=random")
WALK = f"{SMALL} users=4 contacts=waypoint contacts.horizon=2000"


def newest_first(seen):
    """Keep the fetched file, and fill the rest with the held files that were served most."""
    wanted = seen["cache"].copy()
    if seen["file"] < 0:
        return seen["segments"] * (seen["requests"] == seen["requests"].max())
    wanted[seen["file"]] = seen["segments"][seen["file"]]
    for file in np.argsort(seen["served"] - seen["partners"], kind="stable"):
        if wanted.sum() > seen["capacity"] and file != seen["file"]:
            wanted[file] = 0
    return wanted


class Recorder:
    """An agent whose copies all write their observations to one list."""

    def __init__(self):
        self.seen = []

    def __deepcopy__(self, memo):
        return self

    def __call__(self, seen, rng):
        self.seen.append(seen)
        return newest_first(seen) if rng.random() < 0.8 else seen["cache"]


def finish(env, agent=newest_first):
    """Play to the end, and return each agent's total reward and its last observation."""
    totals, last = dict.fromkeys(env.possible_agents, 0.0), {}
    for name in env.agent_iter():
        last[name], reward, terminated, truncated, _ = env.last()
        assert not terminated
        totals[name] += reward
        env.step(None if truncated else agent(last[name]))
    return np.array(list(totals.values())), [last[name] for name in env.possible_agents]


def play(seed=0, problem=PROBLEM, **settings):
    env = mc.MultiAgentEnv(problem, **{"phase": "test", "rows": True} | GIVEN | settings)
    env.reset(seed=seed)
    return env, *finish(env)


@pytest.mark.filterwarnings("ignore:.*probably should be")  # PettingZoo prefers spaces that are not dictionaries
@pytest.mark.parametrize("settings", [{}, {"reward": "team", "prefetch": True}, {"helper_fill": "miss"}], ids=str)
def test_pettingzoos_own_tests_pass(settings):
    def make():
        return mc.MultiAgentEnv(WITH_HELPER, request_rate=0.01, duration=600, **settings)

    pettingzoo_test.api_test(make(), num_cycles=100)
    pettingzoo_test.seed_test(make)


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        (f"{SHORT} tastes=0.5 library.deadlines=[30,300] objective=cost requests.drift=0.001", {}),
        (f"{SHORT} upload_budget=2 upload_period=500 willingness=0.8 shared_link=true", {"shuffle_files": False}),
        (f"{SHORT} helpers=3 helper_capacity=5", {"prefetch": True}),
        (f"{SHORT} helpers=3 helper_capacity=5 helper_fill=miss", {}),
        (f"{WALK} segments_per_second=0.1 one_at_a_time=true", {}),
    ],
)
def test_a_sweep_shows_an_agent_what_the_environment_does(keys, options):
    from mobicache.config.compose import compose_points
    from mobicache.config.overrides import parse_override
    from mobicache.scenario.scenario import Scenario
    from mobicache.sweep.methods.selection import resolve_method

    trained, swept = Recorder(), Recorder()
    env = mc.sweep_env(*keys.split(), phase="test", **options)
    env.reset(seed=1)
    finish(env, lambda seen: trained(seen, env.rng))
    point = compose_points([parse_override(word, multirun=False) for word in keys.split()]).points[0]
    method = resolve_method(mc.AgentPolicy(swept, **options)).method({}, None)
    run = method.decide(Scenario.of(point).draw(range(1, 2)), 0, np.random.default_rng(5)).service
    assert len(trained.seen) > 30 and all(seen in env.observation_space("device_0") for seen in trained.seen[::9])
    np.testing.assert_equal(swept.seen, trained.seen)
    assert run.offloading_ratio == env.run.offloading_ratio > 0
    if "helpers" in keys:
        assert env.run.placement[3].any() and env.run.uploads[3]


def test_own_rewards_add_up_to_the_teams_and_match_who_served_whom():
    env, own, last = play(problem=replace(PROBLEM, segments=2))
    rows = env.run.requests
    assert own * 2 == pytest.approx(env.run.uploads + rows.groupby("user")["own"].sum().to_numpy())
    assert play(problem=replace(PROBLEM, segments=2), reward="team")[1] == pytest.approx(np.full(4, own.sum()))
    sent = np.array([seen["served_to"] for seen in last])
    np.testing.assert_array_equal(sent.T, [seen["served_by"] for seen in last])
    np.testing.assert_array_equal(sent.sum(axis=1), env.run.uploads)
    np.testing.assert_array_equal(sent.sum(axis=0), env.run.downloads)
    by_file = rows.groupby("file")["d2d"].sum().reindex(env.file_order, fill_value=0)
    np.testing.assert_array_equal(sum(seen["served"] for seen in last), by_file)
    counts = pd.crosstab(rows["user"], rows["file"]).reindex(columns=env.file_order, fill_value=0)
    np.testing.assert_array_equal([seen["own_requests"] for seen in last], counts)


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        ("offloading_ratio", [1 / 3, 2 / 3, 0]),
        ("hit_probability", [1, 1, 0]),
        ("cost", [0.9, 1.8, 0]),
        ("mean_delay", [40, 40, 0]),
        (lambda s, size: s**2, [9 - 4, 9 - 1, 0]),
    ],
)
def test_an_own_reward_is_what_the_request_would_lose(objective, expected):
    """Users 0 and 1 cache one and two segments, and both serve user 2, whose file is whole after 20 of 60 seconds."""
    problem = mc.Problem(np.zeros((3, 3)), [1.0], 3, [1, 2, 0], 60, per_contact=2, objective=objective)
    trace = mc.Trace.from_contacts([0, 1], [2, 2], start=[110, 120], end=[111, 121])
    requests = {"time": [0, 1, 100], "user": [0, 1, 2], "file": [0, 0, 0]}
    env = mc.MultiAgentEnv(problem, trace, requests, phase="test")
    env.reset(seed=0)
    sources = []
    totals, _ = finish(env, lambda seen: sources.append(seen["sources"].tolist()) or [9])
    assert totals == pytest.approx(expected) and sources == [[0, 0, 0], [0, 0, 0], [1, 2, 0]]


def test_prefetching_and_the_backhaul_are_paid_for():
    env, totals, _ = play(problem=WITH_HELPER, prefetch=True, fill_price=0.5)
    assert env.run.fill and totals.sum() == pytest.approx(
        env.run.offloading_ratio * len(env.run.requests) - 0.5 * env.run.fill
    )
    priced = replace(WITH_HELPER, objective="cost", prices={"backhaul": 0.3})
    env, totals, _ = play(problem=priced, helper_fill="miss", reward="team")
    assert env.run.placement[3].any() and -totals[0] == pytest.approx(env.run.cost * len(env.run.requests))


def test_observations_show_neither_the_true_popularity_nor_the_future():
    log = mc.simulate(PROBLEM, "lru", **GIVEN).requests
    other_future = log.assign(file=np.where(log["time"] < 1000, log["file"], 9 - log["file"]))
    seen = []
    for problem, requests in ((PROBLEM, log), (replace(PROBLEM, popularity=PROBLEM.popularity[::-1]), other_future)):
        mc.simulate(problem, mc.AgentPolicy(agent := Recorder()), requests=requests)
        seen.append([each for each in agent.seen if each["time"] + log["time"][0] < 1000])
    assert len(seen[0]) > 20
    np.testing.assert_equal(*seen)
    env, positions = mc.MultiAgentEnv(PROBLEM, **GIVEN), set()
    for seed in range(20):
        env.reset(seed=seed)
        positions.add(env.file_order.tolist().index(0))
    assert len(positions) > 5  # the place of the most popular file says nothing


def test_the_test_phase_is_simulate_and_training_draws_anew():
    run = mc.simulate(PROBLEM, mc.AgentPolicy(newest_first), seed=3, **GIVEN)
    pd.testing.assert_frame_equal(play(3)[0].run.requests, run.requests)
    assert not set(play(3, phase="train")[0].run.requests["time"]) & set(run.requests["time"])


@pytest.mark.parametrize("requests", [{"request_rate": 0.05}, {"requests": "log"}])
def test_training_on_a_trace_ends_before_anything_that_is_scored(requests):
    times = np.arange(0, 3000, 10.0)
    trace = mc.Trace.from_contacts(np.arange(300) % 3, np.full(300, 3), start=times, end=times + 1)
    if "requests" in requests:
        requests = {"requests": {"time": times, "user": np.arange(300) % 4, "file": np.arange(300) % 7}}
    env = mc.MultiAgentEnv(PROBLEM, trace, warm_up=1000, rows=True, **requests)
    env.reset(seed=0)
    finish(env)
    assert 950 < env.run.requests["time"].max() + 120 <= 1000
    with pytest.raises(mc.InputError, match="make the warm-up longer"):
        SimulateEpisodes(PROBLEM, trace, **requests).workload("train", 0)


def test_training_uses_no_day_that_any_realization_tests_on(tmp_path):
    times = np.arange(0, 4 * 86400, 1800)
    table = pd.DataFrame({"a": times // 1800 % 3, "b": 3, "start": times, "end": times + 20})
    table.to_csv(tmp_path / "days.csv", index=False)
    keys = f"contacts=trace contacts.path={tmp_path / 'days.csv'} contacts.days=[0,1,2,3] files=8 requests.rate=0.0001"
    for phase, days in (("train", [0, 0, 0]), ("test", [1, 2, 3])):
        env = mc.sweep_env(*keys.split(), phase=phase, rows=True)
        for seed, day in enumerate(days):
            env.reset(seed=seed)
            finish(env)
            assert env.run.requests["time"].max() // 86400 == day


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("keys", [f"{SHORT} helpers=3", WALK])
def test_a_copy_goes_on_like_the_original(duplicate, keys):
    env = mc.sweep_env(*keys.split(), prefetch=True)
    env.reset(seed=0)
    for _ in range(15):
        env.step(newest_first(env.last()[0]))
    twin = duplicate(env)
    for _ in range(2):
        np.testing.assert_equal(finish(twin), finish(env))
        twin.reset(), env.reset()


def test_an_episode_without_requests_ends_at_once():
    env, totals, _ = play(request_rate=1e-12)
    assert env.run is None and not totals.any() and not env.agents


AGENT = """
import json, pathlib, mobicache as mc
FILE = pathlib.Path(__file__).with_name("weights.json")
MOST = json.loads(FILE.read_text())
def keep(seen, *, extra=0):
    return seen["segments"].clip(0, MOST + extra)
agent = mc.AgentPolicy(keep, files={files})
"""


@pytest.mark.slow
@pytest.mark.parametrize("files", ["[FILE]", "[]"])
def test_new_weights_outdate_the_rows(files, tmp_path, monkeypatch):
    monkeypatch.setattr("mobicache.config.run.publish", lambda folder: None)  # the report is slow to draw
    (tmp_path / "mine.py").write_text(AGENT.format(files=files))

    def ratios(most, name=f"{tmp_path / 'mine.py'}:agent"):
        (tmp_path / "weights.json").write_text(str(most))
        out = mc.run(*SHORT.split(), strategies=[name], realizations=2, runner="serial", out=tmp_path / "out")
        return mc.load(out).set_index(["strategy", "realization"])

    first = ratios(3)
    env = mc.sweep_env(*SHORT.split(), phase="test")
    env.reset(seed=1)
    finish(env, lambda seen: seen["segments"])
    assert first["offloading_ratio"].iloc[1] == env.run.offloading_ratio > 0
    pd.testing.assert_frame_equal(ratios(3), first)  # with the seconds, so nothing was computed again
    assert ratios(0)["offloading_ratio"].tolist() == [0, 0]
    if files != "[]":
        assert set(ratios(1, "lru").index.get_level_values("strategy")) == {"lru"}


def test_an_agent_can_import_the_module_beside_its_file(tmp_path):
    (tmp_path / "sizes_of_agent.py").write_text("MOST = 1")
    body = "def keep(seen):\n    import sizes_of_agent\n    return seen['segments'].clip(0, sizes_of_agent.MOST)\n"
    (tmp_path / "mine.py").write_text(f"import mobicache as mc\n{body}agent = mc.AgentPolicy(keep)")
    assert mc.simulate(PROBLEM, f"{tmp_path / 'mine.py'}:agent", **GIVEN).placement.max() == 1


def test_an_agent_in_memory_keeps_its_name_and_changes_its_version():
    from mobicache.plugins.versions import callable_name, code_version

    linear = runpy.run_path(str(EXAMPLES / "learner.py"))["LinearAgent"]
    policies = [mc.AgentPolicy(linear([weight] * 9)) for weight in (1, 1, 2)]
    first, same, other = map(code_version, policies)
    assert first == same != other and {callable_name(each) for each in policies} == {"LinearAgent"}


def test_the_example_learner_learns_and_its_stored_weights_beat_lru(tmp_path):
    learner = runpy.run_path(shutil.copytree(EXAMPLES, tmp_path / "examples") / "learner.py")
    assert tuple(json.loads((EXAMPLES / "learner_weights.json").read_text())) == learner["FEATURES"]
    learner["train"].__globals__["COMMON"] += " scenario.users=6 requests.warm_up=3000"
    assert learner["train"](rounds=1, pairs=2).any()
    for seed in range(3):
        problem, given = gamma_problem(seed, 8, 40, 3, 5), {"request_rate": 0.005, "duration": 16000, "seed": seed}
        ours, lru = (mc.simulate(problem, each, warm_up=8000, **given) for each in (learner["agent"], "lru"))
        assert ours.offloading_ratio > lru.offloading_ratio


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mc.MultiAgentEnv(PROBLEM, phase="eval", **GIVEN), "phase"),
        (lambda: mc.MultiAgentEnv(PROBLEM, reward="mine", **GIVEN), "reward"),
        (lambda: mc.MultiAgentEnv(PROBLEM, **GIVEN).step(0), "call reset"),
        (lambda: mc.MultiAgentEnv(PROBLEM, **GIVEN).reset(seed=2**40), "seed"),
        (lambda: mc.MultiAgentEnv(PROBLEM, **GIVEN).reset(options={"phase": "test"}), "one phase"),
        (lambda: mc.sweep_env("users=4"), "set a rate"),
        (lambda: mc.sweep_env("requests.rate=0.01", "capacity=2,3"), "one value for capacity"),
        (lambda: mc.sweep_env("requests.rate=0.01", capacity=2), "as text"),
        (lambda: mc.sweep_env("requests.rate=0.01", "capcity=2"), "capacity"),
        (
            lambda: mc.sweep_env(
                "users=4", "requests.rate=0.01", f"library.path={EXAMPLES / 'requests.csv'}", *RANDOM_SPLIT
            ),
            "library.split=latest",
        ),
        (lambda: mc.benchmark_env("dens"), "dense"),
        (lambda: mc.AgentPolicy(Recorder), "a function or an object"),
        (lambda: mc.AgentPolicy(newest_first, files="nowhere.npz"), "does not exist"),
        (lambda: mc.simulate(PROBLEM, mc.AgentPolicy(newest_first), greed=1, **GIVEN), "takes no options"),
        (lambda: mc.simulate(PROBLEM, mc.AgentPolicy(lambda s: s["cache"] - 1), **GIVEN), "invalid action.*at least 0"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(mc.InputError, match=message):
        call()


def test_the_benchmark_environment_has_the_scenario_of_the_tuning_run():
    from mobicache.config.benchmark import benchmark_plan

    scenario = benchmark_plan([], [], tuning=True, core_only=True).request.scenarios[1]
    workload = scenario.draw(range(2, 3)).offers["serving"]().workload
    env = mc.benchmark_env("sparse", phase="test")
    env.reset(seed=2)
    seen = env.last()[0]
    np.testing.assert_array_equal(seen["segments"], workload.problem.segments[env.file_order])
    assert seen["time"] == next(iter(workload.requests)).time[0] + workload.problem.deadline


def test_without_pettingzoo_only_the_environment_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "mobicache.online.multi_agent_env", raising=False)
    monkeypatch.delitem(vars(mc), "MultiAgentEnv", raising=False)
    for call in (lambda: mc.MultiAgentEnv, lambda: mc.sweep_env("requests.rate=0.01")):
        with pytest.raises(ImportError, match=r"mobicache\[agents\]"):
            call()
    assert mc.simulate(PROBLEM, mc.AgentPolicy(newest_first), **GIVEN).offloading_ratio > 0
