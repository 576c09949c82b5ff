"""Serve requests one by one, while a policy changes the caches."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import check_flag, check_number, check_positive
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.base.sampling import seeded_generator
from mobicache.contacts.trace import Trace
from mobicache.model.budgets import total_request_rate
from mobicache.model.problem import Problem, check_problem
from mobicache.online.baseline_warnings import policy_warnings, strategy_warnings, workload_warnings
from mobicache.online.decisions import run_python_policy
from mobicache.online.engine import Engine
from mobicache.online.policies.fixed import fixed
from mobicache.online.registry import Driver, Policy, drives_engine, is_policy, policies, policy_plugin
from mobicache.online.request_counts import known_request_rate
from mobicache.online.run import Run
from mobicache.online.workload import STRETCHES, Workload, build_workload
from mobicache.placement.registry import place, strategies
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.pickling import FunctionWithModules, modules_installed
from mobicache.plugins.versions import callable_name

_REQUESTS_EACH = 100  # for each user after the warm-up, if the problem's `request_rate` sets the duration


def simulate(
    problem: Problem,
    policy: Any,
    trace: Trace | None = None,
    requests: Any = None,
    request_rate: float | None = None,
    duration: float | None = None,
    warm_up: float = 0,
    seed: int = 0,
    *,
    windows: Any = None,
    rule: str | None = None,
    segments_per_second: float | None = None,
    shared_link: Any = False,
    one_at_a_time: Any = False,
    helper_fill: str | None = None,
    drift: float = 0.0,
    rows: bool = True,
    stretches: int = STRETCHES,
    **options: Any,
) -> Run:
    """Simulate requests and contacts one by one, starting from empty caches that `policy` manages.

    With equal arguments, every policy meets the same requests and contacts, so runs can be compared in pairs.
    The simulation honours the problem's deadlines, contact durations, willingness and upload budgets.

    Args:
        policy: a policy's name, or your own function or class; or a placement [user, file] or a strategy, whose
            caches stay fixed. `options` are its keywords.
        trace: the contacts, with users in the order of `trace.users`. Without one they are Poisson at `problem.rates`.
        requests: a DataFrame with time, user (a row of the problem) and file. Without one they are drawn.
        request_rate: requests a second for each user who requests at all; `problem.demand` shares them out.
            The default is the problem's `request_rate`.
        duration: the seconds for which requests are drawn, warm-up included: from 0, or from the trace's first contact.
            On a trace the default is all of it, less one deadline. Of `requests`, only so many seconds are served.
            With Poisson contacts and the problem's `request_rate`, the default is the warm-up and then 100 requests
            for each user, rounded up to whole periods of an upload budget.
        warm_up: the seconds at the start whose requests are served but not scored. A log starts at its first request.
        windows: draw requests only in these stretches [lo, hi − deadline], as `replay` does. `duration`, `warm_up`
            and `drift` then count only that time.
        rule, segments_per_second: which requests a contact serves, as in `replay`. A Poisson contact with a drawn
            length carries all its segments as it starts, as in the model, unless the rule is "duration".
        shared_link: one flag or [holder]. The requests that a contact serves share what it carries, oldest first.
        one_at_a_time: one flag or [user]. A device sends or receives one segment at a time. This needs contacts with
            lengths and a link speed.
        helper_fill: "miss" lets the policy fill the helpers, the users whose demand is 0, with what passing users
            request. The fetched segments count as `backhaul`, and the request that caused the fetch gets none of them.
        drift: how many times a second each file trades its popularity with another.
        rows: False keeps only sums, in memory that does not grow with the run.
        stretches: the number of rows of the timeline.

    >>> problem = Problem([[0, 0], [0, 0]], [1.0], [2], capacity=2, deadline=60)
    >>> trace = Trace.from_contacts([0], [1], start=[110], end=[115])
    >>> simulate(problem, "lru", trace, {"time": [0, 100], "user": [0, 1], "file": [0, 0]}).requests
        time  user  file  own  d2d  base_station  delay
    0    0.0     0     0    0    0             2   60.0
    1  100.0     1     0    0    1             1   60.0
    """
    check_problem(problem)
    if problem.request_rate is not None and all(x is None for x in (trace, requests, request_rate, duration, windows)):
        duration = _default_duration(problem, warm_up)
    contacts: dict[str, Any] = {"windows": windows, "rule": rule, "segments_per_second": segments_per_second}
    contacts |= {"shared_link": shared_link, "one_at_a_time": one_at_a_time, "helper_fill": helper_fill}
    workload = build_workload(
        problem, trace, requests, request_rate, duration, warm_up, seed, drift=drift, stretches=stretches, **contacts
    )
    return run_workload(workload, _driver(workload, policy, options, windows), check_flag("rows", rows))


def run_workload(workload: Workload, driver: Driver, rows: bool = False) -> Run:
    """Simulate a workload to its end under the given policy driver, and return the result."""
    engine = Engine(workload, rows)
    driver(engine)
    return Run(engine)


def build_driver(problem: Problem, policy: Policy, rng: Generator, options: Mapping[str, Any]) -> Driver:
    """Return the function that runs `policy` on an engine. Raise InputError for bad options, and run no user's code."""
    policy_plugin(policy, options).check(options)
    if drives_engine(policy):
        driver = policy(problem, rng, **options)
        return partial(_with_modules_of, policy, driver) if isinstance(policy, FunctionWithModules) else driver
    return partial(run_python_policy, problem=problem, policy=policy, rng=rng, options=options)


