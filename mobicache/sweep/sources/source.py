"""What every contact model gives a sweep."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.model.arrays import Floats
from mobicache.sweep.described import DrawMetadata, Settings
from mobicache.sweep.sources.recording import Recording


@dataclass(frozen=True)
class DrawnContacts:
    """One realization's contacts. With a recording, placements are scored on it rather than by the model."""

    rates: Any  # [user, user]
    recording: Recording | None = None
    speed: Floats | None = None  # [user]
    day: int | None = None  # the test day, where realizations take turns over days


class ContactSource(DrawMetadata, ABC):
    """Built from the `contacts` section, which it validates, and the scenario's deadline.

    Its `columns` and `identity` have keys without `contacts.`.
    """

    user_ids: NDArray[Any] | None = None  # where the input fixes the users
    places: tuple[int | str, ...] = ()  # the ids of users that are places
    can_record = False

    @abstractmethod
    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts: ...

    def draw_many(self, users: int, rngs: Iterable[Generator], count: int) -> Floats:
        """[realization, user, user] for a `batched` source: one with dense rates that depend on `rng` alone."""
        return np.stack([self.draw(users, rng, 0).rates for rng in rngs])

    def outdates_old_rows(self, origin: Settings, of_users_code: bool) -> bool:
        """Return whether rows of this identity that were stored before manifests had `facts` may differ from today's.

        Args:
            origin: the `contacts` section that those rows were stored with.
            of_users_code: whether some of the rows are of a user's own strategy or policy.
        """
        return False

    def check_size(self, users: int) -> None:
        """Refuse a number of users that cannot be drawn."""
