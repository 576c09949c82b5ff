"""What every part of a scenario gives a sweep."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from mobicache.model.problem import Problem
from mobicache.sweep.cases import Cases
from mobicache.sweep.described import DrawMetadata, Settings

Made = TypeVar("Made")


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
