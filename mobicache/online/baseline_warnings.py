"""Warn when a baseline is compared unfairly, because it cannot use something that the other methods use.

This module does not import the simulator, so a sweep can check its settings without compiling anything.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from mobicache.model.problem import Problem
from mobicache.online.registry import Driver, Policy, policy_traits
from mobicache.placement.registry import Strategy, strategies
from mobicache.plugins.origin import is_built_in

if TYPE_CHECKING:
    from mobicache.online.workload import Workload

NOTICEABLE = 0.01  # the share of the scored requests that may meet empty caches without a warning
_REQUESTS_TO_FILL = 2  # for each file that a cache holds, since some requests are for files that it has already
_IGNORE_TASTES = ("popular", "random", "square_root", "independent")  # `pooled` exists to ignore them


def strategy_warnings(name: str, strategy: Strategy, problem: Problem) -> Iterator[str]:
    """Yield a warning if the strategy is a built-in baseline that ignores the users' different tastes."""
    if (
        problem.has_tastes
        and is_built_in(strategy)
        and any(strategies.get(each) is strategy for each in _IGNORE_TASTES)
    ):
        yield (
            f"{name} uses one popularity for all users, although their tastes differ, so part of a rival's lead may "
            "come from knowing the tastes. The strategy selfish is a baseline that knows them."
        )


def policy_warnings(name: str, policy: Policy, problem: Problem, fills_on_miss: Any = False) -> Iterator[str]:
    """Yield a warning for each feature of the problem that the policy cannot use: helpers, large files or tastes.

    `fills_on_miss` is a mask [user] of the helpers that fetch what passing requesters ask for.
    """
    traits, decides, has_cache = policy_traits(policy), (problem.demand > 0) | fills_on_miss, problem.capacity > 0
    if not traits.central and (has_cache & ~decides).any():
        yield (
            f"{name} changes a cache only when its user requests a file, so the caches of helpers, and of any other "
            "device that requests nothing, stay empty. A placement fills them, and so does the policy periodic. "
            "With helper_fill=miss, the policy fills a helper with what passing users request."
        )
    if traits.whole_files and (problem.capacity[decides & has_cache] < problem.segments.max()).any():
        yield (
            f"{name} keeps only whole files, so it never caches a file that is larger than the cache, as some are "
            "here. A placement and the policy marginal can keep a part of such a file."
        )
    if traits.ignores_tastes and problem.has_tastes:
        yield f"{name} counts one popularity for all users, although their tastes differ. greedy is told the tastes."


def workload_warnings(name: str, policy: Policy, driver: Driver, workload: "Workload") -> Iterator[str]:
    """Yield the warnings that depend on the times of the requests, such as a warm-up that is too short."""
    if hasattr(driver, "warnings"):
        yield from driver.warnings(workload)
    early = workload.requests.count_before(workload.warm_up)
    yield from warm_up_warnings(name, policy, workload.problem, early, workload.requests.count - early)


def warm_up_warnings(name: str, policy: Policy, problem: Problem, early: float, scored: float) -> Iterator[str]:
    """Yield a warning if the policy's caches are still filling up when the scored requests begin.

    `early` is the number of requests in the warm-up, and `scored` is the number after it, both for all users.
    """
    files_held = problem.room[problem.demand > 0].sum() / (problem.popularity @ problem.segments)
    if not policy_traits(policy).central and _REQUESTS_TO_FILL * files_held - early > NOTICEABLE * scored:
        yield (
            f"{name} starts with empty caches, and {'the warm-up is too short' if early else 'it has no warm-up'} to "
            "fill them, while a placement starts full. A longer warm-up, or more requests, makes the comparison fairer."
        )
