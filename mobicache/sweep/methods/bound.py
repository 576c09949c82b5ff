"""Run an upper bound on the model's offloading ratio in a sweep, and store it as if it were a strategy."""

from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from mobicache.placement.bound import upper_bound
from mobicache.plugins.registry import Registry
from mobicache.scenario.cases import Cases
from mobicache.store.rows import UPPER_BOUND
from mobicache.sweep.methods.method import Decision, Method

bounds: Registry[Callable[..., float]] = Registry("bound", __name__, "mobicache.bounds", ("problem",))
vars(upper_bound)["revision"] = 2  # raise it when the values change, so that a sweep never mixes two bounds
bounds.register(UPPER_BOUND)(upper_bound)


class BoundMethod(Method):
    has_caches = False

    @classmethod
    def registries(cls) -> list[Registry[Any]]:
        return [bounds]

    def decide(self, cases: Cases, row: int, rng: Generator) -> Decision:
        return Decision(bound=self.function(cases.problems[row], **self.keywords(cases)))
