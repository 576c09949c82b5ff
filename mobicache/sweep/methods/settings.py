"""The strategies of each point of a sweep, with that point's `options`."""

import json
from collections.abc import Mapping
from typing import Any

from mobicache.base.checks import check_flag, check_positive
from mobicache.base.errors import InputError
from mobicache.store.rows import UPPER_BOUND, setting_of, short_name
from mobicache.sweep.methods.catalogue import MethodChoice, resolve_method
from mobicache.sweep.methods.method import Method

_NAME_APART = "set each one's __name__, or make them with functools.partial, whose keywords join the name"


class MethodSettings:
    """Points that give a strategy the same options get the same Method."""

    def __init__(self, config: Mapping[str, Any]) -> None:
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
        options = self._options(point.get("options") or {})
        return [self._method(choice, options.get(short_name(name), {})) for name, choice in self.choices.items()]

    def in_order(self) -> list[Method]:
        """All that `at` has given, by strategy."""
        names = list(self.choices)
        return sorted(self._methods.values(), key=lambda method: names.index(method.name))

    def _method(self, choice: MethodChoice, options: dict[str, Any]) -> Method:
        setting = setting_of(choice.name, options)
        if setting not in self._methods:
            self._methods[setting] = choice.method(options, self._time_limit)
            self._methods[setting].check_options()
        if self._methods[setting].name != choice.name:
            raise InputError(f"two different strategies are named {setting!r}")
        return self._methods[setting]

    def _options(self, section: object) -> dict[str, dict[str, Any]]:
        if not isinstance(section, dict):
            raise InputError(f"options must be set as options.STRATEGY.KEY=VALUE, got options={section!r}")
        found = {}
        for name, given in section.items():
            if given is not None and not isinstance(given, dict):
                raise InputError(f"options.{name}={given!r} names no option; write options.{name}.KEY=VALUE")
            if options := {str(key): value for key, value in (given or {}).items() if value is not None}:
                self._check_owner(name)
                _check_plain(name, options)
                found[name] = options
        return found

    def _check_owner(self, name: str) -> None:
        owners = [choice for choice in self.choices if short_name(choice) == name]
        if not owners:
            known = ", ".join(dict.fromkeys(map(short_name, self.choices)))
            raise InputError(
                f"options.{name} is set, but the strategies are {known}. Add it to them, or set options.{name}=null."
            )
        if len(owners) > 1:
            raise InputError(f"options.{name} could mean {' or '.join(owners)}; rename one of them")


def _check_plain(name: str, options: dict[str, Any]) -> None:
    for key, value in options.items():
        try:
            json.dumps(value)
        except TypeError:
            raise InputError(f"options.{name}.{key} must be a number, text or a list, got {value!r}") from None
