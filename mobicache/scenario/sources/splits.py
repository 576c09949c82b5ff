"""Choose the training and test windows of a trace: one fixed pair, or another test day for each realization."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mobicache.base.checks import check_integer
from mobicache.base.errors import InputError
from mobicache.contacts.day_splits import day_split, days_with_contacts, format_days, listed_days, means_all_days
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import (
    Origin,
    Windows,
    day_zero,
    describe_windows,
    overlap,
    parse_windows,
    require_contacts,
    split_trace,
)
from mobicache.scenario.part import DrawMetadata, Settings
from mobicache.scenario.sources.source import TraceScoring
from mobicache.store.manifest import OVERLAP

SPLIT_KEYS = ["train", "test", "days", "history", "origin"]


@dataclass(frozen=True)
class TraceDefaults:
    """A trace's default time origin and, for a public data set, its default `train`, `test` and `days` as text."""

    origin: Origin
    windows: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class OptionalTest:
    """A value for `contacts.test` that holds out the given `windows`, or nothing if they are None.

    `mobicache place` uses it, because a placement for real use should learn from all contacts. A config cannot give it.
    """

    windows: Any = None


class DeploymentSplit(DrawMetadata):
    """The windows for `mobicache place`.

    Unless windows are given, it trains on the whole trace and has no test.

    The attribute `midnight` is the trace time at which day 0 begins.
    """

    def __init__(self, given: Settings, trace: Trace, usual: TraceDefaults) -> None:
        origin, (first, last), held_out = given.get("origin", usual.origin), trace.span, given["test"].windows
        self.midnight = day_zero(origin)
        test = self._test = None if held_out is None else parse_windows(held_out, origin)
        if test is not None:
            require_contacts(trace, test, "contacts.test")
        if "train" in given:
            self._train, where = parse_windows(given["train"], origin), "the windows given"
        elif test is None:
            self._train, where = parse_windows([first, last + 1]), "the whole trace, nights included"
        elif first < test[0, 0]:
            self._train, where = parse_windows([first, test[0, 0]]), "all before contacts.test, nights included"
        else:
            raise InputError("the trace has nothing before contacts.test to learn from; give contacts.train too")
        if test is not None and (shared := overlap(self._train, test)):
            raise InputError(f"contacts.train and contacts.test share {shared:g} s, so the test is not held out")
        require_contacts(trace, self._train, "contacts.train")
        advice = "" if "train" in given else " (see contacts.train)"
        self.notes = (f"Estimating {given.get('estimator')} rates from {where}{advice}.",)
        self.identity, self.columns = {"train": self._train.tolist()}, {"train": describe_windows(self._train)}

    def windows(self, number: int) -> tuple[None, Windows, Windows | None]:
        return None, self._train, self._test


class FixedSplit(DrawMetadata):
    """One pair of training and test windows that every realization uses."""

    def __init__(self, given: Settings, trace: Trace, usual: TraceDefaults, scoring: TraceScoring) -> None:
        self._train, self._test, self.notes = _windows(given, trace, usual, scoring.deadline)
        scoring.check_test_length("the longest test window", float(np.diff(self._test).max()))
        if shared := overlap(self._train, self._test):
            self.warnings = (f"The train and test windows overlap by {shared:g} s, which flatters the results.",)
            self.facts = {OVERLAP: shared}
        if not any(_depends_on_origin(given[key]) for key in given.keys() & {"train", "test"}):
            self.unused = {"contacts.origin": "neither contacts.train nor contacts.test is given in days or dates"}
        self.identity = {"train": self._train.tolist(), "test": self._test.tolist()}
        described = {"train": describe_windows(self._train), "test": describe_windows(self._test)}
        self.columns = {key: str(given.get(key, usual.windows.get(key, text))) for key, text in described.items()}

    def windows(self, number: int) -> tuple[None, Windows, Windows]:
        return None, self._train, self._test


