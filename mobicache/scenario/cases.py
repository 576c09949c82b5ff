"""The data that is drawn for realizations: the problems, and any recorded contacts for training and for testing."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.trace import Trace, training_part
from mobicache.demand.preferences import UserSample
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.replay import Replayer
from mobicache.evaluation.service import ModelService, ReplayService, Service
from mobicache.model.arrays import Floats
from mobicache.model.batch import ProblemBatch
from mobicache.model.measured_delivery import MeasuredDelivery
from mobicache.model.problem import AnyPlacement, Problem
from mobicache.scenario.seeding import RandomStreams, StreamSource
from mobicache.store.rows import Columns

OFFERS = frozenset({"history", "history_windows", "test_trace", "test_windows", "replay_rule"})

Evaluator = Callable[[Problem, AnyPlacement], Service]


@dataclass(frozen=True, eq=False)
class Recording:
    """A contact trace with its training and test windows, and the rule by which the test windows are replayed."""

    trace: Trace
    train: Any
    test: Any
    rule: ContactRule
    # The latest result of each costly step. Realizations on the same windows share a recording, and so reuse it.
    _replayers: dict[float, Replayer] = field(default_factory=dict, init=False)
    _deliveries: dict[object, MeasuredDelivery] = field(default_factory=dict, init=False)

    def service(self, problem: Problem, placement: AnyPlacement) -> Service:
        """Return the service that scores a placement by replaying the contacts of the test windows."""
        if (deadline := problem.longest_deadline) not in self._replayers:
            name, speed = self.rule.name, self.rule.segments_per_second
            self._replayers.clear()
            self._replayers[deadline] = Replayer(self.trace, self.test, deadline, name, segments_per_second=speed)
        return ReplayService(self._replayers[deadline], problem, placement)

    def measured_delivery(self, template: Problem, deadlines: Floats) -> MeasuredDelivery:
        """Return what the contacts of the training windows deliver within each of `deadlines`.

        The template gives the link speed, the willingness and the largest file. No test contact is read.
        """
        from mobicache.evaluation.measured_deliveries import with_measured_deliveries  # slow to import

        times, depth = np.unique(deadlines), int(template.segments.max())
        key = times.tobytes(), depth, template.segments_per_second, np.array(template.willingness).tobytes()
        if key not in self._deliveries:
            # This problem has one largest file for each deadline, so its table fits every draw of sizes and caches.
            popularity, history = np.full(len(times), 1 / len(times)), training_part(self.trace, self.train, self.test)
            largest = Problem(template.rates, popularity, depth, depth, times, willingness=template.willingness)
            delivery = with_measured_deliveries(largest, history, self.train, template.segments_per_second).delivery
            assert delivery is not None
            self._deliveries.clear()
            self._deliveries[key] = delivery
        return self._deliveries[key]

    def offers(self) -> dict[str, Callable[[], Any]]:
        """Return, by parameter name, a function that builds each extra argument that a strategy may ask for.

        Each call returns a new copy. `history` contains no contact time from the test windows.
        """
        return {
            "history": lambda: training_part(self.trace, self.train, self.test),
            "history_windows": lambda: np.array(self.train, float).reshape(-1, 2),
            "test_trace": lambda: self.trace.within(self.test),
            "test_windows": lambda: np.array(self.test, float).reshape(-1, 2),
            "replay_rule": lambda: self.rule,
        }


@dataclass
class Cases:
    """The drawn data of one or more consecutive realizations. Each part of the scenario adds its data in turn.

    There is more than one realization only if every part of the scenario is `batched`.

    Attributes:
        template: The problem before anything is drawn. A user's scenario function replaces it by its own problem.
        drawn: The arguments of ProblemBatch, each [realization, ...], in which the problems differ from the template.
        held_out: The arguments in which the problem used for scoring differs from the problem that strategies get.
        offers: The extra arguments that a strategy may ask for by parameter name, such as `history`. Each is a function
            that builds the value on demand.
        recording: The trace and its windows, if the contacts have times.
        sample: The users drawn from a request log and their requests. It is set only for a single realization.
        requests: The table of requests that a user's scenario function returned, if any.
        judge: The function that gives the service by which a placement is scored. None means the Poisson model.
        columns: [realization] values to store in the table `results`.
        user_columns: [realization, user] values to store in the table `users`.
        link_limits: The keywords of a simulation's Workload that are given, such as `shared_link`.
        movements: The function that returns the positions from which the contacts follow, or None if there are none.
        stream_source: The function that gives the random streams for a seed and a purpose.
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
    link_limits: dict[str, Any] = field(default_factory=dict)
    requests: Any = None
    movements: Callable[[], Movements | None] | None = None

    def streams(self, purpose: str) -> RandomStreams:
        """Return the random streams of this scenario's seed for one purpose, such as "contacts"."""
        return self.stream_source(self.seed, purpose)

    def measure_deliveries(self) -> None:
        """Give the problem the delivery table of the recording's training windows. Draw any deadlines first."""
        if self.recording is None:
            raise InputError("segments_per_second needs contact_duration, or a contact model that returns a Trace")
        deadlines = self.drawn["deadline"][0] if "deadline" in self.drawn else self.template.deadlines
        self.drawn["delivery"] = [self.recording.measured_delivery(self.template, deadlines)]

    def with_training(self, rates: Any, recording: Recording) -> "Cases":
        """Return this single realization as it is with other training windows, from which `rates` were estimated."""
        cases = replace(self, drawn=self.drawn | {"rates": [rates]}, recording=recording, offers=recording.offers())
        if "delivery" in self.drawn:
            cases.measure_deliveries()
        return cases

    @cached_property
    def problems(self) -> ProblemBatch | list[Problem]:
        """Return the problems that strategies get.

        The result is cached, so read it only after all their data is drawn.
        """
        return self._problems(self.drawn)

    @cached_property
    def scored_problems(self) -> ProblemBatch | list[Problem]:
        """Return the problems on which placements are scored. They have the held-out requests, if there are any."""
        return self._problems(self.drawn | self.held_out) if self.held_out else self.problems

    @property
    def scores_by_model(self) -> bool:
        """Return whether placements are scored by the Poisson model, on the same problem that the strategies got."""
        return self.judge is None and not self.held_out

    def service(self, row: int, placement: AnyPlacement) -> Service:
        """Return the service that scores a placement in the realization at index `row`."""
        return (self.judge or ModelService)(self.scored_problems[row], placement)

    def _problems(self, drawn: dict[str, Any]) -> ProblemBatch | list[Problem]:
        if self.batched:
            return ProblemBatch(self.template, **drawn)
        changes = {"popularity" if name == "preferences" else name: values[0] for name, values in drawn.items()}
        return [replace(self.template, **changes) if changes else self.template]
