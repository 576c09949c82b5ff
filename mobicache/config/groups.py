"""Merge a config's files, and change its contact model or its runner."""

from collections.abc import Iterable
from contextlib import suppress
from copy import deepcopy
from typing import Any

from omegaconf.errors import OmegaConfBaseException

from mobicache.base.errors import InputError
from mobicache.config import grammar
from mobicache.config.defaults import Layer, group_layers
from mobicache.config.files import Search, group_files
from mobicache.config.hydra_keys import swept_key
from mobicache.config.interpolation import evaluated
from mobicache.config.keys import Tree, flattened, is_text, merge, path_of, put, value_at
from mobicache.config.overrides import parse_override


class Groups:
    """Reads each choice of a group once."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._read: dict[tuple[str, str], Tree] = {}
        self._default_users: Any = None

    def merged(self, layers: list[Layer]) -> Tree:
        self._default_users = layers[0].settings["users"]
        config: Tree = {}
        for layer in layers:
            self._add(config, layer)
        return config

    def use_model(self, config: Tree, choice: Any, *, keep_users: bool = False) -> bool:
        """`choice` is a name, or a whole section with its `model`. Returns whether the model is now another."""
        if isinstance(choice, dict) and "model" not in choice:
            raise InputError(f"contacts={grammar.written(choice)} names no model; to set one key, write contacts.KEY=")
        section = dict(choice) if isinstance(choice, dict) else {}
        model = str(section.pop("model", choice))
        is_another = model != value_at(config, ("contacts", "model"))
        if is_another or section:
            is_group = model in group_files("contacts", self._search)
            fresh = self._alone("contacts", model) if is_group else {"contacts": {"model": model}}
            config["contacts"], users = fresh["contacts"] | section, fresh.get("users", self._default_users)
            if is_another and not keep_users and None in (users, config["users"]):
                config["users"] = users  # a file fixes the users; a model must be told
        return is_another

    def use_runner(self, config: Tree, choice: str) -> None:
        """What the choice leaves open stays as the config had it."""
        fresh = self._alone("runner", choice)["runner"]
        config["runner"] = {
            key: value_at(config, ("runner", key)) if value is None else value for key, value in fresh.items()
        }

    def needs_a_file(self, config: Tree, model: str, keys: Iterable[str]) -> bool:
        """Whether the model lacks its input, unless one of `keys` gives it."""
        is_current = model == config["contacts"].get("model")
        section = config["contacts"] if is_current else self._alone("contacts", model)["contacts"]
        return "path" in section and not any(section.get(k) or f"contacts.{k}" in keys for k in ("path", "dataset"))

    def _alone(self, group: str, choice: str) -> Tree:
        if (group, choice) not in self._read:
            settings = self._read[group, choice] = {group: {}}
            for layer in group_layers(group, choice, self._search):
                for key, value in _nested(layer).items():
                    merge(settings, (key,), value)
        return deepcopy(self._read[group, choice])

    def _add(self, config: Tree, layer: Layer) -> None:
        settings = _nested(layer)
        hydra = flattened({"hydra": settings.pop("hydra", None)})
        if "experiment" in settings:
            raise InputError(f"{layer.file} sets experiment; to build on one, write defaults: [NAME, _self_]")
        if isinstance(settings.get("runner"), str):
            self.use_runner(config, settings.pop("runner"))
        contacts = settings.pop("contacts", None) or {}
        contacts = dict(contacts) if isinstance(contacts, dict) else {"model": contacts}
        if "model" in contacts and not layer.name.startswith("contacts/"):
            self.use_model(config, str(contacts.pop("model")), keep_users="users" in settings)
        for key, value in {**settings, **({"contacts": contacts} if contacts else {})}.items():
            merge(config, (key,), value)
        for key, value in hydra.items():
            if ours := swept_key(key, value):
                self._sweep(config, f"{ours}={value if isinstance(value, str) else grammar.written(value)}")

    def _sweep(self, config: Tree, word: str) -> None:
        """One of the sweeper's params, which are overrides."""
        name, _, text = word.partition("=")
        if text.startswith("${oc.env:") and not is_text(name):  # it may hold the whole sweep
            with suppress(OmegaConfBaseException):  # an override may yet replace it
                found = evaluated(text, config)
                word = f"{name}={found}" if isinstance(found, str) else word
        override = parse_override(word, multirun=True, search=self._search)
        key, values = override.key, override.values_for(value_at(config, ("contacts", "model")))
        if key == "experiment":
            raise InputError(f"a file cannot choose experiments, got {word}; give -m {word} on the command line")
        grid = config["grid"] = flattened(config["grid"]) if isinstance(config["grid"], dict) else {}
        if key == "contacts" and override.is_pattern:
            values = [model for model in values if not self.needs_a_file(config, model, grid)] or values
        grid.pop(key, None)
        if len(values) > 1:
            grid[key] = values
        elif key == "contacts":
            self.use_model(config, values[0])
        elif key == "runner":
            self.use_runner(config, str(values[0]))
        else:
            merge(config, path_of(key), values[0])


def _nested(layer: Layer) -> Tree:
    if not layer.package:
        return dict(layer.settings)
    settings: Tree = {}
    put(settings, tuple(layer.package.split(".")), layer.settings)
    return settings
