"""The Gymnasium environment."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mobicache.base.errors import InputError
from mobicache.contacts.trace import Trace
from mobicache.online.simulate import simulate
from tests.online.test_simulate import PlainLru
from tests.problems import gamma_problem

gymnasium = pytest.importorskip("gymnasium")
GIVEN = {"request_rate": 0.01, "duration": 3000}
PROBLEM = gamma_problem(0, 4, 10, 3, 4)


def make(**settings):
    return gymnasium.make(
        "mobicache.online.environment:mobicache/Caching-v0", **{"problem": PROBLEM} | GIVEN | settings
    )


def play(env, act, seed):
    (observation, info), rewards, truncated = env.reset(seed=seed), [], False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(act(info["request"], observation["cache"].copy()))
        assert observation in env.observation_space and not terminated
        rewards.append(reward)
    return info["run"], rewards


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("prefetch", [False, True])
def test_it_passes_check_env(prefetch):
    from gymnasium.utils.env_checker import check_env

    check_env(make(prefetch=prefetch).unwrapped)


def test_an_episode_is_the_run_of_the_same_seed():
    lru = PlainLru(PROBLEM, None)
    run, rewards = play(make(rows=True), lambda request, cache: lru(request, cache) or cache, seed=3)
    pd.testing.assert_frame_equal(run.requests, simulate(PROBLEM, "lru", seed=3, **GIVEN).requests)
    assert sum(rewards) == pytest.approx(run.offloading_ratio * len(run.requests))


@pytest.mark.parametrize(
    "objective", ["hit_probability", "byte_ratio", "cost", "mean_delay", [0, 0.1, 0.5, 2]], ids=str
)
def test_the_rewards_follow_the_objective_under_all_limits(objective):
    limits = {"willingness": 0.8, "upload_budget": 2, "upload_period": 500, "deadline": np.resize([60, 300], 10)}
    problem = replace(PROBLEM, objective=objective, contact_duration=60, segments_per_second=0.1, **limits)
    flags, lru = {"shared_link": True, "one_at_a_time": True}, PlainLru(problem, None)
    run, rewards = play(
        make(problem=problem, rows=True, **flags), lambda request, cache: lru(request, cache) or cache, 3
    )
    pd.testing.assert_frame_equal(run.requests, simulate(problem, "lru", seed=3, **GIVEN, **flags).requests)
    rows, value = run.requests, run.measures[objective if isinstance(objective, str) else "utility"]
    assert rows.d2d.any()
    # The first request to finish earns no reward, because no action came before it.
    first = rows.iloc[(rows.time + rows.delay).argmin()]
    value = value - {"cost": first.base_station, "mean_delay": first.delay}.get(str(objective), 0) / len(rows)
    if objective == "byte_ratio":
        value *= problem.segments[rows.file].mean() / (problem.popularity @ problem.segments)
    assert sum(rewards) / len(rows) == pytest.approx(-value if objective in ("cost", "mean_delay") else value)


@pytest.mark.parametrize("prefetch", [False, True])
def test_any_action_is_feasible_and_only_prefetching_is_paid_for(prefetch):
    env = make(prefetch=prefetch, fill_price=0.5)
    env.action_space.seed(0)
    run, rewards = play(env, lambda *_: env.action_space.sample(), seed=0)
    assert (run.fill > 0) == prefetch
    assert sum(rewards) == pytest.approx(run.offloading_ratio * run.counted_requests - 0.5 * run.fill)


def test_an_action_outside_the_space_is_refused():
    env = make().unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(np.full(10, 9))


def steps(env, count, seed=0):
    """What `count` steps with seeded actions give, with a reset after each episode."""
    rng, seen = np.random.default_rng(seed), []
    for _ in range(count):
        observation, reward, _, truncated, info = env.step(rng.integers(PROBLEM.segments + 1))
        detail = info["run"].measures if truncated else (info["request"].time, info["request"].counts.tolist())
        seen.append(([value.tolist() for value in observation.values()], reward, detail))
        if truncated:
            env.reset()
    return seen


def recorded_contacts():
    rng = np.random.default_rng(0)
    a, start = rng.integers(4, size=2000), rng.uniform(0, 20_000, 2000)
    trace = Trace.from_contacts(a, (a + rng.integers(1, 4, 2000)) % 4, start, start + 3)
    return {"trace": trace, "rule": "duration", "segments_per_second": 0.5}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("settings", [{"drift": 0.001, "prefetch": True}, recorded_contacts()])
@pytest.mark.parametrize("before", [0, 550])
def test_a_copy_goes_on_like_the_original(clone, settings, before):
    """An episode has about 800 requests, which are drawn in two pieces."""
    env, untouched = make(duration=20_000, **settings), make(duration=20_000, **settings)
    for each in (env, untouched):
        each.reset(seed=1)
        steps(each, before)
    twin = clone(clone(env))
    steps(clone(env), 20, seed=9)
    assert steps(twin, 900 - before) == steps(env, 900 - before) == steps(untouched, 900 - before)


def test_a_kept_request_does_not_change():
    env, kept, expected = make(rows=True), [], []
    env.action_space.seed(0)

    def keep(request, cache):
        kept.append(request)
        return env.action_space.sample()

    def repeat(request, cache):
        expected.append((request.counts.tolist(), request.placement.tolist()))
        following = kept[len(expected)].placement if len(expected) < len(kept) else run.placement
        return following[request.user]

    run, _ = play(env, keep, seed=2)
    pd.testing.assert_frame_equal(run.requests, simulate(PROBLEM, repeat, seed=2, **GIVEN).requests)
    assert [(request.counts.tolist(), request.placement.tolist()) for request in kept] == expected


def test_nothing_is_rendered():
    env = make(render_mode=None)
    env.reset(seed=0)
    assert env.render() is None
    with pytest.raises(InputError, match="render_mode"):
        type(env.unwrapped)(PROBLEM, render_mode="human", **GIVEN)


def test_an_episode_without_requests_ends_at_its_first_step():
    env = make(request_rate=1e-12)
    observation, info = env.reset(seed=0)
    assert observation in env.observation_space and info == {"request": None}
    assert env.step(env.action_space.sample())[1:] == (0, False, True, {"run": None})
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_each_member_of_a_vector_plays_its_own_seed(mode):
    envs = gymnasium.make_vec(
        "mobicache.online.environment:mobicache/Caching-v0", 2, mode, problem=PROBLEM, request_rate=0.01, duration=300
    )
    actions = np.tile(PROBLEM.segments, (2, 1))
    try:
        envs.reset(seed=5)
        results = [envs.step(actions) for _ in range(40)]
    finally:
        envs.close()
    for member in range(2):
        run, rewards = play(make(duration=300), lambda *_: PROBLEM.segments, seed=5 + member)
        assert [result[1][member] for result in results[: len(rewards)]] == rewards
        assert results[len(rewards) - 1][4]["run"][member].offloading_ratio == run.offloading_ratio