class RollingSplit(DrawMetadata):
    """A split in which realizations take the test days in turn, and each trains on the days before its test day."""

    def __init__(self, given: Settings, trace: Trace, usual: TraceDefaults, scoring: TraceScoring) -> None:
        for key in given.keys() & {"train", "test"}:
            raise InputError(f"contacts.days and contacts.history choose the windows, so leave out contacts.{key}")
        if "days" not in given and "days" not in usual.windows:
            raise InputError("contacts.history needs contacts.days, such as 'days 0-4, 08:00-18:00' or all")
        spec, origin = given.get("days", "all"), given.get("origin", usual.origin)
        if means_all_days(spec) and "days" in usual.windows:
            spec, origin = usual.windows["days"], usual.origin
            self.unused = {"contacts.origin": "the data set's own days are used"}
        self._history = check_integer("contacts.history", given["history"], minimum=1) if "history" in given else None
        self._days, left_out = days_with_contacts(listed_days(spec, trace, origin), trace)
        tested = list(self._days)[1:]
        for day in tested:
            scoring.check_test_length(f"the longest window of day {day}", float(np.diff(self._days[day]).max()))
        self.test_days = len(tested)
        if self._history is not None and self._history > len(tested) and "days" in given:
            self.unused = {
                **self.unused,
                "contacts.history": f"no test day has over {len(tested)} listed days before it",
            }
        before = {None: "all listed days", 1: "the listed day"}.get(self._history, f"up to {self._history} listed days")
        self.notes = (f"Testing on {format_days(tested)}, each after training on {before} before it.", *left_out)
        self.identity = {"days": [[day, w.tolist()] for day, w in self._days.items()], "history": self._history}
        self.columns = {"days": "all" if spec is True else str(spec), "history": self._history}

    def windows(self, number: int) -> tuple[int, Windows, Windows]:
        """Return the day, the training windows and the test windows of the test day at index `number`."""
        return day_split(self._days, number + 1, self._history)


def choose_split(
    given: Settings, trace: Trace, usual: TraceDefaults, scoring: TraceScoring
) -> FixedSplit | RollingSplit | DeploymentSplit:
    """Return the kind of split that the keys given in the section `contacts` ask for."""
    if isinstance(given.get("test"), OptionalTest):
        return DeploymentSplit(given, trace, usual)
    return (RollingSplit if given.keys() & {"days", "history"} else FixedSplit)(given, trace, usual, scoring)


def _depends_on_origin(spec: Any) -> bool:
    """Return whether the windows that `spec` describes change with the time origin, as days and dates do."""
    try:
        return not np.array_equal(parse_windows(spec, 0), parse_windows(spec, 1))
    except InputError:  # its dates cannot be parsed with the trial origins, so they depend on the origin
        return True


def _windows(
    given: Settings, trace: Trace, usual: TraceDefaults, deadline: float
) -> tuple[Windows, Windows, tuple[str, ...]]:
    """Return the training windows, the test windows, and notes on how any that were not given were chosen."""
    origin, keys = given.get("origin", usual.origin), ("train", "test")
    windows: dict[str, Any] = {k: parse_windows(usual.windows[k], usual.origin) for k in keys if k in usual.windows}
    windows |= {k: parse_windows(given[k], origin) for k in keys if k in given}
    if not windows:
        train, test, how = split_trace(trace, deadline)
        return train, test, (how,)
    for name, bounds in windows.items():
        require_contacts(trace, bounds, f"contacts.{name}")
    if len(windows) == 2:
        return windows["train"], windows["test"], ()
    first, last = trace.span
    lacking, side = ("test", "after") if "train" in windows else ("train", "before")
    lo, hi = (windows["train"][-1, 1], last) if lacking == "test" else (first, windows["test"][0, 0])
    if lo >= hi:
        raise InputError(f"the trace has nothing {side} the windows given; set contacts.{lacking} too")
    windows[lacking] = parse_windows([lo, hi])
    require_contacts(trace, windows[lacking], f"contacts.{lacking}")
    how = f"contacts.{lacking} is all {side} the windows given: {describe_windows(windows[lacking])} s."
    return windows["train"], windows["test"], (how,)
