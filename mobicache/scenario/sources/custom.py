"""Draw contacts with a user's own function `function(users, rng, **options)`, which returns rates or a Trace."""

import copy
from typing import Any

from numpy.random import Generator

from mobicache.base.errors import InputError
from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import split_trace
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.versions import callable_name
from mobicache.scenario.part import DrawFunction, Settings
from mobicache.scenario.sources.source import SCORING_KEYS, ContactSource, DrawnContacts, TraceScoring

_VERSION_KEYS = {"checksum", "estimator_checksum"}


class CustomSource(ContactSource):
    can_record = True

    def __init__(self, plugin: Plugin, settings: Settings, deadline: float) -> None:
        self._plugin = plugin
        self._scoring = TraceScoring(settings, deadline)
        self._options = plugin.without_nulls({k: v for k, v in settings.items() if k not in SCORING_KEYS})
        for key in self._options.keys() & _VERSION_KEYS:
            raise InputError(f"contacts.{key} is a column that holds the version of your code; rename that option")
        plugin.check(self._options, "contacts.")
        self.code = (DrawFunction(plugin.function, "contacts", "contacts.checksum"), *self._scoring.code)
        columns = {key: _column_value(value) for key, value in self._options.items()}
        self.columns = self.identity = columns | self._scoring.columns | {"checksum": plugin.version()}
        self.warnings = tuple(
            f"contacts.{key} is a key of the replay, so {callable_name(plugin.function)} does not get it. "
            "Rename its parameter."
            for key in SCORING_KEYS
            if key in plugin.keywords and settings.get(key) is not None
        )

    def outdates_old_rows(self, origin: Settings, of_users_code: bool) -> bool:
        """Return whether old rows were drawn with None for a null option, although the function has another default.

        Such rows were stored under the identity of the default, so they must be computed again.
        """
        nulls = [key for key, value in origin.items() if value is None and key not in (*SCORING_KEYS, *self._options)]
        return any(getattr(self._plugin.keywords.get(key), "default", True) is not None for key in nulls)

    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts:
        drawn = self._plugin.function(users, rng, **copy.deepcopy(self._options))
        if not isinstance(drawn, Trace):
            return DrawnContacts(drawn)
        train, test, _ = split_trace(drawn, self._scoring.deadline)
        return self._scoring.network(drawn, train, test)


def _column_value(value: Any) -> Any:
    """Return an option's value as it is stored. An integer becomes a float, so that one column can hold 5 and 5.5.

    An integer that a float would round, such as a long seed, becomes text.
    """
    if type(value) is not int:
        return value
    return float(value) if value.bit_length() < 1000 and float(value) == value else str(value)
