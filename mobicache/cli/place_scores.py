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
from mobicache.cli.place_settings import keys_to_flags
from mobicache.contacts.windows import describe_windows
from mobicache.model.objectives import MINIMISED
from mobicache.model.problem import AnyPlacement
from mobicache.scenario.cases import OFFERS, Cases
from mobicache.scenario.forecast import (
    Forecast,
    ForecastInput,
    ForecastTrial,
    plan_forecast,
    trial_cases,
    with_simulation,
)
from mobicache.scenario.parts.contacts import ContactsPart
from mobicache.scenario.parts.requests import SERVING
from mobicache.scenario.scenario import Scenario
from mobicache.scenario.sources.source import ContactSource
from mobicache.scenario.sources.splits import DeploymentSplit
from mobicache.scenario.sources.trace import TraceSource
from mobicache.store.rows import RATIO, objective_metric
from mobicache.sweep.measuring import measure_one, resolve_metrics
from mobicache.sweep.methods.method import Decision, Method
from mobicache.sweep.methods.selection import resolve_method

log = logging.getLogger(__name__)

Placements = dict[Method, AnyPlacement]
Scores = dict[str, float]  # by column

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


def compute_placements(method: Method, cases: Cases) -> AnyPlacement:
    placement = method.decide(cases, 0, cases.streams("placement").of(cases.realizations.start)).placement
    assert placement is not None
    return placement


def with_baselines(method: Method, placement: AnyPlacement, cases: Cases) -> Placements:
    """Return the chosen method's placement together with the placements of the baseline strategies."""
    names = (*_BASELINES, *_WITH_TASTES * cases.problems[0].has_tastes)
    baselines = [resolve_method(name).method({}, None) for name in names if name != method.name]
    return {method: placement} | {baseline: compute_placements(baseline, cases) for baseline in baselines}


def print_rows(placements: Placements, cases: Cases) -> None:
    """Print the ratios and the objective that a sweep stores for this realization."""
    columns = list(dict.fromkeys([RATIO, "model_ratio", _objective(cases)]))
    scores = {method.name: _scores(cases, x) for method, x in placements.items()}
    print_table(["strategy", *columns], [(name, *(f"{its[c]:.4f}" for c in columns)) for name, its in scores.items()])
    how = f"replay on {describe_windows(cases.recording.test)} s" if cases.recording else "the Poisson model"
    how = "simulating requests" if SERVING in cases.offers else how
    print_stdout(f"\nThese are a sweep's rows for realization {cases.realizations.start}, scored by {how}.")
    if cases.held_out:
        print_stdout(f"{RATIO} is of the held-out requests, and model_ratio of the training requests.")
    _print_direction(cases)


def print_forecast(
    placements: Placements, cases: Cases, scenario: Scenario, most_days: int, request_rate: float | None
) -> None:
    """Print each strategy's mean ratio and objective over days that it has not seen, and its ratio in the model.

    With a `request_rate`, the figures come from simulating requests, which honours every limit on uploads.
    """
    unlimited = replace(cases, template=cases.template.without_budgets())
    modelled, source = [_scores(unlimited, x) for x in placements.values()], scenario.part(ContactsPart).source
    forecast, days = Forecast([], "a rate matrix has no recorded contacts to replay"), []
    try:
        if request_rate is None:
            scenario.check_scoring()
    except InputError as error:
        forecast = Forecast([], keys_to_flags(str(error)))
    else:
        try:
            if isinstance(source, TraceSource) and isinstance(source.split, DeploymentSplit):
                recorded = ForecastInput(source.trace, *source.split.windows(0)[1:], source.split.midnight)
                forecast = plan_forecast(recorded, cases.problems[0].longest_deadline, most_days)
                days = [replay_trial(placements, cases, source, trial, request_rate) for trial in forecast.trials]
            elif request_rate is not None:
                days = [[_scores(with_simulation(cases, request_rate), x) for x in placements.values()]]
        except TooLargeError as error:  # the placement stands without a forecast
            forecast = Forecast([], str(error))
    table = {"strategy": [method.name for method in placements]}
    for name in dict.fromkeys([RATIO, _objective(cases)]):
        by_day = np.array([[scores[name] for scores in day] for day in days or [modelled]]).T
        table[f"predicted {name.replace('_', ' ')}"] = [f"{values.mean():.4f}" for values in by_day]
        if name == RATIO and forecast.trials:
            table["worst to best day"] = [
                f"{values.min():.4f} to {values.max():.4f}" if len(values) > 1 else "one day only" for values in by_day
            ]
        if name == RATIO and days:
            model = "Poisson model" if cases.template.delivery is None else "measured model"
            table[model] = [f"{scores[RATIO]:.4f}" for scores in modelled]
    print_table(list(table), zip(*table.values(), strict=True))
    _explain_forecast(cases, forecast, is_simulated=bool(days) and request_rate is not None)


def _explain_forecast(cases: Cases, forecast: Forecast, is_simulated: bool) -> None:
    """Print how the figures of a forecast were obtained, and what they leave out."""
    if forecast.trials:
        print_stdout(f"\nThe prediction is a mean over held-out days: {forecast.how}.")
    elif is_simulated:
        print_stdout("\nThe prediction is of Poisson contacts at the given rates.")
    else:
        model = "the Poisson model's figure" if cases.template.delivery is None else "the figure for the training days"
        print_stdout(f"\nThis is {model}, not a replay on held-out days: {forecast.how}.")
        if cases.recording:
            print_stdout("On rates estimated from the same contacts, it is usually too high.")
    if is_simulated:
        print_stdout("It comes from simulated requests, and so has sampling noise.")
    if cases.template.upload_budget is not None or cases.link_limits:
        print_stdout("The model's figures leave out upload budgets, shared links and busy devices.")
    if cases.held_out:
        print_stdout("All ratios are of the held-out requests.")
    _print_direction(cases)


def replay_trial(
    placements: Placements, cases: Cases, source: TraceSource, trial: ForecastTrial, request_rate: float | None = None
) -> list[Scores]:
    """Return each strategy's scores on the trial's day. It decides again if the trial has its own training windows."""
    on_the_day = trial_cases(cases, source, trial)
    if trial.train is not None:
        earlier = without_test(on_the_day)
        placements = {method: compute_placements(method, earlier) for method in placements}
    if request_rate is not None:
        on_the_day = with_simulation(on_the_day, request_rate)
    return [_scores(on_the_day, x) for x in placements.values()]


def _objective(cases: Cases) -> str:
    """Return the name of the metric that the strategies optimise."""
    return objective_metric({"objective": cases.template.objective})


def _print_direction(cases: Cases) -> None:
    if _objective(cases) in MINIMISED:
        print_stdout(f"Lower is better for {_objective(cases)}.")


def _scores(cases: Cases, placement: AnyPlacement) -> Scores:
    """Return the columns that a sweep stores for a placement, the objective included."""
    measured = measure_one(resolve_metrics({"metrics": _objective(cases)}), cases, 0, Decision(placement), 0.0)
    for error in measured.errors.values():
        raise error
    return measured.results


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