def _default_duration(problem: Problem, warm_up: float) -> float:
    """Return the seconds of a simulation whose only stated setting is the problem's `request_rate`."""
    rate = check_positive("request_rate", total_request_rate(problem) / np.count_nonzero(problem.demand))
    duration = check_number("warm_up", warm_up) + _REQUESTS_EACH / rate
    periods = np.array([] if problem.upload_budget is None else problem.upload_period, float, ndmin=1)
    if period := float(periods[np.isfinite(periods)].max(initial=0)):  # a part of a period would get a whole budget
        return float(np.ceil(duration / period * (1 - 1e-12)) * period)
    return duration


def _with_modules_of(policy: FunctionWithModules, driver: Driver, engine: Engine) -> None:
    """Run the driver of a user's agent, which can meanwhile import the modules beside its file."""
    with modules_installed(policy.modules):
        driver(engine)


def _driver(workload: Workload, choice: Any, options: dict[str, Any], windows: Any) -> Driver:
    """Return the driver for the `policy` argument of `simulate`: a name, a function or a fixed placement."""
    problem = workload.problem
    if problem.upload_budget is not None and problem.request_rate is None:
        # A method that plans with the budgets must know how soon they run out.
        problem = replace(problem, request_rate=known_request_rate(problem, workload.requests, workload.warm_up))
    if isinstance(choice, str):
        name, (function, is_strategy) = choice, _named(choice)
    elif callable(choice):
        name, function = callable_name(choice), choice
        is_strategy = strategies.registered(name) is function or is_policy(function) is False
    elif options:
        raise InputError(f"simulate has no argument {min(options)!r}, and a fixed placement takes no options")
    else:
        return fixed(problem, getattr(choice, "placement", choice))
    if is_strategy:
        if is_built_in(function) and hasattr(function, "reads_budgets"):
            options = {"history_windows": windows} | options  # budgets are used only while requests are made
        driver = fixed(problem, place(problem, function, workload.seed, **options))
        warnings = list(strategy_warnings(name, function, problem))
    else:
        driver = build_driver(problem, function, seeded_generator(workload.seed, "policy"), options)
        warnings = list(policy_warnings(name, function, problem, workload.limits.fills_on_miss))
        warnings += workload_warnings(name, function, driver, workload)
    for warning in warnings:
        logging.getLogger(__name__).warning("%s", warning)
    return driver


def _named(name: str) -> tuple[Policy, bool]:
    """Look up a policy or strategy by name, and return the function and whether it is a strategy.

    A user's function that could be either is taken to be a policy.
    """
    if ":" in name:
        function = policies.get(name)
        return function, is_policy(function) is False
    # `names` searches the installed packages, which takes milliseconds.
    kinds = [kind for kind in (strategies, policies) if kind.registered(name) or name in kind.names()]
    known = [(kind.get(name), kind is strategies) for kind in kinds]
    if not known:
        raise unknown_name_error("policy", name, [*policies.names(), *strategies.names()])
    return min(known, key=lambda found: is_built_in(found[0]))  # a user's function goes before ours, as in a sweep
