"""Strategies that only a sweep can run, since they ask it for contacts with times."""

from typing import Any

from numpy.random import Generator

from mobicache.contacts.trace import Trace
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.model.problem import Placement, Problem
from mobicache.placement.registry import Strategy
from mobicache.plugins.registry import Registry
from mobicache.store.rows import HINDSIGHT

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
