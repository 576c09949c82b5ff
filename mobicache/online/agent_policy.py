"""The adapter that runs an agent of `MultiAgentEnv` as a caching policy. It needs no optional package."""

import copy
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.random import Generator

from mobicache.base.checks import check_flag
from mobicache.base.errors import InputError
from mobicache.model.problem import Problem
from mobicache.online.registry import Driver, PolicyTraits
from mobicache.plugins.plugin import Plugin

if TYPE_CHECKING:
    from mobicache.online.engine import Engine

_REVISION = 1  # raise it when observations or the effect of actions change, so that stored rows become outdated


class AgentPolicy:
    """A trained agent as a policy for `simulate`, a sweep or the benchmark.

    The agent gets exactly the observations that it gets in `MultiAgentEnv` on the same requests and contacts. Each run
    uses a deep copy of the agent, so what it remembers in one run does not reach the next. The values that the agent
    holds when it is loaded, such as its weights, are part of the version of its stored rows.

    Args:
        agent: A function or object that is called as `agent(observation)` for every device, and returns the action.
            If it has a parameter `rng`, it also gets a random generator. Other parameters are options of the policy.
        name: The name of the policy in results, if it is passed as an object. The default is the agent's own name.
        files: The data files from which the agent was loaded. They are tracked like its source files.
        prefetch: As in `MultiAgentEnv`. Use the value with which the agent was trained.
        shuffle_files: As in `MultiAgentEnv`. Use the value with which the agent was trained.

    >>> import mobicache as mc
    >>> def keep_the_first(observation):
    ...     return observation["segments"]
    >>> problem = mc.Problem([[0]], [1.0], 2, capacity=2, deadline=60)
    >>> mc.simulate(problem, AgentPolicy(keep_the_first), requests={"time": [0, 99], "user": [0, 0], "file": [0, 0]})
    Run(2 requests, offloading_ratio=0.5000, fill=0)
    """

    is_policy = drives_engine = True

    def __init__(
        self,
        agent: Callable[..., Any],
        name: str | None = None,
        *,
        files: Iterable[str | os.PathLike[str]] | str | os.PathLike[str] = (),
        prefetch: bool = False,
        shuffle_files: bool = True,
    ) -> None:
        if not callable(agent) or isinstance(agent, type):
            raise InputError(f"an agent must be a function or an object that takes an observation, got {agent!r}")
        self.__name__ = name or getattr(agent, "__name__", type(agent).__name__)
        self.agent, self.prefetch = agent, check_flag("prefetch", prefetch)
        self.shuffle_files = check_flag("shuffle_files", shuffle_files)
        self.policy_traits = PolicyTraits(central=self.prefetch)
        # The loader of users' code reads these two, to version what the source text does not show.
        self.loaded_state = (agent, self.prefetch, self.shuffle_files, _REVISION)
        self.data_files = [
            Path(file).resolve() for file in ([files] if isinstance(files, str | os.PathLike) else files)
        ]
        for file in self.data_files:
            if not file.is_file():
                raise InputError(f"the agent {self.__name__} names the file {file}, which does not exist")

    def __call__(self, problem: Problem, rng: Generator, /, **options: Any) -> Driver:
        """Return the function that runs a simulation under the agent. Raise InputError for an unknown option."""
        plugin = Plugin("agent", self.agent, ("observation",), self.__name__)
        supplied = plugin.requested(["rng"])
        plugin.check(options, supplied=supplied)
        return partial(self._run, takes_rng=bool(supplied), options=options)

    def _run(self, engine: "Engine", takes_rng: bool, options: dict[str, Any]) -> None:
        """Ask a copy of the agent for an action in every turn, until the simulation is over."""
        from mobicache.online.devices import DeviceTurns  # loading an agent's file must not load the simulator

        turns = DeviceTurns(engine, self.prefetch, self.shuffle_files)
        agent = partial(copy.deepcopy(self.agent), **options, **({"rng": turns.rng} if takes_rng else {}))
        while turns.next_turn():
            action = agent(turns.observe(turns.user))
            try:
                turns.act(action)
            except InputError as error:
                where = f"user {turns.user} an invalid action at {engine.now:.15g} s"
                raise InputError(f"the agent {self.__name__} gave {where}: {error}") from None
