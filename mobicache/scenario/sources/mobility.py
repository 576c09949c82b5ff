"""Draw contacts from simulated walks (`contacts=waypoint` or `slaw`).

The first half trains, and the second is replayed.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import build_options, check_keys, option_names
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.mobility.paths import Paths
from mobicache.contacts.mobility.proximity import contacts_in_range
from mobicache.contacts.mobility.slaw import SlawOptions, slaw
from mobicache.contacts.mobility.waypoint import WaypointOptions, random_waypoint
from mobicache.scenario.part import Settings
from mobicache.scenario.sources.source import SCORING_KEYS, ContactSource, DrawnContacts, TraceScoring
from mobicache.scenario.sources.standing_helpers import StandingHelpers


class _WalkSource(ContactSource):
    can_record = always_records = True
    _options_type: type[WaypointOptions | SlawOptions]
    _walk: Callable[[Any, int, Generator], Paths]
    _helpers = StandingHelpers((), (), 0)

    def __init__(self, settings: Settings, deadline: float) -> None:
        check_keys(settings, option_names(self._options_type) + SCORING_KEYS, "contacts.")
        self._options = build_options(self._options_type, settings)
        self._scoring = TraceScoring(settings, deadline)
        self._scoring.check_test_length("the second half of contacts.horizon", self._options.horizon / 2)
        self.code = self._scoring.code
        self.columns = self.identity = asdict(self._options) | self._scoring.columns
        self.unused = _unused(self._options)

    def check_size(self, users: int) -> None:
        self._options.check_size(users)

    def with_standing_helpers(self, helpers: StandingHelpers) -> ContactSource:
        side, source = self._options.side, copy(self)
        advice = f"the users walk in the square from [0,0] to [{side:g},{side:g}]"
        helpers.check_reach(helpers.given_positions(), 0, side, self._options.radio_range, advice)
        source._helpers = helpers
        return source

    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts:
        options, helpers, end = self._options, self._helpers, self._options.horizon
        paths = type(self)._walk(options, users - helpers.added, rng)
        walks = Movements.of_walks(paths, options.radio_range, options.side)
        trace, movements = helpers.add_to(contacts_in_range(paths, options.radio_range), walks, [0, end / 2])
        if (speed := getattr(paths, "mean_speed", None)) is not None:
            speed = np.append(speed, np.zeros(helpers.added))
            speed[movements.standing_rows] = 0.0
        return replace(self._scoring.network(trace, [0, end / 2], [end / 2, end], movements), speed=speed)


def _unused(options: WaypointOptions | SlawOptions) -> dict[str, str]:
    """Return the mobility keys that the other options leave without effect, each with the reason."""
    if isinstance(options, WaypointOptions) and options.min_speed == options.speed:
        return {"contacts.same_mean": "contacts.min_speed equals contacts.speed, so all users have one speed"}
    if isinstance(options, SlawOptions) and options.min_pause == options.max_pause:
        return {"contacts.pause_exponent": "contacts.min_pause equals contacts.max_pause, so all pauses are equal"}
    return {}


class WaypointSource(_WalkSource):
    """Random waypoint walks in a square."""

    _options_type = WaypointOptions
    _walk = staticmethod(random_waypoint)


class SlawSource(_WalkSource):
    """Self-similar least-action walks between clustered waypoints."""

    _options_type = SlawOptions
    _walk = staticmethod(slaw)
