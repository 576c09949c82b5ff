"""Measure how much of an agent's reward comes from its own cache, under each reward of `MultiAgentEnv`.

Run it from the repository's root. The agents are those of examples/learner.py, and the objective is the ratio.
"""

import runpy

import numpy as np

import mobicache as mc

KEYS = ("users=15", "files=100", "requests.rate=0.001", "requests.duration=100000", "requests.warm_up=0")
EPISODES = 4
AGENT = runpy.run_path("examples/learner.py")["agent"].agent


def play(reward: str, episode: int, idle: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return each agent's total reward, and the files' worth that its cache gave. The device `idle` caches nothing."""
    env = mc.sweep_env(*KEYS, phase="test", reward=reward, rows=True)
    env.reset(seed=episode)
    totals, served = np.zeros((2, env.num_agents))
    for _ in env.agent_iter():
        seen, earned, _, truncated, _ = env.last()
        totals[seen["user"]] += earned
        served[seen["user"]] = (seen["served"] / seen["segments"]).sum()
        env.step(None if truncated else AGENT(seen) * (seen["user"] != idle))
    rows = env.run.requests
    own_use = rows["own"] / (rows["own"] + rows["d2d"] + rows["base_station"])
    return totals, served + np.bincount(rows["user"], own_use, len(served))


if __name__ == "__main__":
    for reward in ("team", "own"):
        totals, given = np.concatenate([play(reward, episode) for episode in range(EPISODES)], axis=1)
        print(f"reward={reward}: {given.sum() / totals.sum():.1%} of an agent's reward comes from its own cache")
    lost = credited = 0.0
    for episode in range(EPISODES):
        own, _ = play("own", episode)
        credited += own.sum()
        lost += sum(own.sum() - play("own", episode, idle)[0].sum() for idle in range(len(own)))
    print(f"If a device caches nothing, the team loses {lost / credited:.0%} of that device's own reward")
