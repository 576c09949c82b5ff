"""The part of a scenario that says how much a contact carries, and what limits the devices' uploads."""

from dataclasses import replace
from typing import Any

import numpy as np

from mobicache.base.checks import check_flag, check_positive
from mobicache.base.errors import InputError
from mobicache.model.measured_delivery import MeasuredDelivery
from mobicache.model.problem import Problem
from mobicache.scenario.cases import Cases
from mobicache.scenario.part import BuildContext, Part, Settings

_OF_THE_PROBLEM = (
    "contact_duration",
    "segments_per_second",
    "willingness",
    "upload_budget",
    "upload_period",
    "request_rate",
)
_MANY_PERIODS = 20  # among this many budget periods, a cut one weighs little
_SLOWEST_LINK = 1 / np.log(1e6)  # at this many segments in a mean contact, one contact in a million carries one
_OF_THE_SIMULATOR = ("shared_link", "one_at_a_time")


class LinksPart(Part):
    """Gives the problem its contact durations, willingness and upload budgets, and the simulator its link limits.

    With `segments_per_second` and no `contact_duration`, what contacts deliver is measured on the training windows.
    """

    keys = (*_OF_THE_PROBLEM, *_OF_THE_SIMULATOR)

    @classmethod
    def is_wanted(cls, point: Settings) -> bool:
        return any(point.get(key) is not None for key in cls.keys)

    def __init__(self, point: Settings, setup: BuildContext) -> None:
        contacts = setup.network
        given = {key: _as_floats(point[key]) for key in _OF_THE_PROBLEM if point.get(key) is not None}
        self._flags = {k: _flags(k, point[k], contacts.users) for k in _OF_THE_SIMULATOR if point.get(k) is not None}
        self.identity = self.columns = given | self._flags
        self._measures = self.is_tried_first = "segments_per_second" in given and "contact_duration" not in given
        self.batched, self._is_replayed = not self._measures, contacts.always_records
        if self._measures and not contacts.can_record:
            raise InputError(
                "segments_per_second needs contact_duration, the mean length of a contact in seconds, since "
                "these contacts have no recorded lengths"
            )
        if np.any(self._flags.get("one_at_a_time")) and not (given.get("segments_per_second") or contacts.replay_speed):
            raise InputError(
                "one_at_a_time needs contacts that last; set segments_per_second, with contact_duration or a trace"
            )
        self._keywords = dict(given)
        rate = section.get("rate") if isinstance(section := point.get("requests"), dict) else None
        if "upload_budget" in given and "request_rate" not in given and rate is not None:
            self._keywords["request_rate"] = check_positive("requests.rate", rate)
        if "upload_budget" not in given:
            idle = ["upload_period", *["request_rate"] * (not isinstance(given.get("request_rate"), list))]
            self.unused = dict.fromkeys(idle, "upload_budget is not set")
        elif "request_rate" in given and rate is not None and given["request_rate"] != rate:
            self.notes += ("Strategies plan with request_rate, while requests are made at requests.rate.",)
        if self._measures:
            self.notes += (
                "What a contact carries follows from its duration. Strategies plan with the deliveries that are "
                "measured on the training windows, in place of estimated rates.",
            )

    def shape(self, template: Problem) -> Problem:
        """Add the keys to the template. A table that is measured later stands in it as one without pairs."""
        if not self._measures:
            return replace(template, **self._keywords)
        problem = replace(template, **{k: value for k, value in self._keywords.items() if k != "segments_per_second"})
        times, nobody = np.unique(problem.deadlines), np.empty(0, np.int64)
        empty = MeasuredDelivery(times, nobody, nobody, np.empty((len(times), 1, 0)), problem.willingness)
        return replace(problem, segments_per_second=self._keywords["segments_per_second"], delivery=empty)

    def check(self, template: Problem, is_simulated: bool) -> None:
        limits = [key for key, value in self._flags.items() if np.any(value)]
        limits += ["upload_budget"] * (template.upload_budget is not None)
        if self._is_replayed and not np.isin(template.willingness, (0, 1)).all():
            limits.append("willingness between 0 and 1, on contacts with times,")
        if limits and not is_simulated:
            raise InputError(
                f"{limits[0]} can be honoured only where requests are served one by one; set requests.rate, such as "
                "requests.rate=0.001"
            )

    def partial_period_warnings(self, warm_up: float, duration: float) -> tuple[str, ...]:
        """Return a warning if the scored time of a simulation has few budget periods, and cuts one of them."""
        periods = self.columns.get("upload_period") if "upload_budget" in self.columns else None
        for period in periods if isinstance(periods, list) else [periods]:
            if isinstance(period, float) and (duration - warm_up) / _MANY_PERIODS < period < np.inf:
                counts = np.array([warm_up, duration]) / period
                if not np.allclose(counts, counts.round(), rtol=1e-9, atol=0):
                    return (
                        f"Requests are scored from {warm_up:g} to {duration:g} s, which cuts an upload period of "
                        f"{period:g} s. Budgets run out towards the end of a period, so this biases the results. Set "
                        "requests.warm_up and requests.duration to multiples of upload_period.",
                    )
        return ()

    def draw(self, cases: Cases) -> None:
        cases.link_limits = self._flags
        if self._measures:
            cases.measure_deliveries()


def slow_link_warnings(problem: Problem) -> list[str]:
    """Return a warning if the problem's link is too slow for its contacts to carry a whole segment."""
    if not (speed := problem.segments_per_second):
        return []
    if problem.delivery is not None and np.any(problem.willingness) and not problem.delivery.tails.any():
        cause = "no contact in the training windows carries one before the deadline"
    elif problem.contact_duration and problem.contact_duration * speed < _SLOWEST_LINK:
        cause = "less than one contact in a million lasts that long"
    else:
        return []
    return [f"The link is too slow for users to share files: a segment takes {1 / speed:g} s, and {cause}."]


def _as_floats(value: Any) -> Any:
    """Return a number or a list with its integers as floats, so that one column can hold both 1 and 0.5."""
    if isinstance(value, list):
        return list(map(_as_floats, value))
    return float(value) if type(value) is int and value.bit_length() < 1000 else value


def _flags(key: str, value: object, users: int) -> bool | list[bool]:
    """Validate a key that is true or false, either for all users or for each."""
    if not isinstance(value, list):
        return check_flag(key, value)
    if len(value) != users:
        raise InputError(f"{key} must be true or false, or list that for each of the {users} users, got {value!r}")
    return [check_flag(key, item) for item in value]
