"""Register placement strategies by name, and run a strategy with checks on its input and its result."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar, overload

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_flag, check_integer
from mobicache.base.errors import InputError
from mobicache.model.arrays import Integers
from mobicache.model.batch import ProblemBatch
from mobicache.model.placements import check_any_placement, check_convertible, to_dense, to_sparse
from mobicache.model.problem import AnyPlacement, Placement, Problem, check_problem
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.registry import Registry
from mobicache.plugins.versions import callable_name


@dataclass(frozen=True, eq=False)
class Solution:
    """A placement, with what is proven about it for the problem's objective.

    Where a bound on the objective is known, `gap` is the distance from the placement's value to the bound, relative to
    the larger of the two.
    """

    placement: Any  # a NumPy array, or a scipy.sparse array where that was asked for
    proven_optimal: bool = False
    gap: float | None = None


Strategy = Callable[..., AnyPlacement | Solution]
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
_SPARSE_FORMS: dict[Strategy, Strategy] = {}  # not an attribute, which would enter the version of a user's wrapper
_NOT_GIVEN: Any = object()  # every other value of `sparse`, even None, may be meant for a user's strategy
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
    sparse_form: Strategy | None = None,
) -> Callable[[Function], Function]:
    """Register `function(problem, rng, **options)`, which returns a placement, dense or sparse, or a Solution.

    Args:
        batch: the same strategy for a whole ProblemBatch, giving [realization, user, file].
        size_check: raises TooLargeError for a problem that the strategy cannot take. It runs before the strategy.
        draws: False for a strategy that never uses `rng`.
        revision: raise it when the placements change, so that a sweep never mixes two algorithms.
        feasible: skips the check of a built-in strategy's placement, where that check would take too long.
        reads_budgets: True for a built-in strategy that plans with upload budgets. The other built-in strategies get
            the problem without its budgets. A user's strategy always gets them.
        sparse_form: the same built-in strategy, without making its placement dense. It runs under `sparse=True`.
    """

    def register(function: Function) -> Function:
        strategies.register(name)(function)
        vars(function)["traits"] = _Traits(batch, size_check, draws, is_built_in(function), feasible)
        vars(function)["revision"] = revision
        if reads_budgets:  # not one of the traits, whose state enters the version of a user's strategy
            vars(function)["reads_budgets"] = True
        if sparse_form:
            _SPARSE_FORMS[function] = sparse_form
        return function

    return register


@overload
def place(
    problem: Problem, strategy: str | Strategy = ..., seed: int = ..., *, sparse: Literal[False] = ..., **options: Any
) -> Placement: ...
@overload
def place(problem: Problem, strategy: str | Strategy = ..., seed: int = ..., *, sparse: Any, **options: Any) -> Any: ...
def place(
    problem: Problem, strategy: str | Strategy = "greedy", seed: int = 0, *, sparse: Any = _NOT_GIVEN, **options: Any
) -> Any:
    """Return the placement [user, file] that `strategy`, a name or a function, chooses for the problem.

    With `sparse=True` the result is a `scipy.sparse.csr_array` of the same values, and otherwise a NumPy array.
    If the strategy itself accepts an option named `sparse`, it gets the value, and the result is a NumPy array.

    >>> problem = Problem([[0, 1], [1, 0]], [0.7, 0.3], [1, 1], capacity=1, deadline=60)
    >>> place(problem)
    array([[1, 0],
           [0, 1]])
    >>> place(problem, sparse=True).nnz
    2
    """
    function = _function(strategy)
    if type(seed) is not int or seed < 0:
        seed = check_integer("seed", seed, maximum=2**64)
    traits = _traits(function)
    sparse = sparse is not _NOT_GIVEN and _wants_sparse(problem, function, sparse, options)
    rng = np.random.default_rng(seed) if traits.draws else _UNUSED_RNG
    return _run(problem, function, traits, rng, options, sparse)[0]


def solve(
    problem: Problem, strategy: str | Strategy, rng: Generator, *, sparse: Any = _NOT_GIVEN, **options: Any
) -> Solution:
    """Run a strategy with the generator `rng`, and return its checked placement with what it proved about that.

    `sparse` is as in `place`.
    """
    function = _function(strategy)
    sparse = sparse is not _NOT_GIVEN and _wants_sparse(problem, function, sparse, options)
    return run_strategy(problem, function, rng, options, sparse)


def run_strategy(
    problem: Problem, function: Strategy, rng: Generator, options: dict[str, Any], sparse: bool
) -> Solution:
    """Return the result of `solve`, with the strategy's `options` kept apart from the choice of a sparse placement."""
    placement, result = _run(problem, function, _traits(function), rng, options, sparse)
    return replace(result, placement=placement) if isinstance(result, Solution) else Solution(placement)


def _wants_sparse(problem: Problem, function: Strategy, value: object, options: dict[str, Any]) -> bool:
    """Return whether `sparse=value` asks for a sparse placement. If the strategy takes it, add it to `options`.

    Raise TooLargeError if it does, but the strategy is a built-in one that would build too large a dense placement.
    """
    if strategies.plugin(function).accepts("sparse"):
        options["sparse"] = value
        return False
    sparse = check_flag("sparse", value)
    if sparse and _traits(function).is_ours and function not in _SPARSE_FORMS:
        check_problem(problem)
        check_convertible(problem.shape, f"the strategy {callable_name(function)}")
    return sparse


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
    problem: Problem, function: Strategy, traits: _Traits, rng: Generator, options: dict[str, Any], sparse: bool
) -> tuple[AnyPlacement, AnyPlacement | Solution]:
    """Run a strategy, and return both its checked placement, sparse or dense as asked, and its unchanged result."""
    check_problem(problem)
    if options:
        strategies.plugin(function).check(options)
    ignores_budgets = problem.upload_budget is not None and traits.is_ours and not hasattr(function, "reads_budgets")
    if ignores_budgets:
        problem = problem.without_budgets()
    if traits.size_check:
        traits.size_check(problem)
    if sparse and traits.is_ours:
        function = _SPARSE_FORMS.get(function, function)
    # A user's function gets a copy, so that whatever it writes cannot reach the strategies it is compared with.
    result = function(problem if traits.is_ours else copy.deepcopy(problem), rng, **options)
    placement = result.placement if isinstance(result, Solution) else result
    if ignores_budgets:  # a proof for unlimited uploads does not hold under budgets
        result = placement
    if not (traits.feasible and traits.is_ours):
        try:
            placement = check_any_placement(problem, placement)
        except InputError as error:
            name = callable_name(function)
            raise InputError(f"the strategy {name} returned an invalid placement: {error}") from None
    return to_sparse(placement) if sparse else to_dense(placement), result
