"""The interface of a contact source, and how a source with a trace estimates rates and replays contacts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.base.checks import build_options, option_names
from mobicache.base.errors import InputError
from mobicache.contacts.estimators import estimate_rates, estimators
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.trace import Trace
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.model.arrays import Floats
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.versions import code_version
from mobicache.scenario.cases import Recording
from mobicache.scenario.part import DrawFunction, DrawMetadata, Settings

if TYPE_CHECKING:  # it loads the compiler
    from mobicache.scenario.sources.standing_helpers import StandingHelpers


@dataclass(frozen=True)
class DrawnContacts:
    """The contact rates of one realization.

    If it has a recording too, placements are scored by replay, not by the model.
    """

    rates: Any  # [user, user]
    recording: Recording | None = None
    speed: Floats | None = None  # [user]
    day: int | None = None  # the test day, where realizations take turns over days
    movements: Movements | None = None


class ContactSource(DrawMetadata, ABC):
    """The base class of contact models.

    A source validates the config section `contacts` and draws each realization's rates.

    Its constructor takes that section and the longest deadline. The keys of its `columns` and `identity` lack the
    prefix `contacts.`.
    """

    user_ids: NDArray[Any] | None = None  # where the input fixes the users
    places: tuple[int | str, ...] = ()  # the ids of users that are places
    can_record = False  # whether its contacts may have times
    always_records = False  # whether that is known before a draw

    @abstractmethod
    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts: ...

    def draw_many(self, users: int, rngs: Iterable[Generator], count: int) -> Floats:
        """Return [realization, user, user] rates.

        Only a `batched` source, whose dense rates depend on `rng` alone, can.
        """
        return np.stack([self.draw(users, rng, 0).rates for rng in rngs])

    def with_standing_helpers(self, helpers: "StandingHelpers") -> "ContactSource":
        """Return a copy of this source in which `helpers` stand still. Raise InputError if it has no positions."""
        raise InputError(
            "helper_positions needs users with positions, and these contacts have none. Use contacts=waypoint, "
            "contacts=slaw, or contacts=trace with a file of positions"
        )

    def movements(self, drawn: DrawnContacts) -> Movements | None:
        """Return the positions from which the contacts of one draw follow, or None if there are none."""
        return drawn.movements

    def outdates_old_rows(self, origin: Settings, of_users_code: bool) -> bool:
        """Return whether rows of this identity that were stored before manifests had `facts` may differ from today's.

        Args:
            origin: the `contacts` section that those rows were stored with.
            of_users_code: whether some of the rows are of a user's own strategy or policy.
        """
        return False

    def check_size(self, users: int) -> None:
        """Raise an error if this source cannot draw contacts for so many users."""


@dataclass(frozen=True)
class ScoringOptions:
    estimator: str = "count"
    rule: str = "starts"
    segments_per_second: float | None = None


SCORING_KEYS = option_names(ScoringOptions)
_INPUT_REVISION = 2  # in revision 1, a user's estimator got the whole trace; built-in ones never read the test part


class TraceScoring:
    """The estimator that turns a trace's training windows into rates, and the rule that replays its test windows."""

    def __init__(self, settings: Settings, deadline: float) -> None:
        options = build_options(ScoringOptions, settings)
        self.deadline = deadline
        self.rule = ContactRule(options.rule, options.segments_per_second)
        self._estimator = estimators.get(options.estimator)
        self.code = (DrawFunction(self._estimator, "contacts.estimator", "contacts.estimator_checksum"),)
        version = code_version(self._estimator)
        self.columns = asdict(options) | {
            "segments_per_second": self.rule.segments_per_second,
            "estimator_checksum": version if is_built_in(self._estimator) else f"{version} revision {_INPUT_REVISION}",
        }

    def network(self, trace: Trace, train: Any, test: Any, movements: Movements | None = None) -> DrawnContacts:
        """Estimate the rates from the windows `train`, and return them with a recording of the windows `test`."""
        rates = estimate_rates(trace, train, self._estimator, deadline=self.deadline, allow_empty=True)
        return DrawnContacts(rates, Recording(trace, train, test, self.rule), movements=movements)

    def check_test_length(self, what: str, seconds: float) -> None:
        """Raise InputError if the test period `what`, which lasts `seconds`, is shorter than the deadline."""
        if seconds < self.deadline:
            raise InputError(f"{what} lasts {seconds:g} s, which is less than the deadline of {self.deadline:g} s")
