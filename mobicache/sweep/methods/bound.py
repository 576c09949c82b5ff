"""Run a bound on the objective's value in the model in a sweep, and store it as if it were a strategy."""

from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from mobicache.base.errors import InputError
from mobicache.placement.bound import upper_bound
from mobicache.plugins.registry import Registry
from mobicache.scenario.cases import Cases
from mobicache.scenario.scenario import Scenario
from mobicache.store.rows import RATIO, UPPER_BOUND, objective_metric
from mobicache.sweep.methods.method import Decision, Method

bounds: Registry[Callable[..., float]] = Registry("bound", __name__, "mobicache.bounds", ("problem",))
vars(upper_bound)["revision"] = 2  # raise it when the values change, so that a sweep never mixes two bounds
bounds.register(UPPER_BOUND)(upper_bound)


class BoundMethod(Method):
    has_caches = False

    @classmethod
    def registries(cls) -> list[Registry[Any]]:
        return [bounds]

    def check(self, scenario: Scenario) -> None:
        super().check(scenario)
        if (objective := objective_metric(scenario.parameters())) != RATIO and not scenario.may_score_by_model:
            raise InputError(
                f"{self.name} bounds {objective} in the Poisson model, which is no bound on a replay, a simulation or "
                "held-out requests; leave out the bound or the objective"
            )

    def decide(self, cases: Cases, row: int, rng: Generator) -> Decision:
        problem = cases.problems[row].without_budgets()
        if not cases.scores_by_model:  # the only column that holds a value of the model is then `model_ratio`
            problem = problem.with_objective(RATIO)
        measure = objective_metric({"objective": problem.objective})
        return Decision(bound=self.function(problem, **self.keywords(cases)), bound_on=measure)
