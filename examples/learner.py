"""A small learning agent. Every device scores segments with one linear function, and keeps those that score highest.

    python examples/learner.py                       trains it, and writes learner_weights.json beside this file
    mobicache benchmark examples/learner.py:agent    ranks it

The weights start at zero. They are trained by random search with mirrored pairs, a simple evolution strategy. No
feature depends on the number of users or files, so the agent is trained on small networks and runs on any.
"""

import json
from pathlib import Path

import numpy as np

import mobicache as mc

WEIGHTS_FILE = Path(__file__).with_name("learner_weights.json")
FEATURES = ("requests", "taste", "taste_alone", "size", "level", "level_shared", "copies", "coverage", "partners")
COMMON = "scenario=poisson_network scenario.users=12 scenario.files=60 requests.rate=0.005 requests.warm_up=15000"
TRAINING_SCENARIOS = (
    "scenario.rate=0.006",
    "scenario.rate=0.002 scenario.tastes=0.5",
    "scenario.rate=0.01 scenario.groups=3",
    "scenario.rate=0.01 scenario.linked=0.2",
)


def features(seen, file, level):
    """Return [feature, segment] for the segments with these files and levels. A file's first segment has level 1."""
    requests, own, cache, size = seen["requests"], seen["own_requests"], seen["cache"], seen["segments"][file]
    served, own_use = seen["served"].sum(), own @ cache
    reach = min(served / (max(requests @ cache - own_use, 0) + 1), 1)  # how often another's request takes my segment
    shared = served / (served + own_use + 1)  # the part of my cache's use that is for others
    taste = np.log((own[file] + 1) / (requests[file] * own.sum() / max(requests.sum(), 1) + 1))
    copies, depth = seen["others"][file] / size, np.log(level)
    return np.array(
        [
            np.log1p(requests[file]),
            taste,
            taste * (1 - shared),
            np.log(size),
            depth,
            depth * shared,
            np.log1p(copies),
            3 * reach * copies,
            3 * shared * seen["partners"][file] / size,
        ]
    )


class LinearAgent:
    """Among the segments in the cache and those of the fetched file, keep the ones with the highest scores."""

    def __init__(self, weights):
        self.weights = np.asarray(weights, float)

    def __call__(self, seen):
        offered, fetched = seen["cache"].copy(), seen["file"]
        offered[fetched] = seen["segments"][fetched]
        if offered.sum() <= seen["capacity"]:
            return offered
        files = offered.nonzero()[0]
        file = files.repeat(offered[files])
        level = np.arange(len(file)) - file.searchsorted(file) + 1
        best = np.argsort(-self.weights @ features(seen, file, level), kind="stable")[: seen["capacity"]]
        return np.bincount(file[best], minlength=len(offered))


def mean_reward(env, agent, episode):
    """Play one episode, and return the agents' mean reward for a turn."""
    env.reset(seed=episode)
    total = turns = 0
    for _ in env.agent_iter():
        seen, reward, _, truncated, _ = env.last()
        env.step(None if truncated else agent(seen))
        total, turns = total + reward, turns + (not truncated)
    return total / turns


def train(rounds=44, pairs=8, noise=0.3, step=0.25, seed=0):
    """Return trained weights. Each round tries `pairs` random changes, each in both directions on one episode."""
    envs = [mc.sweep_env(*f"{COMMON} {keys}".split(), phase="train") for keys in TRAINING_SCENARIOS]
    rng, weights, history = np.random.default_rng(seed), np.zeros(len(FEATURES)), []
    for _ in range(rounds):
        changes, gains = rng.standard_normal((pairs, len(weights))), np.zeros(pairs)
        for pair, change in enumerate(changes):
            env, episode = envs[pair % len(envs)], int(rng.integers(2**32))
            up, down = (mean_reward(env, LinearAgent(weights + sign * noise * change), episode) for sign in (1, -1))
            gains[pair] = (up - down) / (up + down)
        weights = weights + step * gains @ changes / (pairs * np.sqrt(np.mean(gains**2)) + 1e-12)
        history.append(weights)
    return np.mean(history[-max(rounds // 4, 1) :], axis=0)  # the mean of the last rounds has less noise


if __name__ == "__main__":
    trained = dict(zip(FEATURES, train().round(4).tolist(), strict=True))
    WEIGHTS_FILE.write_text(json.dumps(trained, indent=2) + "\n", encoding="utf-8")
    print(f"Wrote {WEIGHTS_FILE}: {trained}")
else:
    stored = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
    agent = mc.AgentPolicy(LinearAgent([stored[name] for name in FEATURES]), files=[WEIGHTS_FILE])
