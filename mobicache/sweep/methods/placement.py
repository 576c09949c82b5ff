"""Run placement strategies, which fill the caches once, in a sweep.

Two strategies that need a trace are defined here.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from mobicache.base.errors import InputError
from mobicache.contacts.trace import Trace
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.model.budgets import check_can_plan
from mobicache.model.placements import is_kept_sparse
from mobicache.model.problem import Placement, Problem
from mobicache.online.baseline_warnings import strategy_warnings
from mobicache.online.registry import is_policy
from mobicache.placement.registry import BatchForm, Strategy, batch_form, check_size, run_strategy, solve, strategies
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.registry import Registry
from mobicache.scenario.cases import Cases
from mobicache.scenario.parts.requests import SERVING
from mobicache.scenario.scenario import Scenario
from mobicache.store.rows import HINDSIGHT, short_name
from mobicache.sweep.methods.method import Decision, Method

on_recordings: Registry[Strategy] = Registry("strategy", __name__, "mobicache.strategies")


@on_recordings.register("recorded")
def recorded(
    problem: Problem, rng: Generator, *, history: Trace, history_windows: Any, replay_rule: ContactRule
) -> Placement:
    """Greedy on the training windows' own contacts, with no rates. Needs a trace or a walk."""
    return _greedy_on(history, problem, history_windows, replay_rule)


@on_recordings.register(HINDSIGHT)
def hindsight(
    problem: Problem, rng: Generator, *, test_trace: Trace, test_windows: Any, replay_rule: ContactRule
) -> Placement:
    """Greedy on the test windows' own contacts: unattainable. Needs a trace or a walk."""
    return _greedy_on(test_trace, problem, test_windows, replay_rule)


def _greedy_on(trace: Trace, problem: Problem, windows: Any, rule: ContactRule) -> Placement:
    from mobicache.evaluation.recorded import greedy_on_windows  # loads scipy.sparse

    return greedy_on_windows(trace, problem, windows, rule.name, segments_per_second=rule.segments_per_second)


class PlacementMethod(Method):
    is_fixed = True

    @classmethod
    def registries(cls) -> list[Registry[Any]]:
        return [strategies, on_recordings]

    @property
    def batch(self) -> BatchForm | None:
        return None if self.options else batch_form(self.function)

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        check_size(self.function, scenario.template())
        plans_with_budgets = is_built_in(self.function) and hasattr(self.function, "reads_budgets")
        if plans_with_budgets and scenario.template().upload_budget is not None and (cases := scenario.trial()):
            check_can_plan(cases.problems[0], self.name)

    def warnings(self, scenario: Scenario) -> Iterator[str]:
        yield from strategy_warnings(self.name, self.function, scenario.template())
        is_unmarked = not is_built_in(self.function) and strategies.registered(self.name) is not self.function
        if is_unmarked and SERVING in scenario.listed("offers") and is_policy(self.function) is None:
            yield (
                f"{self.name} is run as a strategy, but it could also be a policy. Name its parameters (problem, rng) "
                'if it is a strategy. If it is a policy, name them (request, cache) or mark it with @mc.policy("name").'
            )

    def check_option_values(self) -> None:
        # Built-in strategies check their options first, so an empty problem is enough.
        if self.options and is_built_in(self.function):
            no_room = Problem([[0]], [1.0], 1, capacity=0, deadline=1)
            try:
                solve(no_room, self.function, np.random.default_rng(0), **self._keywords)
            except InputError as error:
                raise InputError(f"options.{short_name(self.name)}: {error}") from None

    def decide(self, cases: Cases, row: int, rng: Generator) -> Decision:
        problem = cases.problems[row]
        solution = run_strategy(problem, self.function, rng, self.keywords(cases), is_kept_sparse(problem))
        return Decision(solution.placement, proven_optimal=solution.proven_optimal, gap=solution.gap)
