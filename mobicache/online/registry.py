"""The registry of policies, and how to tell a policy from a strategy. Nothing here loads the simulator."""

import dis
import inspect
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from mobicache.base.errors import InputError
from mobicache.model.problem import Problem
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.pickling import FunctionWithModules, modules_installed
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.registry import Registry
from mobicache.plugins.signatures import read_signature

if TYPE_CHECKING:
    from mobicache.online.engine import Engine

# `segments` and `capacity` are missing because a Problem has them too.
_OF_A_REQUEST = {"time", "user", "file", "own", "d2d", "base_station", "delay", "placement", "counts", "problem", "rng"}
_OF_A_PROBLEM = {*dir(Problem), "rates", "popularity", "deadline"} - {*dir(object), "segments", "capacity"}

Driver: TypeAlias = Callable[["Engine"], None]


# Tell a policy from a strategy by what its code does with its first two parameters, without running it.


def reads_a_request(function: Callable[..., Any], parameter: str) -> bool | None:
    """True if `function` reads attributes of `parameter` that only a Request has, False if only a Problem has them.

    The answer is None if it reads neither or both, or if it gives the parameter another value.

    >>> reads_a_request(lambda r, c: r.file, "r"), reads_a_request(lambda p, r: p.files, "p")
    (True, False)
    """
    code = getattr(function if inspect.isroutine(function) else type(function).__call__, "__code__", None)
    read = set()
    for step, following in pairwise(() if code is None else dis.get_instructions(code)):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)  # newer Pythons join two loads
        if step.opname in ("STORE_FAST", "STORE_DEREF") and parameter in names:
            return None
        is_loaded = ("LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF") and names[-1] == parameter
        if is_loaded and following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            read.add(following.argval)
    of_a_request, of_a_problem = bool(read & _OF_A_REQUEST), bool(read & _OF_A_PROBLEM)
    return None if of_a_request == of_a_problem else of_a_request


# Policies by name, and how to tell one from a strategy. Nothing here loads the simulator.

"""Takes an engine to the end of its run. Our own policies are functions `(problem, rng, **options) -> Driver`.

One with limits of its own has a method `check(workload)`, which a sweep calls before it starts. One
that can be at a disadvantage of its own has a method `warnings(workload)`, which yields sentences.
"""

Policy = Callable[..., Any]
Function = TypeVar("Function", bound=Policy)

policies: Registry[Policy] = Registry("policy", "mobicache.online.policies", "mobicache.policies")

FORMS = "a function (request, cache), or a class built from (problem, rng) whose __call__ takes (request, cache)"
_BUILT_FROM = ("problem", "rng")


@dataclass(frozen=True)
class PolicyTraits:
    """What a policy can and cannot use, from which the warnings about unfair comparisons follow.

    Attributes:
        whole_files: It never keeps a part of a file.
        ignores_tastes: It counts one popularity for all users.
        central: It fills all caches, and not only that of the user whose request has finished.
    """

    whole_files: bool = False
    ignores_tastes: bool = False
    central: bool = False


def policy_traits(function: Policy) -> PolicyTraits:
    return getattr(unwrapped(function), "policy_traits", _USUAL)


_USUAL = PolicyTraits()


def policy(name: str, *, revision: int = 1, traits: PolicyTraits | None = None) -> Callable[[Function], Function]:
    """Register a policy: a function `(request, cache, *, options)`, or a class built from `(problem, rng, *, options)`.

    Raise `revision` when its decisions change, so that a sweep never mixes two algorithms.
    """
    if not isinstance(name, str):
        raise InputError(f'a policy needs a name, as in @policy("mine"), got {name!r}')

    def register(function: Any) -> Any:
        policies.register(name)(function)
        function.revision, function.is_policy = revision, True
        if traits is not None:
            function.policy_traits = traits
        return function

    return register


def is_policy(function: Callable[..., Any]) -> bool | None:
    """True for a policy, False for a strategy, and None for a function that could be either.

    The mark of `@policy` decides first, then the names of the first two parameters, and then the attributes that the
    function reads from the first. A class is a policy if it has `__call__`.
    """
    inner = unwrapped(function)
    if getattr(inner, "is_policy", False):
        return True
    if inspect.isclass(inner):
        return any("__call__" in vars(ancestor) for ancestor in inner.__mro__) or None
    names = list(read_signature(function).parameters)
    if names[:1] == ["request"] or names[1:2] == ["cache"]:
        return True
    if names[:1] == ["problem"] or names[1:2] == ["rng"]:
        return False
    return reads_a_request(inner, names[0]) if names else None


def drives_engine(function: Policy) -> bool:
    return is_built_in(unwrapped(function))


def unwrapped(function: Policy) -> Policy:
    function = inspect.unwrap(function)
    return unwrapped(function.func) if isinstance(function, partial) else function


@contextmanager
def with_policy_modules(function: Policy) -> Iterator[Policy]:
    """A policy as its file defines it. Within this, it can import that file's neighbours at any request."""
    if isinstance(function, FunctionWithModules):
        with modules_installed(function.modules):
            yield function.__wrapped__
    else:
        yield function


def first_arguments(function: Policy, options: Collection[str]) -> tuple[str, ...]:
    """What a policy is given before its options. A class need not take `problem` or `rng`."""
    if not inspect.isclass(unwrapped(function)):
        return _BUILT_FROM if drives_engine(function) else ("request", "cache")
    taken = []
    for parameter, usual in zip(read_signature(function).parameters.values(), _BUILT_FROM, strict=False):
        if parameter.kind is parameter.VAR_POSITIONAL:
            return _BUILT_FROM
        is_option = parameter.name in options or parameter.default is not parameter.empty
        if parameter.kind > parameter.VAR_POSITIONAL or (is_option and parameter.name not in _BUILT_FROM):
            break
        taken.append(parameter.name if parameter.name in _BUILT_FROM else usual)
    return tuple(taken)


def policy_plugin(function: Policy, options: Collection[str], name: str | None = None) -> Plugin:
    """Return the `Plugin` of a policy that will get `options` by name. Raise InputError for a class without a call."""
    plugin = Plugin(policies.kind, function, first_arguments(function, options), name, f"be {FORMS}")
    if inspect.isclass(unwrapped(function)) and not is_policy(function):
        raise InputError(f"the policy {plugin.name} must be {FORMS}; it has no __call__")
    return plugin
