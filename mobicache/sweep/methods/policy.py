"""Run caching policies, which change the caches while requests are served, in a sweep."""

import copy
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import InputError
from mobicache.model.problem import Problem
from mobicache.online.baseline_warnings import policy_warnings, warm_up_warnings, workload_warnings
from mobicache.online.registry import Driver, Policy, is_policy, policies, policy_plugin, with_policy_modules
from mobicache.placement.registry import strategies
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.registry import Registry
from mobicache.scenario.cases import OFFERS, Cases
from mobicache.scenario.parts.helper_fill import HelperFillPart
from mobicache.scenario.parts.requests import EXAMPLE, SERVING, RequestsPart
from mobicache.scenario.request_options import REQUESTS_EACH
from mobicache.scenario.scenario import Scenario
from mobicache.store.manifest import SETTING
from mobicache.store.rows import short_name
from mobicache.sweep.methods.method import Decision, Method
from mobicache.sweep.methods.placement import on_recordings

_STRATEGY = "strategy"


class PolicyMethod(Method):
    """A caching policy as a method of a sweep.

    A built-in policy may call the placement strategy that its option `strategy` names. The code version of that
    strategy is then part of the policy's version.
    """

    def __init__(
        self, name: str, function: Callable[..., Any], options: dict[str, Any], time_limit: float | None
    ) -> None:
        self._inner = _named_strategy(self.plugin_of(name, function, options), options)
        self._inner_needs = self._inner.requested(OFFERS) if self._inner else {}
        super().__init__(name, function, options, time_limit)
        self.needs |= self._inner_needs
        if self._inner:
            self._keywords[_STRATEGY] = self._inner.function  # a worker may not have the file
        if self._inner and _STRATEGY in options:
            self.code_key = SETTING, self.setting

    @classmethod
    def registries(cls) -> list[Registry[Any]]:
        return [policies]

    @classmethod
    def plugin_of(cls, name: str, function: Callable[..., Any], options: Collection[str] = ()) -> Plugin:
        return policy_plugin(function, {*options, *OFFERS}, name)

    @classmethod
    def claims(cls, function: Callable[..., Any]) -> bool:
        return bool(is_policy(function))

    def check(self, scenario: Scenario) -> None:
        if SERVING not in scenario.listed("offers"):
            raise InputError(
                f"{self.name} changes the caches as requests are served; set a rate, such as {EXAMPLE}; or serve a "
                "log with requests.replay=true"
            )
        super().check(scenario)
        driver = self._untried(scenario.template())
        if hasattr(driver, "check") and (cases := scenario.trial()):
            driver.check(cases.offers[SERVING]().workload)

    def warnings(self, scenario: Scenario) -> Iterator[str]:
        template, options = scenario.template(), scenario.part(RequestsPart).options
        fill = next((part for part in scenario.parts if isinstance(part, HelperFillPart)), None)
        yield from policy_warnings(self.name, self.function, template, fill.filled_devices(template) if fill else False)
        if cases := scenario.trial():
            workload = cases.offers[SERVING]().workload
            # The capacities may be drawn.
            yield from policy_warnings(self.name, self.function, workload.problem, workload.limits.fills_on_miss)
            yield from workload_warnings(self.name, self.function, self._untried(template), workload)
        elif options.rate and options.warm_up is not None:  # a user's code draws, so only the settings are known
            users = np.count_nonzero(template.demand)
            each = REQUESTS_EACH if options.duration is None else options.rate * (options.duration - options.warm_up)
            early = users * options.rate * options.warm_up
            yield from warm_up_warnings(self.name, self.function, template, early, users * each)

    def check_option_values(self) -> None:
        if self.options:
            try:
                self._untried(Problem([[0]], [1.0], 1, capacity=0, deadline=1))
            except InputError as error:
                raise InputError(f"options.{short_name(self.name)}: {error}") from None

    def code_parts(self) -> dict[str, str]:
        return super().code_parts() | (self._inner.source_digests() if self._inner else {})

    def decide(self, cases: Cases, row: int, rng: Generator) -> Decision:
        with with_policy_modules(self.function) as policy:
            policy = copy.deepcopy(policy)  # what an object learns in one realization must not reach the next
            run = cases.offers[SERVING]().run(
                _driver(cases.problems[row], policy, rng, self._bound(self.keywords(cases)))
            )
        return Decision(run.placement, run)

    def _bound(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Move what the inner strategy asks for, such as `history`, from the policy's keywords to that strategy."""
        offers = {name: keywords.pop(name) for name in self._inner_needs if name in keywords}
        return keywords | {_STRATEGY: partial(keywords[_STRATEGY], **offers)} if offers else keywords

    def _code_version(self) -> str | None:
        versions = [super()._code_version(), self._inner.version() if self._inner else None]
        if self._inner_needs:  # at the first revision, it was given none of them
            versions[0] = f"{versions[0] or 'revision 1'} with offers"
        return f"{versions[0] or 'revision 1'} by {versions[1]}" if versions[1] else versions[0]

    def _untried(self, problem: Problem) -> Driver:
        """Build the policy's driver without running it.

        This validates a built-in policy's options, and runs no user code.
        """
        keywords = dict.fromkeys(self.needs.keys() - self._inner_needs) | self._keywords
        return _driver(problem, self.function, np.random.default_rng(0), keywords)


def _driver(problem: Problem, policy: Policy, rng: Generator, keywords: dict[str, Any]) -> Driver:
    from mobicache.online.simulate import build_driver  # a sweep without policies loads no simulator

    return build_driver(problem, policy, rng, keywords)


def _named_strategy(policy: Plugin, options: dict[str, Any]) -> Plugin | None:
    """Return the strategy that a built-in policy's option `strategy` names, or None if it has no such option."""
    if not is_built_in(policy.function) or _STRATEGY not in policy.keywords:
        return None
    try:
        choice = options.get(_STRATEGY, policy.keywords[_STRATEGY].default)
        return strategies.plugin((isinstance(choice, str) and on_recordings.registered(choice)) or choice)
    except InputError as error:
        raise InputError(f"options.{short_name(policy.name)}.{_STRATEGY}: {error}") from None
