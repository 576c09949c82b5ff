"""What is drawn for a realization: a problem, and perhaps contacts to learn from and a way to score."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mobicache.contacts.trace import Trace, training_part
from mobicache.demand.preferences import UserSample
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.replay import Replayer
from mobicache.evaluation.service import ModelService, ReplayService, Service
from mobicache.model.batch import ProblemBatch
from mobicache.model.problem import Placement, Problem
from mobicache.scenario.seeding import RandomStreams, StreamSource
from mobicache.store.rows import Columns

OFFERS = frozenset({"history", "history_windows", "test_trace", "test_windows", "replay_rule"})

Evaluator = Callable[[Problem, Placement], Service]


# Contacts with times: one part to learn from, and another to replay.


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


@dataclass
class Cases:
    """Realizations that are drawn together. Each part of the scenario adds to them in turn.

    Only a scenario whose parts are all `batched` has more than one realization here.

    Attributes:
        drawn: arguments of ProblemBatch, each [realization, ...], in which the problems differ from the template.
        held_out: those in which the problem that is scored differs from the one that the strategies get.
        offers: what a strategy may ask for by a parameter's name, such as `history`. Each is made when asked for.
        recording: the contacts with times, if there are any.
        sample: the log's users and their requests, for a single realization with a library of one's own.
        judge: how a placement serves the requests; by the model if None.
        columns: [realization] values for `results`.
        user_columns: [realization, user] values for `users`.
        stream_source: where the random numbers come from.
    """

    template: Problem
    realizations: range
    seed: int
    batched: bool
    drawn: dict[str, Any] = field(default_factory=dict)
    held_out: dict[str, Any] = field(default_factory=dict)
    offers: dict[str, Callable[[], Any]] = field(default_factory=dict)
    recording: Recording | None = None
    sample: UserSample | None = None
    judge: Evaluator | None = None
    columns: Columns = field(default_factory=dict)
    user_columns: Columns = field(default_factory=dict)
    stream_source: StreamSource = RandomStreams

    def streams(self, purpose: str) -> RandomStreams:
        return self.stream_source(self.seed, purpose)

    @cached_property
    def problems(self) -> ProblemBatch | list[Problem]:
        """Read it only once all that shapes the problem is drawn."""
        return self._problems(self.drawn)

    @cached_property
    def scored_problems(self) -> ProblemBatch | list[Problem]:
        return self._problems(self.drawn | self.held_out) if self.held_out else self.problems

    @property
    def scores_by_model(self) -> bool:
        """Whether a placement's score is its ratio on the very problem that it was made for."""
        return self.judge is None and not self.held_out

    def service(self, row: int, placement: Placement) -> Service:
        return (self.judge or ModelService)(self.scored_problems[row], placement)

    def _problems(self, drawn: dict[str, Any]) -> ProblemBatch | list[Problem]:
        if self.batched:
            return ProblemBatch(self.template, **drawn)
        changes = {"popularity" if name == "preferences" else name: values[0] for name, values in drawn.items()}
        return [replace(self.template, **changes)]
