"""Turn the names in `strategies`, and their `options`, into methods."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from mobicache.base.checks import check_flag, check_positive
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.windows import portable_references
from mobicache.online.registry import policies
from mobicache.placement.registry import strategies
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.registry import Registry
from mobicache.plugins.versions import callable_name
from mobicache.store.rows import UPPER_BOUND, setting_of, short_name
from mobicache.sweep.methods.bound import BoundMethod
from mobicache.sweep.methods.method import Method
from mobicache.sweep.methods.placement import PlacementMethod
from mobicache.sweep.methods.policy import PolicyMethod
from mobicache.sweep.resources import ONE_CORE, Resources, resources_by_name

KINDS: list[type[Method]] = [PlacementMethod, BoundMethod, PolicyMethod]

_NAME_APART = "set each one's __name__, or make them with functools.partial, whose keywords join the name"


class MethodChoice(NamedTuple):
    """An entry of `strategies` that is resolved to its name, function and kind, but has no options yet."""

    name: str
    function: Callable[..., Any]
    kind: type[Method]

    def method(self, options: dict[str, Any], time_limit: float | None) -> Method:
        return self.kind(self.name, self.function, options, time_limit)


def resolve_method(choice: object) -> MethodChoice:
    """Find the function and the kind for an entry of `strategies`: a name, `file.py:function` or a function."""
    if isinstance(choice, str) and ":" in choice:
        return _users_own(portable_references(choice), strategies.get(choice))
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
    """Return the name of every strategy, bound and policy, with its one-line description."""
    return {name: registry.summary(name) for _, registry in _registries() for name in registry.names()}


def _users_own(name: str, function: Callable[..., Any]) -> MethodChoice:
    return MethodChoice(name, function, next((kind for kind in KINDS if kind.claims(function)), PlacementMethod))


def _registries() -> Iterator[tuple[type[Method], Registry[Any]]]:
    return ((kind, registry) for kind in KINDS for registry in kind.registries())


class MethodSettings:
    """Builds the methods for each point of a sweep. Points that give a strategy the same options share one Method."""

    def __init__(self, config: Mapping[str, Any], metric_names: Iterable[str] = ()) -> None:
        """`metric_names` are those of the sweep's metrics, which can also own a section of `options`."""
        self._metric_names = list(metric_names)
        given = config["strategies"] if isinstance(config["strategies"], list) else [config["strategies"]]
        if not given:
            raise InputError("strategies must name at least one strategy, got []")
        self._time_limit = check_positive("time_limit", config["time_limit"])
        self.choices: dict[str, MethodChoice] = {}
        for choice in map(resolve_method, given + ([UPPER_BOUND] if check_flag("bound", config["bound"]) else [])):
            if self.choices.setdefault(choice.name, choice).function is not choice.function:
                raise InputError(f"two different strategies are named {choice.name!r}; {_NAME_APART}")
        self._methods: dict[str, Method] = {}

    def at(self, point: Mapping[str, Any]) -> list[Method]:
        """Return the methods of one sweep point, with that point's options."""
        options, resources = options_by_name(point), resources_by_name(point)
        for name in options:
            self._check_owner("options", name, self._metric_names)
        for name in resources:
            self._check_owner("resources", name, [])
        return [
            self._method(choice, options.get(short_name(name), {}), resources.get(short_name(name), ONE_CORE))
            for name, choice in self.choices.items()
        ]

    def in_order(self) -> list[Method]:
        """Return every method that `at` has built, in the order of the list `strategies`."""
        names = list(self.choices)
        return sorted(self._methods.values(), key=lambda method: names.index(method.name))

    def _method(self, choice: MethodChoice, options: dict[str, Any], resources: Resources) -> Method:
        setting = setting_of(choice.name, options)
        if setting not in self._methods:
            self._methods[setting] = choice.method(options, self._time_limit)
            self._methods[setting].resources = resources
            self._methods[setting].check_option_values()
        if self._methods[setting].name != choice.name:
            raise InputError(f"two different strategies are named {setting!r}")
        return self._methods[setting]

    def _check_owner(self, section: str, name: str, metric_names: list[str]) -> None:
        """Raise InputError unless `SECTION.NAME` refers to exactly one of the sweep's strategies and given metrics."""
        key = f"{section}.{name}"
        owners = [choice for choice in [*self.choices, *metric_names] if short_name(choice) == name]
        if not owners:
            known = ", ".join(dict.fromkeys(map(short_name, self.choices)))
            known += f", and the metrics are {', '.join(metric_names)}" * bool(metric_names)
            raise InputError(f"{key} is set, but the strategies are {known}. Add it to them, or set {key}=null.")
        if len(owners) > 1:
            raise InputError(f"{key} could mean {' or '.join(owners)}; rename one of them")


def options_by_name(point: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the options that a sweep point sets, by the name of their strategy or metric. Nulls are left out."""
    section, found = point.get("options") or {}, {}
    if not isinstance(section, dict):
        raise InputError(f"options must be set as options.STRATEGY.KEY=VALUE, got options={section!r}")
    for name, given in section.items():
        if given is not None and not isinstance(given, dict):
            raise InputError(f"options.{name}={given!r} names no option; write options.{name}.KEY=VALUE")
        if options := {str(key): value for key, value in (given or {}).items() if value is not None}:
            _check_plain(name, options)
            found[name] = options
    return found


def _check_plain(name: str, options: dict[str, Any]) -> None:
    """Raise InputError if an option's value cannot be stored as JSON."""
    for key, value in options.items():
        try:
            json.dumps(value)
        except TypeError:
            raise InputError(f"options.{name}.{key} must be a number, text or a list, got {value!r}") from None
