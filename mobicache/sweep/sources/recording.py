"""Contacts with times: estimate rates on one part, and replay on another."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from mobicache.base.errors import InputError
from mobicache.base.options import build, option_names
from mobicache.base.user_code import code_version
from mobicache.contacts.estimators import estimate_rates, estimators
from mobicache.contacts.trace import Trace
from mobicache.evaluation.recorded import greedy_on_windows
from mobicache.evaluation.replay import Replayer
from mobicache.evaluation.rules import Rule
from mobicache.model.arrays import Floats
from mobicache.model.problem import Placement, Problem
from mobicache.sweep.sources.source import Network, Settings


@dataclass(frozen=True)
class ScoringOptions:
    estimator: str = "count"
    rule: str = "starts"
    segments_per_second: float | None = None


SCORING_KEYS = option_names(ScoringOptions)


class Scoring:
    """How a trace becomes rates, and how it is replayed."""

    def __init__(self, settings: Settings, deadline: float) -> None:
        options = build(ScoringOptions, settings)
        self.deadline = deadline
        self.rule = Rule(options.rule, options.segments_per_second)
        self._estimator = estimators.get(options.estimator)
        self.columns = asdict(options) | {
            "segments_per_second": self.rule.segments_per_second,
            "estimator_checksum": code_version(self._estimator),
        }

    def network(self, trace: Trace, train: Any, test: Any, speed: Floats | None = None) -> Network:
        rates = estimate_rates(trace, train, self._estimator, deadline=self.deadline, allow_empty=True)
        return Network(rates, Recording(trace, train, test, self), speed)

    def check_test_length(self, what: str, seconds: float) -> None:
        if seconds < self.deadline:
            raise InputError(f"{what} lasts {seconds:g} s, which is less than the deadline of {self.deadline:g} s")


@dataclass(frozen=True, eq=False)
class Recording:
    trace: Trace
    train: Any
    test: Any
    scoring: Scoring

    def replay(self, problem: Problem, placement: Placement) -> float:
        return self._replayer.ratio(problem, placement)

    def greedy_on(self, windows: Any, problem: Problem) -> Placement:
        rule = self.scoring.rule
        return greedy_on_windows(self.trace, problem, windows, rule.name, segments_per_second=rule.segments_per_second)

    @cached_property
    def _replayer(self) -> Replayer:
        deadline, rule = self.scoring.deadline, self.scoring.rule
        return Replayer(self.trace, self.test, deadline, rule.name, segments_per_second=rule.segments_per_second)
