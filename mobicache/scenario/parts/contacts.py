"""The part of a scenario that draws the contact rates, and any contacts for training and for replay."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mobicache.base.checks import check_integer, check_positive
from mobicache.base.errors import InputError
from mobicache.model.problem import MAX_COUNT, MAX_USERS, Problem
from mobicache.scenario.cases import OFFERS, Cases
from mobicache.scenario.part import BuildContext, Network, Part, Settings
from mobicache.scenario.parts.deadline_options import DeadlineOptions
from mobicache.scenario.sources.registry import source_type
from mobicache.store.rows import DAY

_LARGEST_DENSE_TEMPLATE = 500


class ContactsPart(Part):
    """Draws the contacts of each realization from the source that the config section `contacts` selects."""

    keys = ("contacts", "users", "deadline", "per_contact", "helper_positions", "helper_count")

    def __init__(self, point: Settings, setup: BuildContext) -> None:
        settings, self.deadlines = dict(point["contacts"]), DeadlineOptions.of(point, setup)
        model = self.model = str(settings.pop("model"))
        make_source, longest, speed = source_type(model), self.deadlines.longest, point.get("segments_per_second")
        is_implied = speed is not None and settings.get("segments_per_second") is None
        if speed is not None and getattr(make_source, "can_record", True):  # a user's model is no class, and can
            settings = _with_duration_rule(settings, check_positive("segments_per_second", speed))
        source = self.source = setup.once(
            ["contacts", model, settings, longest], lambda: make_source(settings, longest)
        )
        ids, users = source.user_ids, point["users"]
        if users is None and ids is None:
            raise InputError("users needs a value")
        users = len(ids) if users is None and ids is not None else users
        self.users = check_integer("users", users, minimum=1, maximum=MAX_USERS)
        if ids is not None and self.users != len(ids):
            raise InputError(
                f"users={self.users}, but contacts={model} has {len(ids)} users. "
                "Leave users out; contacts.users picks among a trace's."
            )
        source.check_size(self.users)
        self.user_ids = np.arange(self.users) if ids is None else ids
        self.per_contact = check_integer("per_contact", point["per_contact"], maximum=MAX_COUNT)
        own = {"contacts": model, "users": self.users, **self.deadlines.columns, "per_contact": self.per_contact}
        self.standing_rows: tuple[int, ...] | None = None  # None without helper_positions
        if point.get("helper_positions") is not None:
            own |= self._stand_helpers(point)
            source = self.source
        elif point.get("helper_count") is not None:
            raise InputError("helper_count adds helpers that stand still, so it needs helper_positions, such as grid")
        self.identity, self.columns = own | _prefixed(source.identity), own | _prefixed(source.columns)
        replay_speed = self.columns.get("contacts.segments_per_second")
        setup.network = Network(self.users, source.can_record, source.always_records, ids is not None, replay_speed)
        if is_implied:  # a second column that changes with the swept one would look like another swept key
            self.columns.pop("contacts.segments_per_second", None)
        self.replaces_model = source.always_records
        self.offers = OFFERS if source.can_record else frozenset()
        for name in ("batched", "test_days", "bulk", "inputs", "code", "facts", "unused", "notes", "warnings"):
            setattr(self, name, getattr(source, name))
        self.unused, self.notes = {**self.unused, **self.deadlines.unused}, self.notes + self.deadlines.notes

    def _stand_helpers(self, point: Settings) -> dict[str, Any]:
        """Give the source its standing helpers, count any added ones among the users, and return their columns."""
        from mobicache.scenario.sources.standing_helpers import StandingHelpers  # loads the compiler

        self.source.with_standing_helpers(StandingHelpers((), (), 0))  # a lack of positions is the first thing to say
        helpers = StandingHelpers.of(point, self.user_ids)
        self.source, self.standing_rows = self.source.with_standing_helpers(helpers), helpers.rows
        self.user_ids = helpers.all_ids(self.user_ids)
        self.users = check_integer("users + helper_count", len(self.user_ids), maximum=MAX_USERS)
        layout = point["helper_positions"]
        return {
            "helper_positions": layout if isinstance(layout, str) else np.array(layout, float).tolist(),
            "helper_count": None if point.get("helper_count") is None else helpers.added,
        }

    def shape(self, template: Problem) -> Problem:
        return Problem(_no_contacts(self.users), [1.0], 1, 0, self.deadlines.longest, self.per_contact)

    def draw(self, cases: Cases) -> None:
        numbers, streams = cases.realizations, cases.streams("contacts")
        if self.source.batched:
            rates: Any = self.source.draw_many(self.users, streams.each(numbers), len(numbers))
            contact_rate = rates.sum(axis=2)
        else:
            network = self.source.draw(self.users, streams.of(numbers.start), numbers.start)
            if (shape := np.shape(network.rates)) != (self.users, self.users):
                raise InputError(f"contacts={self.model} must give rates for {self.users} users, got shape {shape}")
            rates = [replace(cases.template, rates=network.rates).rates]
            contact_rate = rates[0].sum(axis=1)[None]
            cases.movements = partial(self.source.movements, network)
            if network.day is not None:
                cases.columns[DAY] = np.array([network.day])
            if network.speed is not None:
                cases.user_columns["speed"] = network.speed[None]
            if network.recording:
                cases.recording, cases.judge = network.recording, network.recording.service
                cases.offers |= network.recording.offers()
        cases.drawn["rates"] = rates
        cases.columns["network_contact_rate"] = contact_rate.sum(axis=1) / 2
        cases.user_columns["contact_rate"] = contact_rate


def _with_duration_rule(settings: Settings, speed: float) -> dict[str, Any]:
    """Return the section `contacts` with the replay rule that the top-level key `segments_per_second` implies."""
    if (rule := settings.get("rule")) not in (None, "starts", "duration"):  # "starts" is the default in the configs
        raise InputError(
            f"segments_per_second replays the real durations of contacts, so leave out contacts.rule={rule}"
        )
    if (other := settings.get("segments_per_second")) not in (None, speed):
        raise InputError(
            f"segments_per_second={speed:g} and contacts.segments_per_second={other} give a link two speeds; "
            "leave out the second"
        )
    return {**settings, "rule": "duration", "segments_per_second": speed}


def _prefixed(values: Settings) -> dict[str, Any]:
    return {f"contacts.{key}": value for key, value in values.items()}


def _no_contacts(users: int) -> Any:
    """Return a [user, user] matrix of zero rates, which is sparse if there are many users."""
    if users <= _LARGEST_DENSE_TEMPLATE:
        return np.zeros((users, users))
    from scipy.sparse import csr_array  # slow to import, and most workers never need it

    return csr_array((users, users))
