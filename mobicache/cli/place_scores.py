"""Run the strategy of `mobicache place` and the baselines as a sweep does, and print what to expect of each."""

import json
import logging
from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mobicache.base.console import print_stdout
from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.terminal import print_table
from mobicache.contacts.windows import describe_windows
from mobicache.model.problem import Placement
from mobicache.scenario.cases import OFFERS, Cases
from mobicache.scenario.forecast import Forecast, ForecastInput, ForecastTrial, plan_forecast
from mobicache.scenario.sources.source import ContactSource
from mobicache.scenario.sources.splits import DeploymentSplit
from mobicache.scenario.sources.trace import TraceSource
from mobicache.store.rows import RATIO
from mobicache.sweep.measuring import measure_one
from mobicache.sweep.methods.method import Decision, Method
from mobicache.sweep.methods.selection import resolve_method

log = logging.getLogger(__name__)

Placements = dict[Method, Placement]

_BASELINES = ("popular", "random")
_WITH_TASTES = ("pooled", "selfish")
_TEST_OFFERS = frozenset({"test_trace", "test_windows"})
_SWEEPS_TIME_LIMIT = 60.0


def chosen_method(arguments: Namespace) -> Method:
    """Return the strategy that the flags name, with its options."""
    choice = resolve_method(arguments.strategy)
    if not choice.kind.is_fixed:
        raise InputError(f"{choice.name} gives no fixed placement to write; `mobicache run` can compare with it")
    options = {} if arguments.time_limit is None else {"time_limit": arguments.time_limit}
    options |= dict(map(_option, arguments.option))
    if arguments.realization is None:
        if own_values := {name: options.pop(name) for name in OFFERS.intersection(options)}:  # such as history=3
            choice = choice._replace(function=partial(choice.function, **own_values))
        return choice.method(options, None)
    return choice.method({key: value for key, value in options.items() if value is not None}, _SWEEPS_TIME_LIMIT)


def check_needs(method: Method, source: ContactSource) -> None:
    """Refuse a strategy that needs contacts which it cannot be given, and warn of one that sees the test contacts."""
    required = {name for name, is_required in method.needs.items() if is_required}
    if required and not isinstance(source, TraceSource):
        raise InputError(f"{method.name} needs contacts with times, which a rate matrix does not have")
    if isinstance(source, TraceSource) and isinstance(source.split, DeploymentSplit):
        if required & _TEST_OFFERS:
            raise InputError(f"{method.name} needs the contacts to come; `mobicache run` can compare with it")
    elif isinstance(source, TraceSource) and _TEST_OFFERS.intersection(method.needs):
        log.warning("%s is given the test contacts, so its score cannot be reached in practice.", method.name)


def without_test(cases: Cases) -> Cases:
    """Return a copy of `cases` that is scored by the Poisson model, and gives no strategy the test contacts."""
    offers = {name: offer for name, offer in cases.offers.items() if name not in _TEST_OFFERS}
    return replace(cases, offers=offers, judge=None)


def compute_placements(method: Method, cases: Cases) -> Placement:
    placement = method.decide(cases, 0, cases.streams("placement").of(cases.realizations.start)).placement
    assert placement is not None
    return placement


def with_baselines(method: Method, placement: Placement, cases: Cases) -> Placements:
    """Return the chosen method's placement together with the placements of the baseline strategies."""
    names = (*_BASELINES, *_WITH_TASTES * cases.problems[0].has_tastes)
    baselines = [resolve_method(name).method({}, None) for name in names if name != method.name]
    return {method: placement} | {baseline: compute_placements(baseline, cases) for baseline in baselines}


def print_rows(placements: Placements, cases: Cases) -> None:
    """Print the ratios that a sweep stores for this realization."""
    rows = [(method.name, _ratio(cases, x), _ratio(cases, x, "model_ratio")) for method, x in placements.items()]
    print_table(
        ["strategy", RATIO, "model_ratio"], [(name, f"{ratio:.4f}", f"{model:.4f}") for name, ratio, model in rows]
    )
    how = f"replay on {describe_windows(cases.recording.test)} s" if cases.recording else "the Poisson model"
    print_stdout(f"\nThese are a sweep's rows for realization {cases.realizations.start}, scored by {how}.")
    if cases.held_out:
        print_stdout(f"{RATIO} is of the held-out requests, and model_ratio of the training requests.")


def print_forecast(placements: Placements, cases: Cases, source: ContactSource, most_days: int) -> None:
    """Print each strategy's mean ratio over days that it has not seen, and its ratio in the Poisson model."""
    labels, modelled = [m.name for m in placements], [f"{_ratio(cases, x):.4f}" for x in placements.values()]
    forecast = Forecast([], "a rate matrix has no recorded contacts to replay")
    if isinstance(source, TraceSource) and isinstance(source.split, DeploymentSplit):
        recorded = ForecastInput(source.trace, *source.split.windows(0)[1:], source.split.midnight)
        forecast = plan_forecast(recorded, cases.template.deadline, most_days)
        try:
            by_day = np.array([replay_trial(placements, cases, source, trial) for trial in forecast.trials]).T
        except TooLargeError as error:  # the placement stands without a forecast
            forecast = Forecast([], str(error))
    if forecast.trials:
        spreads = [f"{days.min():.4f} to {days.max():.4f}" if len(days) > 1 else "one day only" for days in by_day]
        print_table(
            ["strategy", "predicted offloading ratio", "worst to best day", "Poisson model"],
            zip(labels, (f"{days.mean():.4f}" for days in by_day), spreads, modelled, strict=True),
        )
        print_stdout(f"\nThe prediction is a mean over held-out days: {forecast.how}.")
    else:
        print_table(["strategy", "predicted offloading ratio"], zip(labels, modelled, strict=True))
        print_stdout(f"\nThis is the Poisson model's figure, not a replay on held-out days: {forecast.how}.")
        if cases.recording:
            print_stdout("On rates estimated from the same contacts, it is usually too high.")
    if cases.held_out:
        print_stdout("All ratios are of the held-out requests.")


def replay_trial(placements: Placements, cases: Cases, source: TraceSource, trial: ForecastTrial) -> list[float]:
    """Each strategy's ratio on the trial's day. It decides again if the trial has training windows of its own."""
    assert cases.recording
    if trial.train is not None:
        network = source.network(trial.train, trial.test)
        assert network.recording
        cases = replace(cases, drawn=cases.drawn | {"rates": [network.rates]}, offers=network.recording.offers())
        earlier = without_test(cases)
        placements = {method: compute_placements(method, earlier) for method in placements}
    assert cases.recording
    on_the_day = replace(cases, judge=replace(cases.recording, test=trial.test).service)
    return [_ratio(on_the_day, x) for x in placements.values()]


def _ratio(cases: Cases, placement: Placement, column: str = RATIO) -> float:
    return float(measure_one((), cases, 0, Decision(placement), 0.0).results[column])


def _option(text: str) -> tuple[str, Any]:
    """Read the value of one `--option`.

    >>> [_option(text) for text in ("steps=20", "heat=.5", "start=greedy", "warm=True", "sizes=[1,2]")]
    [('steps', 20), ('heat', 0.5), ('start', 'greedy'), ('warm', True), ('sizes', [1, 2])]
    """
    key, sign, value = (part.strip() for part in text.partition("="))
    if not sign or not key.isidentifier():
        raise InputError(f"--option must look like KEY=VALUE, got {text!r}")
    for parse in (json.loads, float):
        try:
            return key, parse(value.lower() if value.lower() in ("true", "false", "null") else value)
        except ValueError:
            continue
    return key, value
