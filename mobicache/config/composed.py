"""A sweep's config, at each point of its grid."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from mobicache.config.defaults import ConfigLayer
from mobicache.config.keys import ConfigTree, KeyPath, key_path, leaves, value_at


@dataclass(frozen=True)
class ComposedConfig:
    """`points` are plain and resolved; the last dimension changes fastest among them."""

    points: list[ConfigTree]
    dimensions: list[list[str]]  # the keys of each
    shape: list[int]
    written: ConfigTree  # the config before interpolation, with the first contact model
    layers: list[ConfigLayer] = field(default_factory=list)
    patterns: frozenset[str] = frozenset()  # keys that were given as glob()
    pinned: ConfigTree = field(default_factory=dict)  # what a command must say to find this sweep on another day

    @property
    def swept(self) -> list[str]:
        return [key for keys in self.dimensions for key in keys]

    def column(self, path: KeyPath) -> list[Any]:
        return [value_at(point, path) for point in self.points]

    def changes_along(self, column: list[Any]) -> set[int]:
        """The dimensions along which the values of a key differ."""
        texts, found = list(map(repr, column)), set()
        for dimension, size in enumerate(self.shape):
            stride = math.prod(self.shape[dimension + 1 :])
            if any(text != texts[at - stride] for at, text in enumerate(texts) if at // stride % size):
                found.add(dimension)
        return found

    @cached_property
    def followers(self) -> dict[KeyPath, set[int]]:
        """Keys that are not swept but change with those that are, and the dimensions that they follow."""
        swept, found = [key_path(key) for key in self.swept], {}
        for path, _ in leaves(self.written):
            if not any(path[: len(other)] == other for other in swept):
                found[path] = self.changes_along(self.column(path))
        return {path: dimensions for path, dimensions in found.items() if dimensions}

    def driven_by(self, key: str) -> list[str]:
        """The keys that change along a swept key's dimension, other than `vars`."""
        dimension = next(number for number, keys in enumerate(self.dimensions) if key in keys)
        following = [".".join(path) for path, dimensions in self.followers.items() if dimension in dimensions]
        swept = [k for k in self.swept if dimension in self.changes_along(self.column(key_path(k)))]
        return [other for other in [*swept, *following] if not other.startswith("vars.")]

    def own_keys_of_models(self) -> list[str]:
        """Keys under `contacts` that differ between points of one model."""
        seen: dict[tuple[str, str], set[str]] = {}
        for section in self.column(("contacts",)):
            for key, value in section.items():
                seen.setdefault((section["model"], key), set()).add(repr(value))
        return [f"contacts.{key}" for (_, key), values in seen.items() if len(values) > 1]
