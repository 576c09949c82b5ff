"""Find the kind and the function behind a choice in `strategies`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mobicache.base.errors import InputError, unknown_name
from mobicache.base.registry import Registry
from mobicache.base.user_code import is_ours, name_of
from mobicache.online.registry import policies
from mobicache.placement.registry import strategies
from mobicache.sweep.methods.bounding import Bounding
from mobicache.sweep.methods.changing import Changing
from mobicache.sweep.methods.method import Method
from mobicache.sweep.methods.placing import Placing

KINDS: list[type[Method]] = [Placing, Bounding, Changing]


class Choice(NamedTuple):
    name: str
    function: Callable[..., Any]
    kind: type[Method]

    def method(self, options: dict[str, Any], time_limit: float | None) -> Method:
        return self.kind(self.name, self.function, options, time_limit)


def choice_of(choice: object) -> Choice:
    if isinstance(choice, str) and ":" in choice:
        return _users_own(choice, strategies.get(choice))
    name = name_of(choice) if callable(choice) else choice
    if isinstance(name, str) and (own := policies.registered(name)) and not is_ours(own) and choice in (name, own):
        return Choice(name, own, Changing)  # also where a strategy of ours has that name, as in `simulate`
    for kind, registry in _registries():
        if isinstance(name, str) and name in registry.names():
            if callable(choice) and registry.get(name) is not choice:
                raise InputError(f"a strategy named {name!r} exists already; give your function another name")
            return Choice(name, registry.get(name), kind)
    if not callable(choice):
        raise unknown_name("strategy", choice, summaries())
    return _users_own(str(name), choice)


def summaries() -> dict[str, str]:
    """Every name, with a line on it."""
    return {name: registry.summary(name) for _, registry in _registries() for name in registry.names()}


def _users_own(name: str, function: Callable[..., Any]) -> Choice:
    return Choice(name, function, next((kind for kind in KINDS if kind.claims(function)), Placing))


def _registries() -> Iterator[tuple[type[Method], Registry[Any]]]:
    return ((kind, registry) for kind in KINDS for registry in kind.registries())
