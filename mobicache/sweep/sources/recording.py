"""Contacts with times: one part to learn from, and another to replay."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mobicache.contacts.trace import Trace, training_part
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.replay import Replayer
from mobicache.evaluation.service import ReplayService, Service
from mobicache.model.problem import Placement, Problem

OFFERS = frozenset({"history", "history_windows", "test_trace", "test_windows", "replay_rule"})


@dataclass(frozen=True, eq=False)
class Recording:
    trace: Trace
    train: Any
    test: Any
    rule: ContactRule
    deadline: float

    def service(self, problem: Problem, placement: Placement) -> Service:
        return ReplayService(self._replayer, problem, placement)

    def offers(self) -> dict[str, Callable[[], Any]]:
        """Each call gives a copy, and `history` holds nothing of the test windows."""
        return {
            "history": lambda: training_part(self.trace, self.train, self.test),
            "history_windows": lambda: np.array(self.train, float).reshape(-1, 2),
            "test_trace": lambda: self.trace.within(self.test),
            "test_windows": lambda: np.array(self.test, float).reshape(-1, 2),
            "replay_rule": lambda: self.rule,
        }

    @cached_property
    def _replayer(self) -> Replayer:
        rule = self.rule
        return Replayer(self.trace, self.test, self.deadline, rule.name, segments_per_second=rule.segments_per_second)
