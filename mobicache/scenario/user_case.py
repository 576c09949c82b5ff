"""`Case`, what a user's scenario function returns when it supplies contacts or requests as well as a problem."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from mobicache.base.errors import InputError
from mobicache.contacts.estimators import estimate_rates
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import default_origin, overlap, parse_windows, split_trace
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.evaluation.timeline import check_users
from mobicache.model.problem import Problem, check_problem
from mobicache.scenario.cases import Recording


@dataclass(frozen=True, eq=False)
class Case:
    """One realization of your own scenario: a problem, and optionally the contacts and requests that score it.

    The contacts are split once into training and test windows. Strategies get the problem, and can ask for the training
    contacts. Requests in the training windows warm up the caches of a policy. Only the test windows are scored.

    Args:
        problem: What the strategies are given. Do not compute it from the test contacts or the test requests.
        contacts: A `Trace` whose users are in the order of the problem's. Without it, users meet as Poisson processes
            at `problem.rates`.
        requests: A DataFrame with the columns `time`, `user` and `file`, on the same clock as the contacts. Users and
            files are positions in the problem, from 0.
        train: The training windows, in any form that `parse_windows` takes. Give both `train` and `test`, or neither.
            Without them, the contacts are split near their middle.
        test: The test windows, which must not overlap the training windows.
        estimator: A built-in estimator's name, such as "count", or a function. It replaces the rates of the problem by
            those that it estimates from the training windows.
        rule: Which requests a contact serves, as in `replay`.
        segments_per_second: The link speed for the rule "duration", if the problem has none.
    """

    problem: Problem
    contacts: Trace | None = None
    requests: Any = None
    _: KW_ONLY
    train: Any = None
    test: Any = None
    estimator: Any = None
    rule: str | None = None
    segments_per_second: float | None = None

    def __post_init__(self) -> None:
        check_problem(self.problem)
        if self.contacts is not None:
            check_users(self.contacts, self.problem)
        for name in ("train", "test", "estimator", "rule", "segments_per_second"):
            if self.contacts is None and getattr(self, name) is not None:
                raise InputError(f"a Case with {name} needs contacts; to split requests alone, set requests.warm_up")
        if (self.train is None) != (self.test is None):
            raise InputError("a Case needs both train and test, or neither")
        if isinstance(self.estimator, str) and ":" in self.estimator:  # an edit of that file would go unnoticed
            raise InputError(f"give a Case the function itself as its estimator, and not {self.estimator!r}")
        if self.estimator is not None and self.problem.delivery is not None:
            raise InputError("the problem's delivery table replaces its rates, so leave out the Case's estimator")


def split_case(case: Case) -> tuple[Problem, Recording | None]:
    """Return the problem that strategies get, and the case's contacts with their training and test windows."""
    problem, trace = case.problem, case.contacts
    if trace is None:
        return problem, None
    if case.train is None:
        train, test, _ = split_trace(trace, problem.longest_deadline)
    else:
        train, test = (parse_windows(windows, default_origin(trace)) for windows in (case.train, case.test))
        if shared := overlap(train, test):
            raise InputError(
                f"the Case's train and test overlap by {shared:g} s, so strategies would see test contacts"
            )
    if case.estimator is not None:
        rates = estimate_rates(trace, train, case.estimator, deadline=problem.longest_deadline, allow_empty=True)
        problem = replace(problem, rates=rates)
    return problem, Recording(trace, train, test, ContactRule.of(problem, case.rule, case.segments_per_second))
