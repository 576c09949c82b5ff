"""Choose the held-out days of a trace on which a placement is replayed to forecast its offloading ratio."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import DAY, MAX_DAYS, Windows, check_windows
from mobicache.scenario.cases import Cases
from mobicache.scenario.request_options import REQUESTS_EACH, RequestOptions
from mobicache.scenario.sources.trace import TraceSource

_LEAST_SHARE_OF_A_DAY = 0.25  # of the longest; a shorter one would weigh as much and say little


@dataclass(frozen=True)
class ForecastInput:
    """A trace with the windows that the placement learns from, and the test windows if the user gave any."""

    trace: Trace
    train: Windows
    test: Windows | None
    midnight: float  # of day 0


class ForecastTrial(NamedTuple):
    """One day of a forecast, whose windows `test` are replayed.

    If `train` is given, a new placement is computed from those windows. Otherwise the written placement is replayed.
    """

    day: int
    train: Windows | None
    test: Windows


@dataclass(frozen=True)
class Forecast:
    """The trials of a forecast, and the text `how` that tells the user what they are, or why there are none."""

    trials: list[ForecastTrial]
    how: str


def plan_forecast(recorded: ForecastInput, deadline: float, most_days: int) -> Forecast:
    """Choose the days to replay for a forecast.

    They are the days of `--test` if it is given, and else the days after the training windows. If there are none, each
    training day is replayed with a placement that is computed from the days before it.
    """
    if not most_days:
        return Forecast([], "--forecast-days is 0")
    trace, train = recorded.trace, recorded.train
    first, last = trace.span
    if last - first > MAX_DAYS * DAY:
        return Forecast([], f"the trace spans over {MAX_DAYS:,} days")
    if recorded.test is not None:
        days, quiet = _usable_days(recorded, recorded.test, deadline, 0)
        if not days:
            return Forecast([], "no window of --test has contacts and holds a whole deadline")
        return Forecast(
            _as_written(days), f"this placement, replayed on {_counted(days)} of --test{_left_out(quiet, days)}"
        )
    own, quiet = _usable_days(recorded, train, deadline, 0)
    least = _LEAST_SHARE_OF_A_DAY * max(map(_length, own.values()), default=0)
    if own:
        later, skipped = _usable_days(recorded, _same_hours_later(recorded), deadline, least)
        if later := dict(list(later.items())[:most_days]):
            how = f"this placement, replayed at the same hours of {_counted(later)} after the training windows"
            return Forecast(_as_written(later), how + _left_out(skipped, later))
    days = dict([(day, windows) for day, windows in own.items() if _length(windows) >= least][1:][-most_days:])
    if not days:
        return Forecast(
            [], "the trace has no second day with contacts and a whole deadline; --train and --test can split it"
        )
    trials = [ForecastTrial(day, _clipped(train, -np.inf, windows[0, 0]), windows) for day, windows in days.items()]
    how = f"the strategy, run on the earlier days alone and replayed on {_counted(days)}"
    return Forecast(trials, how + _left_out(quiet, days))


def trial_cases(cases: Cases, source: TraceSource, trial: ForecastTrial) -> Cases:
    """Return a realization that is scored on the trial's day, and learns from the trial's windows if it has any."""
    if trial.train is not None:
        network = source.network(trial.train, trial.test)
        assert network.recording
        cases = cases.with_training(network.rates, network.recording)
    assert cases.recording
    recording = replace(cases.recording, test=trial.test)
    return replace(cases, recording=recording, judge=recording.service)


def with_simulation(cases: Cases, request_rate: float) -> Cases:
    """Return a realization in which fixed placements are scored by simulating requests, the held-out ones if any."""
    from mobicache.scenario.simulation import SimulationCase  # slow to import

    duration = None if cases.recording else REQUESTS_EACH / request_rate
    if duration and cases.template.upload_budget is not None:
        periods = np.array(cases.template.upload_period, float, ndmin=1)
        if period := periods[np.isfinite(periods)].max(initial=0):  # a part of a period would get a whole budget
            duration = float(np.ceil(duration / period) * period)
    scored = replace(cases, drawn=cases.drawn | cases.held_out, held_out={})
    options = RequestOptions(request_rate, duration, warm_up=0)
    return replace(scored, judge=SimulationCase(scored, options, None, has_own_clock=True).judge)


def _usable_days(
    recorded: ForecastInput, windows: Windows, deadline: float, least: float
) -> tuple[dict[int, Windows], list[int]]:
    """Split `windows` by day.

    Return the days that have contacts and `least` seconds, and the days that have no contact.

    A day's part extends one deadline past midnight, so that the evening's requests count too.
    """
    trace, days, quiet = recorded.trace, {}, []
    first, last = trace.span
    for day in range(_day_of(recorded, first), _day_of(recorded, last) + 1):
        begins = recorded.midnight + day * DAY
        part = _clipped(windows[windows[:, 0] < begins + DAY], begins, begins + DAY + deadline)
        if not len(part) or np.diff(part).max() <= deadline or _length(part) < least:
            continue
        if np.diff(np.searchsorted(trace.start, part.clip(max=begins + DAY))).any():
            days[day] = part
        else:
            quiet.append(day)
    return days, quiet


def _same_hours_later(recorded: ForecastInput) -> Windows:
    """Return windows that cover the same times of day as the training windows, on each later day of the trace."""
    starts = (recorded.train[:, :1] - recorded.midnight) % DAY
    hours = check_windows(np.hstack([starts, starts + np.minimum(np.diff(recorded.train), DAY)]))
    ends = np.nextafter(recorded.train[-1, 1], -np.inf)
    days = np.arange(_day_of(recorded, ends), _day_of(recorded, recorded.trace.span[1]) + 1)
    if len(days) < 2:
        return np.empty((0, 2))
    windows = check_windows((recorded.midnight + days[:, None, None] * DAY + hours).reshape(-1, 2))
    # After its last contact, a trace may not have been recording.
    return _clipped(windows, recorded.midnight + days[1] * DAY, recorded.trace.span[1])


def _day_of(recorded: ForecastInput, time: float) -> int:
    return int((time - recorded.midnight) // DAY)


def _clipped(windows: Windows, lo: float, hi: float) -> Windows:
    inside = windows.clip(lo, hi)
    return inside[inside[:, 0] < inside[:, 1]]


def _length(windows: Windows) -> float:
    return float(np.diff(windows).sum())


def _as_written(days: dict[int, Windows]) -> list[ForecastTrial]:
    return [ForecastTrial(day, None, windows) for day, windows in days.items()]


def _counted(days: dict[int, Windows]) -> str:
    listed = ", ".join(map(str, days)) if len(days) <= 10 else f"{min(days)} to {max(days)}"
    return f"day {listed}" if len(days) == 1 else f"{len(days)} days ({listed})"


def _left_out(quiet: list[int], days: dict[int, Windows]) -> str:
    among = sum(min(days) < day < max(days) for day in quiet)
    return f". Days without contacts left out: {among}" if among else ""
