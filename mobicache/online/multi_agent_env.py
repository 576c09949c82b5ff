"""The simulator as a PettingZoo environment with one agent for each device. It needs the optional extra `agents`."""

from typing import Any, ClassVar

import numpy as np

try:
    from gymnasium import spaces
    from pettingzoo import AECEnv  # type: ignore[import-untyped]
except ImportError as error:
    raise ImportError("MultiAgentEnv needs PettingZoo: pip install 'mobicache[agents]'") from error

from mobicache.base.checks import check_flag, check_integer, check_number
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.contacts.trace import Trace
from mobicache.model.arrays import Integers
from mobicache.model.problem import Problem
from mobicache.online.devices import NO_FILE, DeviceTurns, Observation, check_size
from mobicache.online.engine import Engine
from mobicache.online.episodes import MAX_EPISODE, PHASES, Episodes, SimulateEpisodes
from mobicache.online.rewards import RequestReward
from mobicache.online.run import Run

REWARDS = ("own", "team")


class MultiAgentEnv(AECEnv):
    """A PettingZoo environment (AEC) in which an episode is one simulation, and each device is an agent.

    The agents are `device_0`, `device_1` and so on. An agent has a turn whenever one of its requests finishes. Its
    action says how many segments of each file it wants to hold. docs/reference/agents.md lists the observations.
    `AgentPolicy` runs a trained agent in a sweep, and `sweep_env` builds this environment from a sweep's keys.
    `copy.deepcopy` and `pickle` work at any step, and the copy goes on exactly like the original.

    Args:
        problem: The problem. This argument, the next five and `settings` are those of `simulate`.
        phase: "train" or "test". In the phase "test", `reset(seed=s)` gives the requests and contacts of
            `simulate(seed=s)`. The phase "train" uses other draws, and only the warm-up of a trace or of a log.
        reward: "own" gives an agent what each finished request would lose without that agent's segments. "team" gives
            every agent the whole value of each request. Both follow the problem's objective.
        prefetch: Whether an agent may add files that it has not just fetched. This also gives turns to helpers.
        fill_price: What each prefetched segment takes from the reward.
        shuffle_files: Whether each episode numbers the files at random, so that a number does not reveal popularity.
        rows: Whether `run` keeps a row for each request.

    Attributes:
        run: The `Run` of the episode once it has ended. It stays None if no request was made after the warm-up.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "mobicache_devices_v0",
        "render_modes": [],
        "is_parallelizable": False,
    }

    def __init__(
        self,
        problem: Problem | Episodes,
        trace: Trace | None = None,
        requests: Any = None,
        request_rate: float | None = None,
        duration: float | None = None,
        warm_up: float = 0,
        *,
        phase: str = "train",
        reward: str = "own",
        prefetch: bool = False,
        fill_price: float = 1.0,
        shuffle_files: bool = True,
        rows: bool = False,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        if render_mode is not None:
            raise InputError(f"MultiAgentEnv draws no pictures, so render_mode must be None, got {render_mode!r}")
        for name, value, known in (("phase", phase, PHASES), ("reward", reward, REWARDS)):
            if value not in known:
                raise unknown_name_error(name, value, known)
        if "seed" in settings:
            raise InputError("an environment takes its seed in reset(seed=...)")
        self.phase, self.render_mode, self._is_team = phase, None, reward == "team"
        self._prefetch, self._fill_price = check_flag("prefetch", prefetch), check_number("fill_price", fill_price)
        self._shuffle_files, self._rows = check_flag("shuffle_files", shuffle_files), check_flag("rows", rows)
        if not isinstance(problem, Episodes):
            problem = SimulateEpisodes(problem, trace, requests, request_rate, duration, warm_up, **settings)
        self._episodes, first = problem, problem.workload(phase, 0).problem  # refuses bad input now
        check_size(first)
        self._shape, self._seeds = first.shape, np.random.default_rng()
        self.possible_agents = [f"device_{user}" for user in range(first.users)]
        self.agents: list[str] = []
        self._users = {agent: user for user, agent in enumerate(self.possible_agents)}
        # A space is built when it is first asked for, because each one holds arrays as long as the library.
        self._spaces: dict[tuple[str, str], spaces.Space[Any]] = {}
        self._current: DeviceTurns | None = None
        self.run: Run | None = None

    @property
    def file_order(self) -> Integers:
        """[file] The problem's number of each file in this episode's observations. An agent must not read it."""
        return self._turns.file_order.copy()

    @property
    def rng(self) -> np.random.Generator:
        """The generator that `AgentPolicy` would give to the agent in this episode."""
        return self._turns.rng

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        if (key := ("observation", self.possible_agents[self._user(agent)])) not in self._spaces:
            self._spaces[key] = _observation_space(*self._shape)
        return self._spaces[key]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        if (key := ("action", self.possible_agents[self._user(agent)])) not in self._spaces:
            self._spaces[key] = spaces.MultiDiscrete(np.full(self._shape[1], self._episodes.largest_file + 1))
        return self._spaces[key]

    @property
    def observation_spaces(self) -> dict[str, spaces.Space[Any]]:
        return {agent: self.observation_space(agent) for agent in self.possible_agents}

    @property
    def action_spaces(self) -> dict[str, spaces.Space[Any]]:
        return {agent: self.action_space(agent) for agent in self.possible_agents}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start the episode with the number `seed`. Without a seed, the last seed that was given chooses a new one."""
        if options and "phase" in options:
            raise InputError("an environment has one phase; build another one with phase=...")
        if seed is None:
            seed = int(self._seeds.integers(MAX_EPISODE, endpoint=True))
        else:
            self._seeds = np.random.default_rng(seed := check_integer("seed", seed, maximum=MAX_EPISODE))
        workload = self._episodes.workload(self.phase, seed)
        if workload.problem.shape != self._shape:
            raise InputError(
                f"all episodes of an environment need the same numbers of users and files: episode 0 has "
                f"{self._shape}, and episode {seed} has {workload.problem.shape}"
            )
        self._current = DeviceTurns(Engine(workload, self._rows), self._prefetch, self._shuffle_files)
        self._value, self.run = RequestReward(workload.problem), None
        self.agents = list(self.possible_agents)
        self.rewards, self._cumulative_rewards = dict.fromkeys(self.agents, 0.0), dict.fromkeys(self.agents, 0.0)
        self.terminations, self.truncations = dict.fromkeys(self.agents, False), dict.fromkeys(self.agents, False)
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self._unpaid = dict.fromkeys(self.agents, 0.0)  # PettingZoo gives no reward before the first step
        self._advance()

    def observe(self, agent: str) -> Observation:
        return self._turns.observe(self._user(agent))

    def step(self, action: Any) -> None:
        """Apply the action of the agent whose turn it is, and simulate until the next turn."""
        if not self.agents:
            raise InputError("call reset() to start an episode")
        if self.truncations[agent := self.agent_selection]:
            self._was_dead_step(action)
            return
        turns = self._turns
        cost = self._fill_price * turns.act(action)
        if (request := turns.request) is not None:
            cost += self._value.backhaul_cost(request, int(turns.engine.placement[request.user, request.file]))
        for payer in self.agents if self._is_team else [agent]:
            self._unpaid[payer] -= cost
        self._advance()
        self.rewards, self._unpaid = self._unpaid, dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards[agent] = 0.0
        self._accumulate_rewards()

    def state(self) -> Integers:
        """Return all caches as [user, file], in the episode's order of files, for a critic that sees every device."""
        return self._turns.engine.placement[:, self._turns.file_order]

    @property
    def state_space(self) -> spaces.Space[Any]:
        return spaces.Box(0, np.inf, self._shape, np.int64)

    def render(self) -> None:
        """Draw nothing, as PettingZoo specifies for `render_mode=None`."""

    def close(self) -> None:
        """Do nothing, because the environment holds no resource."""

    @property
    def _turns(self) -> DeviceTurns:
        if self._current is None:
            raise InputError("call reset() to start an episode")
        return self._current

    def _user(self, agent: str) -> int:
        if agent not in self._users:
            raise InputError(f"the agents are device_0 to {self.possible_agents[-1]}, got {agent!r}")
        return self._users[agent]

    def _advance(self) -> None:
        """Simulate until the next turn and note the rewards on the way, or end the episode."""
        turns = self._turns
        if not turns.next_turn():
            self.truncations, self.agent_selection = dict.fromkeys(self.agents, True), self.agents[0]
            self.run = Run(turns.engine) if turns.engine.statistics.users["requests"].any() else None
            return
        self.agent_selection = self.possible_agents[turns.user]
        if turns.request is None or turns.request.requester is not None:  # no request has finished
            return
        if self._is_team:
            earned = dict.fromkeys(range(len(self.agents)), self._value(turns.request))
        else:
            earned = self._value.contributions(turns.request, turns.sources)
        for user, value in earned.items():
            self._unpaid[self.possible_agents[user]] += value


def _observation_space(users: int, files: int) -> spaces.Dict:
    """Return the space of what `DeviceTurns.observe` returns."""
    counts = ("segments", "cache", "others", "requests", "own_requests", "served")
    parts: dict[str, spaces.Space[Any]] = {
        "user": spaces.Discrete(users),
        "file": spaces.Discrete(files + 1, start=NO_FILE),
        "time": spaces.Box(0, np.inf, (), np.float64),
        "capacity": spaces.Box(0, np.inf, (), np.int64),
        "budget_left": spaces.Box(0, 1, (), np.float64),
        **{name: spaces.Box(0, np.inf, (files,), np.int64) for name in counts},
        **{name: spaces.Box(0, np.inf, (files,), np.float64) for name in ("deadlines", "partners")},
        **{name: spaces.Box(0, np.inf, (users,), np.int64) for name in ("served_to", "served_by", "sources")},
    }
    return spaces.Dict(parts)
