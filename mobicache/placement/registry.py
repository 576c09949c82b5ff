"""Register placement strategies by name, and run a strategy with checks on its input and its result."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_integer
from mobicache.base.errors import InputError
from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import check_placement
from mobicache.model.problem import Placement, Problem, check_problem
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.registry import Registry
from mobicache.plugins.versions import callable_name


@dataclass(frozen=True, eq=False)
class Solution:
    """A placement, with what is proven about it for the problem's objective.

    Where a bound on the objective is known, `gap` is the distance from the placement's value to the bound, relative to
    the larger of the two.
    """

    placement: Placement
    proven_optimal: bool = False
    gap: float | None = None


Strategy = Callable[..., Placement | Solution]
BatchForm = Callable[[ProblemBatch], Integers]
SizeCheck = Callable[[Problem], object]
Function = TypeVar("Function", bound=Strategy)


@dataclass(frozen=True)
class _Traits:
    """What the `strategy` decorator records about a strategy, such as its batch version and its size check."""

    batch: BatchForm | None = None
    size_check: SizeCheck | None = None
    draws: bool = True
    is_ours: bool = False
    feasible: bool = False


strategies: Registry[Strategy] = Registry("strategy", "mobicache.placement", "mobicache.strategies", ("problem", "rng"))
_PLAIN = _Traits()
_UNUSED_RNG = np.random.default_rng(0)  # seeding a generator takes about as long as a small greedy


def strategy(
    name: str,
    *,
    batch: BatchForm | None = None,
    size_check: SizeCheck | None = None,
    draws: bool = True,
    revision: int = 1,
    feasible: bool = False,
    reads_budgets: bool = False,
) -> Callable[[Function], Function]:
    """Register `function(problem, rng, **options)`, which returns a Placement or a Solution.

    Args:
        batch: the same strategy for a whole ProblemBatch, giving [realization, user, file].
        size_check: raises TooLargeError for a problem that the strategy cannot take. It runs before the strategy.
        draws: False for a strategy that never uses `rng`.
        revision: raise it when the placements change, so that a sweep never mixes two algorithms.
        feasible: skips the check of a built-in strategy's placement, where that check would take too long.
        reads_budgets: True for a built-in strategy that plans with upload budgets. The other built-in strategies get
            the problem without its budgets. A user's strategy always gets them.
    """

    def register(function: Function) -> Function:
        strategies.register(name)(function)
        vars(function)["traits"] = _Traits(batch, size_check, draws, is_built_in(function), feasible)
        vars(function)["revision"] = revision
        if reads_budgets:  # not one of the traits, whose state enters the version of a user's strategy
            vars(function)["reads_budgets"] = True
        return function

    return register


def place(problem: Problem, strategy: str | Strategy = "greedy", seed: int = 0, **options: Any) -> Placement:
    """Return the placement [user, file] that `strategy`, a name or a function, chooses for the problem.

    >>> place(Problem([[0, 1], [1, 0]], [0.7, 0.3], [1, 1], capacity=1, deadline=60))
    array([[1, 0],
           [0, 1]])
    """
    function = _function(strategy)
    if type(seed) is not int or seed < 0:
        seed = check_integer("seed", seed, maximum=2**64)
    traits = _traits(function)
    return _run(problem, function, traits, np.random.default_rng(seed) if traits.draws else _UNUSED_RNG, options)[0]


def solve(problem: Problem, strategy: str | Strategy, rng: Generator, **options: Any) -> Solution:
    """Run a strategy with the generator `rng`, and return its checked placement with what it proved about that."""
    function = _function(strategy)
    placement, result = _run(problem, function, _traits(function), rng, options)
    return replace(result, placement=placement) if isinstance(result, Solution) else Solution(placement)


def batch_form(name: str | Strategy) -> BatchForm | None:
    """Return the version of a strategy that places a whole ProblemBatch in one call, or None if it has none."""
    return _traits(_function(name)).batch


def uses_rng(name: str | Strategy) -> bool:
    """Return whether a strategy may draw random numbers from its generator."""
    return _traits(_function(name)).draws


def check_size(name: str | Strategy, problem: Problem) -> None:
    """Raise TooLargeError if the strategy would refuse `problem`, without running it."""
    size_check = _traits(_function(name)).size_check
    if size_check:
        size_check(problem)


def _function(strategy: str | Strategy) -> Strategy:
    """Return the function of a strategy that is given by name or as a function."""
    return strategy if callable(strategy) else strategies.get(strategy)


def _traits(function: Strategy) -> _Traits:
    """Return what the `strategy` decorator recorded about a function, or the defaults if it recorded nothing."""
    traits = getattr(function, "traits", _PLAIN)
    # functools.wraps copies them, and the batch form would then run in place of the wrapper.
    is_copied = hasattr(function, "__wrapped__") and getattr(function.__wrapped__, "traits", None) is traits
    return _PLAIN if is_copied else traits


def _run(
    problem: Problem, function: Strategy, traits: _Traits, rng: Generator, options: dict[str, Any]
) -> tuple[Placement, Placement | Solution]:
    """Run a strategy, and return both its checked placement and its unchanged result."""
    check_problem(problem)
    if options:
        strategies.plugin(function).check(options)
    ignores_budgets = problem.upload_budget is not None and traits.is_ours and not hasattr(function, "reads_budgets")
    if ignores_budgets:
        problem = problem.without_budgets()
    if traits.size_check:
        traits.size_check(problem)
    # A user's function gets a copy, so that whatever it writes cannot reach the strategies it is compared with.
    result = function(problem if traits.is_ours else copy.deepcopy(problem), rng, **options)
    if ignores_budgets and isinstance(result, Solution):  # a proof for unlimited uploads does not hold under budgets
        result = result.placement
    if traits.feasible and traits.is_ours and isinstance(result, np.ndarray):
        return result, result
    try:
        return check_placement(problem, result.placement if isinstance(result, Solution) else result), result
    except InputError as error:
        raise InputError(f"the strategy {callable_name(function)} returned an invalid placement: {error}") from None
