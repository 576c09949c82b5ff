"""Find the kind and the function behind a choice in `strategies`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.online.registry import policies
from mobicache.placement.registry import strategies
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.registry import Registry
from mobicache.plugins.versions import callable_name
from mobicache.sweep.methods.bounding import BoundMethod
from mobicache.sweep.methods.changing import PolicyMethod
from mobicache.sweep.methods.method import Method
from mobicache.sweep.methods.placing import PlacementMethod

KINDS: list[type[Method]] = [PlacementMethod, BoundMethod, PolicyMethod]


class MethodChoice(NamedTuple):
    name: str
    function: Callable[..., Any]
    kind: type[Method]

    def method(self, options: dict[str, Any], time_limit: float | None) -> Method:
        return self.kind(self.name, self.function, options, time_limit)


def resolve_method(choice: object) -> MethodChoice:
    if isinstance(choice, str) and ":" in choice:
        return _users_own(choice, strategies.get(choice))
    name = callable_name(choice) if callable(choice) else choice
    if isinstance(name, str) and (own := policies.registered(name)) and not is_built_in(own) and choice in (name, own):
        return MethodChoice(name, own, PolicyMethod)  # also where a strategy of ours has that name, as in `simulate`
    for kind, registry in _registries():
        if isinstance(name, str) and name in registry.names():
            if callable(choice) and registry.get(name) is not choice:
                raise InputError(f"a strategy named {name!r} exists already; give your function another name")
            return MethodChoice(name, registry.get(name), kind)
    if not callable(choice):
        raise unknown_name_error("strategy", choice, method_summaries())
    return _users_own(str(name), choice)


def method_summaries() -> dict[str, str]:
    """Every name, with a line on it."""
    return {name: registry.summary(name) for _, registry in _registries() for name in registry.names()}


def _users_own(name: str, function: Callable[..., Any]) -> MethodChoice:
    return MethodChoice(name, function, next((kind for kind in KINDS if kind.claims(function)), PlacementMethod))


def _registries() -> Iterator[tuple[type[Method], Registry[Any]]]:
    return ((kind, registry) for kind in KINDS for registry in kind.registries())
