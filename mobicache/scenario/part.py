"""The interface of the parts of a scenario, and the metadata that they share with contact sources."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeVar

from mobicache.model.problem import Problem
from mobicache.scenario.cases import Cases

Settings = Mapping[str, Any]

Made = TypeVar("Made")


# What a part of a scenario, or a contact model, says of itself.


class DrawFunction(NamedTuple):
    """A function behind the draws, with the columns that hold its name and its version."""

    function: Callable[..., Any]
    name_column: str
    version_column: str


class DrawMetadata:
    """What is known of the draws before any is made.

    Null values stay out of the identity and the columns, so a new key must default to null.
    """

    columns: dict[str, Any]  # stored with every row, by config key
    identity: dict[str, Any]  # all that decides the draws, as plain data
    batched = False  # whether it can draw many realizations at once
    test_days = 1  # realizations take turns over them
    bulk: object = None  # large data, sent to the workers once
    inputs: Mapping[str, str] = {}  # file: checksum
    code: tuple[DrawFunction, ...] = ()
    facts: Mapping[str, Any] = {}  # for the report: what the columns do not show
    unused: Mapping[str, str] = {}  # config keys that have no effect here, each with the reason
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


# What every part of a scenario gives a sweep.


class Part(DrawMetadata, ABC):
    keys: ClassVar[tuple[str, ...]]  # top-level; a section counts by its name
    offers: frozenset[str] = frozenset()  # what `draw` may put in Cases.offers
    tables: tuple[str, ...] = ()  # those that its judge's service has in `tables`, to be stored
    is_tried_first = False  # whether only a draw shows if its keys are within their limits

    @abstractmethod
    def __init__(self, point: Settings, setup: "BuildContext") -> None:
        """Validates its keys of the point's config."""

    @classmethod
    def is_wanted(cls, point: Settings) -> bool:
        return True

    def shape(self, template: Problem) -> Problem:
        """The problem before anything is drawn, at its largest."""
        return template

    @abstractmethod
    def draw(self, cases: Cases) -> None: ...


@dataclass
class BuildContext:
    """The earlier parts of a scenario that is being built, and what the points of a sweep share."""

    shared: dict[str, Any]
    parts: list[Part] = field(default_factory=list)

    def part(self, kind: type[Made]) -> Made:
        return next(part for part in self.parts if isinstance(part, kind))

    def once(self, key: object, make: Callable[[], Made]) -> Made:
        """One object for all points with the same plain `key`, so that it is read and sent once."""
        text = json.dumps(key, sort_keys=True, default=str)
        if text not in self.shared:
            self.shared[text] = make()
        return self.shared[text]
