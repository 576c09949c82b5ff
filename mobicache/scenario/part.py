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


class DrawFunction(NamedTuple):
    """A replaceable function that the draws depend on, and the columns that store its name and its version."""

    function: Callable[..., Any]
    name_column: str
    version_column: str


class DrawMetadata:
    """The description of a scenario part or a contact source that is known before any realization is drawn.

    Values that are None are left out of the identity and the columns. So a new config key must default to null, or the
    identities of stored scenarios would change.
    """

    columns: dict[str, Any]  # stored with every row, by config key
    identity: dict[str, Any]  # all that decides the draws, as plain data
    batched = False  # whether it can draw many realizations at once
    test_days = 1  # realization r is tested on day r modulo this number
    bulk: object = None  # large data, which is sent to the workers once
    inputs: Mapping[str, str] = {}  # file: checksum
    code: tuple[DrawFunction, ...] = ()
    facts: Mapping[str, Any] = {}  # facts that the report needs and the columns do not show
    unused: Mapping[str, str] = {}  # config keys that have no effect here, each with the reason
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Part(DrawMetadata, ABC):
    """The base class of the parts of a scenario.

    A part owns some config keys, and draws its share of each realization.
    """

    keys: ClassVar[tuple[str, ...]]  # its top-level config keys, and the names of its sections
    offers: frozenset[str] = frozenset()  # what `draw` may put in Cases.offers
    tables: tuple[str, ...] = ()  # the extra tables to store from the service that it scores with
    replaces_model = False  # whether it always has placements scored on other data than the strategies' problem
    is_tried_first = False  # whether its keys can only be validated by drawing a realization

    @abstractmethod
    def __init__(self, point: Settings, setup: "BuildContext") -> None:
        """Read and validate this part's keys in the settings of one sweep point."""

    @classmethod
    def is_wanted(cls, point: Settings) -> bool:
        """Return whether the settings of a sweep point need this part."""
        return True

    def shape(self, template: Problem) -> Problem:
        """Return the template problem with this part's settings applied.

        A size that is drawn later has its largest value.
        """
        return template

    def check(self, template: Problem, is_simulated: bool) -> None:
        """Raise InputError if placements cannot be scored with this part's settings.

        Args:
            template: The finished template problem.
            is_simulated: Whether requests are served one by one, in place of the model or an exact replay.
        """

    @abstractmethod
    def draw(self, cases: Cases) -> None: ...


class Network(NamedTuple):
    """What later parts need to know about the contacts, whichever part draws them."""

    users: int
    can_record: bool  # whether the contacts may have times
    always_records: bool  # whether that is known before a draw
    has_own_clock: bool  # whether those times are given, so that a replayed log must share their clock
    replay_speed: float | None  # the segments that a contact carries in a second, if its duration counts


@dataclass
class BuildContext:
    """The state of a scenario under construction: the parts built so far, and a cache that sweep points share."""

    shared: dict[str, Any]
    parts: list[Part] = field(default_factory=list)
    network: Network = field(init=False)  # set by the first part

    def part(self, kind: type[Made]) -> Made:
        """Return the part of the given class, which must have been built already."""
        return next(part for part in self.parts if isinstance(part, kind))

    def optional_part(self, kind: type[Made]) -> Made | None:
        """Return the part of the given class, or None if the scenario has none."""
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def once(self, key: object, make: Callable[[], Made]) -> Made:
        """Return the object cached under `key`, calling `make` the first time.

        Sweep points with equal keys share one object, so a file is read once and sent to the workers once.
        """
        text = json.dumps(key, sort_keys=True, default=str)
        if text not in self.shared:
            self.shared[text] = make()
        return self.shared[text]
