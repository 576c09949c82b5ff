"""Draw contacts with a user's own function `function(users, rng, **options)`, which returns rates or a Trace."""

from numpy.random import Generator

from mobicache.contacts.trace import Trace
from mobicache.contacts.windows import split_trace
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.versions import callable_name
from mobicache.scenario.configured_function import ConfiguredFunction
from mobicache.scenario.part import DrawFunction, Settings
from mobicache.scenario.sources.source import SCORING_KEYS, ContactSource, DrawnContacts, TraceScoring

_VERSION_KEYS = {"checksum", "estimator_checksum"}


class CustomSource(ContactSource):
    can_record = True

    def __init__(self, plugin: Plugin, settings: Settings, deadline: float) -> None:
        self._scoring = TraceScoring(settings, deadline)
        options = {key: value for key, value in settings.items() if key not in SCORING_KEYS}
        self._model = ConfiguredFunction(plugin, "contacts", options, _VERSION_KEYS)
        self.code = (DrawFunction(plugin.function, "contacts", "contacts.checksum"), *self._scoring.code)
        self.columns = self.identity = self._model.columns | self._scoring.columns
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
        nulls = [
            key for key, value in origin.items() if value is None and key not in (*SCORING_KEYS, *self._model.options)
        ]
        return any(getattr(self._model.plugin.keywords.get(key), "default", True) is not None for key in nulls)

    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts:
        drawn = self._model(users, rng)
        if not isinstance(drawn, Trace):
            return DrawnContacts(drawn)
        train, test, _ = split_trace(drawn, self._scoring.deadline)
        return self._scoring.network(drawn, train, test)
