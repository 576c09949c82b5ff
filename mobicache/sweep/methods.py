"""The names in `strategies`: placement strategies, and the references that are stored beside them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from mobicache.base.errors import InputError, unknown_name
from mobicache.base.user_code import code_version
from mobicache.placement.registry import Strategy, check_size, strategies
from mobicache.store.rows import HINDSIGHT, UPPER_BOUND
from mobicache.sweep.scenario import Scenario

RECORDED = "recorded"
REFERENCES = {
    RECORDED: "Greedy on the training windows' own contacts, with no rates. Needs a trace or a walk.",
    HINDSIGHT: "Greedy on the test windows' own contacts: unattainable. Needs a trace or a walk.",
    UPPER_BOUND: "A ratio that no placement exceeds in the model; the same as bound=true.",
}


@dataclass(frozen=True)
class Method:
    """`function` is None for a reference. Stored rows are stale once `version` differs."""

    name: str
    function: Strategy | None = None
    options: dict[str, Any] = field(default_factory=dict)
    version: str | None = None
    is_users_code: bool = False

    def check(self, scenario: Scenario) -> None:
        """Refuse a scenario that this cannot be run on."""
        if self.function:
            check_size(self.function, scenario.template())
        elif self.name != UPPER_BOUND and not scenario.source.can_record:
            raise InputError(f"{self.name} needs contacts with times, which contacts={scenario.contacts} does not have")


def method_of(choice: str | Callable[..., Any], time_limit: float) -> Method:
    if callable(choice):
        name, function = getattr(choice, "__name__", type(choice).__name__), choice
        if name in REFERENCES or (name in strategies.names() and strategies.get(name) is not function):
            raise InputError(f"a strategy named {name!r} exists already; give your function another name")
    elif isinstance(choice, str) and choice in REFERENCES:
        return Method(choice)
    elif ":" in str(choice) or choice in strategies.names():
        name, function = choice, strategies.get(choice)
    else:
        raise unknown_name("strategy", choice, [*strategies.names(), *REFERENCES])
    signature = inspect.signature(function)
    options = {"time_limit": time_limit} if "time_limit" in signature.parameters else {}
    try:
        signature.bind(None, None, **options)
    except TypeError:
        raise InputError(f"the strategy {name!r} must take (problem, rng), not {signature}") from None
    code = code_version(function)
    version = " ".join([code or "", *(f"{key}={value}" for key, value in options.items())]).strip()
    return Method(name, function, options, version or None, is_users_code=code is not None)
