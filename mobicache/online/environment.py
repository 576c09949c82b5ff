"""The simulator as a Gymnasium environment for reinforcement learning. It needs the optional extra `gym`."""

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

try:
    import gymnasium
    from gymnasium import spaces
except ImportError as error:
    raise ImportError("CachingEnv needs Gymnasium: pip install 'mobicache[gym]'") from error

from mobicache.base.checks import check_flag, check_number
from mobicache.base.errors import InputError
from mobicache.contacts.trace import Trace
from mobicache.model.arrays import Integers, check_entries
from mobicache.model.placements import as_integers
from mobicache.model.problem import Problem
from mobicache.online.decisions import DecisionProcess, Request, feasible_cache
from mobicache.online.engine import Engine
from mobicache.online.rewards import RequestReward
from mobicache.online.run import Run
from mobicache.online.workload import build_workload

Observation = dict[str, Any]

_COPIED_FIELDS = [field.name for field in fields(Request) if field.name not in ("counts", "placement")]


class RequestSnapshot(Request):
    """A `Request` whose `counts` and `placement` keep the values that they had when the request finished.

    Copying all caches in every step would be slow. So snapshots share the rows of the caches that did not change, and
    `placement` is put together when it is first read.
    """

    def __init__(self, request: Request, caches: list[Integers]) -> None:
        for name in _COPIED_FIELDS:
            setattr(self, name, getattr(request, name))
        self.counts, self._caches = request.counts.copy(), tuple(caches)

    def __getattr__(self, name: str) -> Any:
        if name != "placement":
            raise AttributeError(f"a request has no attribute {name!r}")
        self.placement = np.stack(self._caches)
        return self.placement

    def __reduce__(self) -> tuple[type[Request], tuple[Any, ...]]:
        return Request, tuple(getattr(self, field.name) for field in fields(Request))


class CachingEnv(gymnasium.Env[Observation, Integers]):
    """A Gymnasium environment in which an episode is one simulation, and the agent acts as the caching policy.

    The arguments are those of `simulate`, and `reset(seed=s)` gives the requests and contacts of `simulate(seed=s)`.

    A step decides the cache of the user whose request has just finished. Under `helper_fill=miss`, a step may also
    decide the cache of a helper that a request passes. Such a request earns nothing until it finishes, and the
    objective `cost` charges `prices.backhaul` for each segment that the helper fetches.

    - Observation: that `user` and `file`; and for each file the user's `cache`, the segments that the `others` hold,
      and its share of the requests so far, `popularity`. `info["request"]` is what a policy would be given.
    - Action: [file] the segments to hold. Any action is valid: the user drops what it no longer wants, then adds
      what it wants of the fetched file while there is room. With `prefetch`, it then adds other files, by number.
    - Reward: the problem's objective for the next finished request, minus `fill_price` for each prefetched segment.
      By default that is the share of the file that came from caches. A cost or a delay counts negatively.

    The episode is truncated when the requests run out, and `info["run"]` then holds the `Run`, or None if no request
    was made after the warm-up. An episode without any request has an observation of zeros and a single step.

    `copy.deepcopy` and `pickle` work at any step, and the copy goes on exactly like the original.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        problem: Problem,
        trace: Trace | None = None,
        requests: Any = None,
        request_rate: float | None = None,
        duration: float | None = None,
        warm_up: float = 0,
        *,
        prefetch: bool = False,
        fill_price: float = 1.0,
        rows: bool = False,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"CachingEnv draws no pictures, so render_mode must be None, got {render_mode!r}")
        self._arguments, self._settings = (problem, trace, requests, request_rate, duration, warm_up), settings
        build_workload(*self._arguments, 0, **settings)  # refuses bad input now, not at the first reset
        self._problem, self._rows = problem, check_flag("rows", rows)
        self._prefetch, self._fill_price = check_flag("prefetch", prefetch), check_number("fill_price", fill_price)
        self._reward = RequestReward(problem)
        self._request: Request | None = None  # the one that the next action answers
        self._is_running = False
        self.action_space = spaces.MultiDiscrete(problem.segments + 1)
        self.observation_space = spaces.Dict(
            user=spaces.Discrete(problem.users),
            file=spaces.Discrete(problem.files),
            cache=spaces.Box(0, problem.segments, dtype=np.int64),
            others=spaces.Box(0, problem.segments * problem.users, dtype=np.int64),
            popularity=spaces.Box(0, 1, (problem.files,), np.float32),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._engine = Engine(build_workload(*self._arguments, seed, **self._settings), self._rows)
        self._decisions = DecisionProcess(self._engine, self._problem, self.np_random)
        self._held = np.zeros(self._problem.files, np.int64)  # by all users
        self._caches = [np.zeros_like(self._held)] * self._problem.users  # a row is replaced, and never written to
        self._request, self._is_running = self._next_request(), True
        return self._observe(self._request), {"request": self._request}

    def step(self, action: Integers) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("call reset() to start an episode")
        if (request := self._request) is None:
            return self._observe(None), 0.0, False, True, self._finish()
        before = self._decisions.cache()
        cache = self._feasible(action, before, request)
        cost = self._fill_price * self._decisions.set_cache(cache)
        cost += self._reward.backhaul_cost(request, int(cache[request.file]))
        self._held += cache - before
        self._caches[request.user] = cache
        self._request = following = self._next_request()
        if following is None:
            return self._observe(request), 0.0 - cost, False, True, self._finish()
        reward = self._reward(following) - cost
        return self._observe(following), reward, False, False, {"request": following}

    def render(self) -> None:
        """Draw nothing, as Gymnasium specifies for `render_mode=None`."""

    def _next_request(self) -> Request | None:
        request = self._decisions.next_request()
        return None if request is None else RequestSnapshot(request, self._caches)

    def _finish(self) -> dict[str, Run | None]:
        """End the episode, and return the `info` of its last step."""
        self._is_running = False
        return {"run": Run(self._engine) if self._engine.statistics.users["requests"].any() else None}

    def _feasible(self, action: Integers, held: Integers, request: Request) -> Integers:
        """Return the cache that results from an action: first drop segments, then add as many as the capacity
        allows.
        """
        wanted = as_integers(action, held.shape, "file")
        check_entries(
            "action", wanted, (wanted >= 0) & (wanted <= self._problem.segments), "from 0 to the file's segments"
        )
        return feasible_cache(wanted, held, request.file, request.capacity, self._prefetch)

    def _observe(self, request: Request | None) -> Observation:
        cache, counts = self._decisions.cache(), self._engine.state.counts
        return {
            "user": np.int64(request.user if request else 0),
            "file": np.int64(request.file if request else 0),
            "cache": cache,
            "others": self._held - cache,
            "popularity": (counts / max(counts.sum(), 1)).astype(np.float32),
        }


gymnasium.register("mobicache/Caching-v0", f"{__name__}:CachingEnv")
