"""The part of a scenario that draws the files, the users' preferences for them, and the cache sizes."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.base.checks import build_options, check_integer, check_number, option_names, set_frozen_fields
from mobicache.base.errors import InputError
from mobicache.demand.popularity import MAX_FILES, draw_tastes, zipf
from mobicache.model.arrays import Floats
from mobicache.model.popularity import check_taste_size
from mobicache.model.problem import MAX_COUNT, MAX_SEGMENTS, Problem
from mobicache.scenario.cases import Cases
from mobicache.scenario.nodes import draw_capacities, helper_rows, with_helpers, without_helpers
from mobicache.scenario.part import BuildContext, Part, Settings
from mobicache.scenario.parts.contacts import ContactsPart
from mobicache.scenario.parts.custom_library import CustomLibrary, Devices, library_settings

_WALKS = ("waypoint", "slaw")
_count = partial(check_integer, maximum=MAX_COUNT)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "files": partial(check_integer, minimum=1, maximum=MAX_FILES),
    "zipf": check_number,
    "plateau": check_number,
    "max_segments": partial(check_integer, minimum=1, maximum=MAX_SEGMENTS),
    "tastes": partial(check_number, maximum=1),
    "capacity_spread": partial(check_number, maximum=1),
    "helper_capacity": _count,
}


@dataclass(frozen=True)
class LibraryOptions:
    """The validated values of the top-level config keys that describe the files, the demand and the caches."""

    capacity: Any  # one for all, or a list
    files: int | None = None
    zipf: float | None = None
    plateau: float | None = None
    max_segments: int | None = None
    tastes: float | None = None
    capacity_spread: float | None = None
    demand: Any = None  # a request weight for each user
    helpers: Any = None  # the ids of users that request nothing
    helper_capacity: int | None = None

    def __post_init__(self) -> None:
        given = {name: value for name in _CHECKS if (value := getattr(self, name)) is not None}
        set_frozen_fields(self, **{name: _CHECKS[name](name, value) for name, value in given.items()})
        if self.capacity_spread and isinstance(self.capacity, list):
            raise InputError("capacity_spread draws around one capacity, but a list was given")

    def settle_for(self, users: int) -> None:
        """Validate the options that may have one value for each user, once the number of users is known."""
        if isinstance(self.capacity, list):
            set_frozen_fields(self, capacity=_for_each_user("capacity", "a size", self.capacity, users, _count))
        else:
            set_frozen_fields(self, capacity=_count("capacity", self.capacity))
        if self.demand is not None:
            set_frozen_fields(self, demand=_for_each_user("demand", "a weight", self.demand, users, check_number))


class LibraryPart(Part):
    """Draws each realization's file sizes, deadlines, preferences and cache sizes, for made-up or a user's files."""

    keys = (*option_names(LibraryOptions), "library")

    def __init__(self, point: Settings, setup: BuildContext) -> None:
        options, contacts = build_options(LibraryOptions, point), setup.part(ContactsPart)
        if options.demand is None and isinstance(rates := point.get("request_rate"), list):  # as in `Problem`
            options = replace(
                options, demand=_for_each_user("request_rate", "a rate", rates, contacts.users, check_number)
            )
        self._deadlines = contacts.deadlines
        self.batched = not self._deadlines.classes  # the problems of a batch share their deadlines
        options.settle_for(contacts.users)
        self._options, self.own = options, None
        standing = np.array(contacts.standing_rows or (), np.intp)
        source_ids = contacts.user_ids[: contacts.columns["users"]]  # added helpers follow these
        self.helpers = np.union1d(helper_rows(options.helpers, source_ids, contacts.source.places), standing)
        if options.helper_capacity is not None and not len(self.helpers) and contacts.standing_rows is None:
            raise InputError(f"helper_capacity={options.helper_capacity} needs helpers, such as helpers=0-2")
        self.identity, self.columns = asdict(options), asdict(options)
        if len(self.helpers) or options.helpers is not None:
            self.identity["helpers"] = self.helpers.tolist()
        if options.helpers is not None:
            self.columns["helpers"] = str(options.helpers)
        if given := library_settings(point.get("library")):
            self.own = self._take_own(given, point, setup, contacts)
            self.replaces_model = bool(self.own.holdout)
        for name in () if given else ("files", "zipf", "max_segments"):
            if getattr(options, name) is None:
                raise InputError(f"{name} needs a value")
        if options.tastes:
            check_taste_size(contacts.users, self.columns["files"])
        if len(self.helpers) > len(standing) and contacts.model in _WALKS:
            self.warnings += (
                f"Under contacts={contacts.model} the helpers walk like the other users: they do not stand still, as "
                "fixed infrastructure would. helper_positions, without helper_count, makes them stand still.",
            )

    @property
    def file_names(self) -> NDArray[Any]:
        """Return the [file] names from the user's table, or the popularity ranks of synthetic files."""
        return np.array(self.own.library.names, object) if self.own else np.arange(1, self.columns["files"] + 1)

    def shape(self, template: Problem) -> Problem:
        """Add the files and caches to the template.

        It gets example tastes too, since they affect a strategy's size limit.
        """
        options, own = self._options, self.own
        popularity, demand = own.sample() if own else (self._law(), options.demand)
        segments = own.segments if own else None
        sizes = (options.max_segments or 1) if segments is None else segments, options.capacity
        deadline = self._deadlines.for_template(self.columns["files"], own.library if own else None)
        problem = Problem(template.rates, popularity, *sizes, deadline, template.per_contact, demand)
        if len(self.helpers):
            problem = with_helpers(problem, self.helpers, options.helper_capacity)
        if options.tastes:
            problem = replace(problem, popularity=self._tastes(problem, [np.random.default_rng(0)])[0])
        return problem

    def draw(self, cases: Cases) -> None:
        options, template, numbers = self._options, cases.template, cases.realizations
        if self.own and self.own.library.sizes is not None:
            cases.drawn["segments"] = np.broadcast_to(template.segments, (len(numbers), template.files))
        else:
            largest = options.max_segments or 1
            cases.drawn["segments"] = cases.streams("library").integers(numbers, largest, template.files)
        if classes := self._deadlines.classes:
            chosen = cases.streams("deadlines").integers(numbers, len(classes), template.files)
            cases.drawn["deadline"] = np.array(classes)[chosen - 1]
        if self.own:
            self.own.draw(cases)
        if options.tastes:
            cases.drawn["preferences"] = self._tastes(template, cases.streams("tastes").each(numbers))
        if options.capacity_spread:
            among, rngs = np.delete(np.arange(template.users), self.helpers), cases.streams("capacity").each(numbers)
            drawn = draw_capacities(template.capacity, among, options.capacity_spread, rngs)
            cases.drawn["capacity"] = cases.user_columns["own_capacity"] = drawn

    def _take_own(self, given: Settings, point: Settings, setup: BuildContext, contacts: ContactsPart) -> CustomLibrary:
        """Read the table at `library.path`, and add its description to this part's identity, columns and notes."""
        options, ids = self._options, None if contacts.source.user_ids is None else contacts.user_ids
        for name in ("zipf", "plateau"):
            if getattr(options, name) is not None:
                raise InputError(f"{name} describes a made-up library; with library.path, set {name}=null")
        if options.tastes and given.get("holdout"):
            raise InputError("tastes draws preferences, so library.holdout has no requests; give one of the two")
        replay = isinstance(section := point.get("requests"), dict) and section.get("replay") is True
        if options.tastes and replay:
            raise InputError("tastes draws preferences, but requests.replay serves the log's own; give one of the two")
        demand = without_helpers(np.array(options.demand or np.ones(contacts.users)), self.helpers)
        devices = Devices(demand, options.demand is not None, None if ids is None else ids.tolist())
        own = CustomLibrary(
            given,
            setup,
            devices,
            files=options.files,
            max_segments=options.max_segments,
            by_user=options.tastes is None,
            replay=replay,
            seed=check_integer("seed", point["seed"]),
        )
        segments = own.segments
        most = (options.max_segments or 1) if segments is None else int(segments.max())
        for values, its in ((self.identity, own.identity), (self.columns, own.columns)):
            values |= {"files": own.files, "max_segments": most} | {f"library.{key}": v for key, v in its.items()}
        self.bulk, self.inputs, self.notes, self.warnings = own.bulk, own.inputs, own.notes, own.warnings
        if segments is None and options.max_segments is None:
            self.notes += ("The library has no sizes, so each file is one segment; max_segments draws sizes.",)
        return own

    def _law(self) -> Floats:
        """Return the [file] popularity that all users share before tastes are drawn."""
        if self.own:
            return self.own.library.popularity
        files, exponent = self._options.files, self._options.zipf
        assert files is not None and exponent is not None
        return zipf(files, exponent, self._options.plateau or 0)

    def _tastes(self, template: Problem, rngs: Iterable[Generator]) -> Floats:
        return draw_tastes(self._law(), template.demand, self._options.tastes or 0, rngs)


def _for_each_user(name: str, what: str, values: object, users: int, check: Callable[[str, Any], Any]) -> list[Any]:
    if not isinstance(values, list) or len(values) != users:
        raise InputError(f"{name} must list {what} for each of the {users} users, got {values!r}")
    return [check(name, value) for value in values]
