"""What every contact model gives a sweep."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.random import Generator
from numpy.typing import NDArray

from mobicache.model.arrays import Floats

if TYPE_CHECKING:
    from mobicache.sweep.sources.recording import Recording

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Network:
    """One realization's contacts. With a recording, placements are scored on it rather than by the model."""

    rates: Any  # [user, user]
    recording: "Recording | None" = None
    speed: Floats | None = None  # [user]


class Source(ABC):
    """Built from the `contacts` section, which it validates, and the scenario's deadline."""

    columns: dict[str, Any]  # stored with every row, as contacts.<key>
    identity: dict[str, Any]  # all that decides the draws
    user_ids: NDArray[Any] | None = None  # where the input fixes the users
    can_record = False
    bulk: object = None  # large data, sent to the workers once
    inputs: Mapping[str, str] = {}  # file: checksum
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def draw(self, users: int, rng: Generator) -> Network: ...

    def check_size(self, users: int) -> None:  # noqa: B027 - most have no limit
        """Refuse a number of users that cannot be drawn."""
