"""Suggest config keys and values for shell completion. No user's code is loaded for this."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

from mobicache.base.errors import InputError
from mobicache.config.choices import names_for, option_keys
from mobicache.config.compose import ComposedConfig, compose_points
from mobicache.config.files import GROUPS, SearchPath
from mobicache.config.keys import flatten, key_path, value_at
from mobicache.config.overrides import parse_override
from mobicache.plugins.registry import forbid_user_code

_AXES = ("plot.x", "plot.lines", "plot.rows", "together")


class Completer:
    """A source of the keys and values that can follow the overrides already typed on a command line."""

    def __init__(self, words: Sequence[str], search: SearchPath) -> None:
        self._words, self._search = words, search

    def keys(self, start: str) -> list[str]:
        """Return the config keys to suggest for a word that begins with `start`.

        The strategies' options are included only if `start` could lead to them, because loading the strategies is slow.
        """
        config = self._composed.points[0]
        keys = [*GROUPS, *(key for key in flatten(config) if key not in ("contacts.model", "runner.kind"))]
        if start.startswith("op"):
            with forbid_user_code(""):
                keys += option_keys(config["strategies"])
        if start.startswith("plot.lab"):
            keys += [f"plot.labels.{name}" for name in self._listed("strategies")]
        return keys

    def values(self, key: str) -> list[str]:
        """Return the values to suggest for a config key."""
        if key == "contacts":
            from mobicache.scenario.sources.registry import model_names

            return sorted({*names_for(key, self._search), *model_names()})
        if key in ("plot.strategies", "plot.relative_to"):
            return names_for("strategies")
        if key in ("plot.y", "precision_metric"):
            from mobicache.store.rows import MEASURES

            return [*MEASURES, *names_for("metrics")]
        if key in _AXES:
            return self._composed.swept
        if names := names_for(key, self._search):
            return names
        return ["true", "false"] if isinstance(value_at(self._composed.points[0], key_path(key)), bool) else []

    def _listed(self, key: str) -> list[str]:
        value = self._composed.points[0][key]
        return value if isinstance(value, list) else [value]

    @cached_property
    def _composed(self) -> ComposedConfig:
        """The config that the typed overrides give. Invalid overrides are skipped, and each sweep is cut to two values
        for speed.
        """
        overrides = []
        for word in self._words:
            with suppress(InputError):
                override = parse_override(word, multirun=True, search=self._search)
                del override.values[1 if override.key in GROUPS else 2 :]
                overrides += [override] if override.key != "together" else []
        return compose_points(overrides, self._search)
