"""A scenario: all the settings that decide the draws and results of one point, and its identity."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

from mobicache.base.checks import check_integer
from mobicache.model.problem import Problem
from mobicache.plugins.origin import is_built_in
from mobicache.scenario.cases import Cases
from mobicache.scenario.part import BuildContext, Made, Part, Settings
from mobicache.scenario.parts.contacts import ContactsPart
from mobicache.scenario.parts.custom_scenario import CustomScenarioPart
from mobicache.scenario.parts.helper_fill import HelperFillPart
from mobicache.scenario.parts.library import LibraryPart
from mobicache.scenario.parts.links import LinksPart, slow_link_warnings
from mobicache.scenario.parts.objective import ObjectivePart
from mobicache.scenario.parts.requests import RequestsPart
from mobicache.scenario.seeding import RandomStreams, StreamSource
from mobicache.store.rows import Parameters, canonical, is_simulated

PARTS: list[type[Part]] = [ContactsPart, LibraryPart, LinksPart, HelperFillPart, ObjectivePart, RequestsPart]

SCENARIO_KEYS = [*(key for part in PARTS for key in part.keys), *CustomScenarioPart.keys, "seed"]
_FIRST_COLUMNS = ["contacts", "users", "files", "zipf", "max_segments", "capacity", "deadline", "per_contact", "seed"]
_CELLS_IN_A_CHUNK = 400_000  # so that a chunk's arrays fit in the processor's cache


@dataclass(frozen=True, eq=False)
class Scenario:
    """The validated settings of one sweep point, from which any of its realizations can be drawn.

    Attributes:
        parts: The objects that draw the contacts, the library and so on, in the order in which they draw.
        seed: The seed of all random streams.
        origin: The config keys from which the same scenario can be built again.
    """

    parts: tuple[Part, ...]
    seed: int
    origin: dict[str, Any]

    @classmethod
    def of(cls, point: Settings, shared: dict[str, Any] | None = None) -> Self:
        """Build a scenario from the settings of one sweep point.

        Calls with the same `shared` cache read each file once.
        """
        setup = BuildContext({} if shared is None else shared)
        origin = {key: point[key] for key in SCENARIO_KEYS if key in point}
        if CustomScenarioPart.is_wanted(point):
            setup.parts.append(custom := CustomScenarioPart(origin, setup))
            point = custom.remaining_settings(point)
            # LinksPart always joins, because it checks that the limits in the user's problem can be honoured.
            kinds: list[type[Part]] = [LinksPart]
            kinds += [kind for kind in (HelperFillPart, RequestsPart) if kind.is_wanted(point)]
        else:
            kinds = [kind for kind in PARTS if kind.is_wanted(point)]
        for kind in kinds:
            setup.parts.append(kind(point, setup))
        return cls(tuple(setup.parts), check_integer("seed", point["seed"]), origin)

    @cached_property
    def identity(self) -> str:
        """Return the hash of all settings that affect the results. Stored rows have it in the column `scenario`."""
        text = json.dumps(canonical(self._gathered("identity")), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def parameters(self) -> Parameters:
        """Return the settings that are stored with each of this scenario's rows, by column name."""
        values = self._gathered("columns")
        return {
            key: values[key] if isinstance(values[key], bool | int | float | str) else json.dumps(values[key])
            for key in [*(key for key in _FIRST_COLUMNS if key in values), *sorted(values, key=lambda key: "." in key)]
        }

    @property
    def test_days(self) -> int:
        return max(part.test_days for part in self.parts)

    @property
    def may_score_by_model(self) -> bool:
        """False if placements are sure to be scored by replay, by simulation or on held-out requests."""
        return not any(part.replaces_model for part in self.parts)

    def part(self, kind: type[Made]) -> Made:
        """Return this scenario's part of the given class."""
        return next(part for part in self.parts if isinstance(part, kind))

    def listed(self, attribute: str) -> list[Any]:
        """Return the items that the parts have in a sequence attribute such as `notes`, joined in one list."""
        return [item for part in self.parts for item in getattr(part, attribute)]

    def template(self) -> Problem:
        """Return the problem before anything is drawn: nobody meets, and every file has the largest size."""
        return _template(self)

    def check(self) -> None:
        """Raise InputError if the settings are such that no realization can be drawn and scored."""
        self.check_scoring()
        if any(part.is_tried_first for part in self.parts):
            self.trial()

    def check_scoring(self) -> None:
        """Raise InputError if a setting, such as an upload budget, cannot be honoured when placements are scored."""
        for part in self.parts:
            part.check(self.template(), is_simulated(self._gathered("columns")))

    def trial(self) -> Cases | None:
        """Draw the first realization, for checks before a sweep starts. Return None if that would run a user's code."""
        return _trial(self) if all(is_built_in(code.function) for code in self.listed("code")) else None

    def link_warnings(self) -> list[str]:
        """Return a warning if the link is too slow to carry a segment. A trace is judged on realization 0."""
        if self.template().delivery is None:
            return slow_link_warnings(self.template())
        return [] if (cases := self.trial()) is None else slow_link_warnings(cases.problems[0])

    def chunks(self, realizations: range) -> Iterator[range]:
        """Split a range of realizations into the ranges that are drawn together."""
        template, size = self.template(), 1
        if all(part.batched for part in self.parts):
            size = min(max(_CELLS_IN_A_CHUNK // (template.users * max(template.users, template.files)), 1), 256)
        return (realizations[first : first + size] for first in range(0, len(realizations), size))

    def draw(self, chunk: range, stream_source: StreamSource = RandomStreams) -> Cases:
        """Draw the realizations in `chunk`, which is one of the ranges that `chunks` gives."""
        batched = all(part.batched for part in self.parts)
        cases = Cases(self.template(), chunk, self.seed, batched, stream_source=stream_source)
        for part in self.parts:
            part.draw(cases)
        _ = cases.scored_problems, cases.problems  # an invalid draw is refused here, and not blamed on a strategy
        return cases

    def _gathered(self, attribute: str) -> dict[str, Any]:
        values = {key: value for part in self.parts for key, value in getattr(part, attribute).items()}
        return {key: value for key, value in (values | {"seed": self.seed}).items() if value is not None}


def with_own_objectives(points: Iterable[Settings], shared: dict[str, Any]) -> list[Settings]:
    """Return the settings of sweep points, in which `objective` is that of a user's scenario function if one is set."""
    return [
        {**point, "objective": Scenario.of(point, shared).parameters().get("objective")}
        if CustomScenarioPart.is_wanted(point)
        else point
        for point in points
    ]


@lru_cache(maxsize=1)
def _trial(scenario: Scenario) -> Cases:
    return scenario.draw(range(1))


@lru_cache(maxsize=1)
def _template(scenario: Scenario) -> Problem:
    problem = Problem([[0]], [1.0], 1, capacity=0, deadline=1)
    for part in scenario.parts:
        problem = part.shape(problem)
    return problem
