"""Register caching policies, and tell a user's policy from a placement strategy. This does not import the simulator."""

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
_OF_A_REQUEST |= {"requester"}
_OF_A_PROBLEM = {*dir(Problem), "rates", "popularity", "deadline"} - {*dir(object), "segments", "capacity"}

# A driver runs an engine to the end of its simulation. A built-in policy is a function `(problem, rng, **options)` that
# returns a driver. A driver may have a method `check(workload)`, which a sweep calls before it starts, and a method
# `warnings(workload)`, which yields a sentence for each disadvantage that the policy has on that workload.
Driver: TypeAlias = Callable[["Engine"], None]


# Tell a policy from a strategy by what its code does with its first two parameters, without running it.


def reads_a_request(function: Callable[..., Any], parameter: str) -> bool | None:
    """Return whether the bytecode of `function` uses `parameter` as a Request (True) or as a Problem (False).

    The evidence is the attributes that the function reads from the parameter. The result is None if it reads attributes
    of neither class or of both, or if it assigns to the parameter.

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


Policy = Callable[..., Any]
Function = TypeVar("Function", bound=Policy)

policies: Registry[Policy] = Registry("policy", "mobicache.online.policies", "mobicache.policies")

FORMS = "a function (request, cache), or a class built from (problem, rng) whose __call__ takes (request, cache)"
_BUILT_FROM = ("problem", "rng")


@dataclass(frozen=True)
class PolicyTraits:
    """The properties of a policy from which mobicache derives its warnings about unfair comparisons.

    Attributes:
        whole_files: It never keeps a part of a file.
        ignores_tastes: It counts one popularity for all users.
        central: It fills all caches, and not only that of the user whose request has finished.
    """

    whole_files: bool = False
    ignores_tastes: bool = False
    central: bool = False


def policy_traits(function: Policy) -> PolicyTraits:
    """Return the traits that a policy was registered with, or the default traits."""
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
    """Return True if a callable is a policy, False if it is a placement strategy, and None if it could be either.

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
    """Return whether a policy runs the simulation engine itself, and is not called for each request.

    The built-in policies and `AgentPolicy` do.
    """
    inner = unwrapped(function)
    return is_built_in(inner) or getattr(inner, "drives_engine", False) is True


def unwrapped(function: Policy) -> Policy:
    """Return the function or class inside any decorators and `functools.partial` objects."""
    function = inspect.unwrap(function)
    return unwrapped(function.func) if isinstance(function, partial) else function


@contextmanager
def with_policy_modules(function: Policy) -> Iterator[Policy]:
    """Yield the policy without its loader's wrapper. Within this context it can import the modules beside its file."""
    if isinstance(function, FunctionWithModules):
        with modules_installed(function.modules):
            yield function.__wrapped__
    else:
        yield function


def first_arguments(function: Policy, options: Collection[str]) -> tuple[str, ...]:
    """Return the names of the positional arguments that a policy is called with. A class may omit `problem` or
    `rng`.
    """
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
