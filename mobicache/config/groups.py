"""Merge the YAML files of a config, and apply a choice such as `contacts=trace` or `runner=serial` to it."""

from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from typing import Any

from omegaconf.errors import OmegaConfBaseException

from mobicache.base.errors import InputError
from mobicache.config import grammar
from mobicache.config.defaults import ConfigLayer, group_layers
from mobicache.config.files import SearchPath, group_files
from mobicache.config.interpolation import resolve_value
from mobicache.config.keys import ConfigTree, flatten, is_text, key_path, merge_value, set_value, swept_key, value_at
from mobicache.config.overrides import parse_override


class ConfigGroups:
    """A merger of config files that can also switch a config's contact model or runner. It reads each group's file
    once.
    """

    def __init__(self, search: SearchPath) -> None:
        self._search = search
        self._read: dict[tuple[str, str], ConfigTree] = {}
        self._default_users: Any = None

    def merged(self, layers: list[ConfigLayer]) -> ConfigTree:
        """Merge config files in order, and return the result."""
        self._default_users = layers[0].settings["users"]
        config: ConfigTree = {}
        for layer in layers:
            self._add(config, layer)
        return config

    def use_model(self, config: ConfigTree, choice: Any, *, keep_users: bool = False) -> bool:
        """Set the contact model of `config`, and return whether the model changed.

        `choice` is a model's name, or a whole `contacts` section with the key `model`.
        """
        if isinstance(choice, dict) and "model" not in choice:
            raise InputError(
                f"contacts={grammar.format_value(choice)} names no model; to set one key, write contacts.KEY="
            )
        section = dict(choice) if isinstance(choice, dict) else {}
        model = str(section.pop("model", choice))
        is_another = model != value_at(config, ("contacts", "model"))
        if is_another or section:
            is_group = model in group_files("contacts", self._search)
            fresh = self._choice_settings("contacts", model) if is_group else {"contacts": {"model": model}}
            config["contacts"], users = fresh["contacts"] | section, fresh.get("users", self._default_users)
            if is_another and not keep_users and None in (users, config["users"]):
                config["users"] = users  # a file fixes the users; a model must be told
        return is_another

    def use_runner(self, config: ConfigTree, choice: str) -> None:
        """Set the runner of `config`. Keys that the runner's file sets to null keep their current values."""
        fresh = self._choice_settings("runner", choice)["runner"]
        config["runner"] = {
            key: value_at(config, ("runner", key)) if value is None else value for key, value in fresh.items()
        }

    def needs_a_file(self, config: ConfigTree, model: str, keys: Iterable[str]) -> bool:
        """Return whether a contact model needs an input file that neither the config nor one of the overridden `keys`
        gives.
        """
        is_current = model == config["contacts"].get("model")
        section = config["contacts"] if is_current else self._choice_settings("contacts", model)["contacts"]
        return "path" in section and not any(section.get(k) or f"contacts.{k}" in keys for k in ("path", "dataset"))

    def _choice_settings(self, group: str, choice: str) -> ConfigTree:
        """Return the settings of one choice of a config group, without any other config."""
        if (group, choice) not in self._read:
            settings = self._read[group, choice] = {group: {}}
            for layer in group_layers(group, choice, self._search):
                for key, value in _nested(layer).items():
                    merge_value(settings, (key,), value)
        return deepcopy(self._read[group, choice])

    def _add(self, config: ConfigTree, layer: ConfigLayer) -> None:
        """Merge one config file into `config`."""
        settings = _nested(layer)
        hydra = flatten({"hydra": settings.pop("hydra", None)})
        if "experiment" in settings:
            raise InputError(f"{layer.file} sets experiment; to build on one, write defaults: [NAME, _self_]")
        if "scenario" in settings and not isinstance(settings["scenario"], dict):
            settings["scenario"] = {"function": settings["scenario"]}
        if isinstance(settings.get("runner"), str):
            self.use_runner(config, settings.pop("runner"))
        contacts = settings.pop("contacts", None) or {}
        contacts = dict(contacts) if isinstance(contacts, dict) else {"model": contacts}
        if "model" in contacts and not layer.name.startswith("contacts/"):
            self.use_model(config, str(contacts.pop("model")), keep_users="users" in settings)
        for key, value in {**settings, **({"contacts": contacts} if contacts else {})}.items():
            merge_value(config, (key,), value)
        for key, value in hydra.items():
            if ours := swept_key(key, value):
                self._sweep(config, f"{ours}={value if isinstance(value, str) else grammar.format_value(value)}")

    def _sweep(self, config: ConfigTree, word: str) -> None:
        """Apply one entry of `hydra.sweeper.params`, given as a `key=values` override, to the config or its grid."""
        name, _, text = word.partition("=")
        if text.startswith("${oc.env:") and not is_text(name):  # it may hold the whole sweep
            with suppress(OmegaConfBaseException):  # an override may yet replace it
                found = resolve_value(text, config)
                word = f"{name}={found}" if isinstance(found, str) else word
        override = parse_override(word, multirun=True, search=self._search)
        key, values = override.key, override.values_for(value_at(config, ("contacts", "model")))
        if key == "experiment":
            raise InputError(f"a file cannot choose experiments, got {word}; give -m {word} on the command line")
        grid = config["grid"] = flatten(config["grid"]) if isinstance(config["grid"], dict) else {}
        if key == "contacts" and override.is_pattern:
            values = [model for model in values if ":" in model or not self.needs_a_file(config, model, grid)] or values
        grid.pop(key, None)
        if len(values) > 1:
            grid[key] = values
        elif key == "contacts":
            self.use_model(config, values[0])
        elif key == "runner":
            self.use_runner(config, str(values[0]))
        else:
            merge_value(config, key_path(key), values[0])


def _nested(layer: ConfigLayer) -> ConfigTree:
    """Return the settings of a config file, placed under the section that its Hydra package names."""
    if not layer.package:
        return dict(layer.settings)
    settings: ConfigTree = {}
    set_value(settings, tuple(layer.package.split(".")), layer.settings)
    return settings
