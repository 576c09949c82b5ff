"""Draw an independent Gamma-distributed contact rate for each pair of users (`contacts=gamma`)."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass

import numpy as np
from numpy.random import Generator

from mobicache.base.checks import build_options, check_keys, check_positive, option_names, set_frozen_fields
from mobicache.base.errors import TooLargeError
from mobicache.model.arrays import Floats
from mobicache.scenario.part import Settings
from mobicache.scenario.sources.source import ContactSource, DrawnContacts

MAX_USERS = 5000


@dataclass(frozen=True)
class GammaOptions:
    """The parameters of the Gamma distribution.

    If `mean_rate` is set, it is the mean, and the variance stays shape × scale².
    """

    shape: float
    scale: float
    mean_rate: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        set_frozen_fields(
            self, **{name: check_positive(f"contacts.{name}", value, maximum=1e15) for name, value in given.items()}
        )

    def law(self) -> tuple[float, float]:
        """Return the shape and the scale to draw with, after `mean_rate` is applied."""
        if self.mean_rate is None:
            return self.shape, self.scale
        variance = self.shape * self.scale**2
        return self.mean_rate**2 / check_positive("the variance of the rates", variance), variance / self.mean_rate


class GammaSource(ContactSource):
    """Independent Gamma-distributed rates for the pairs."""

    batched = True

    def __init__(self, settings: Settings, deadline: float) -> None:
        check_keys(settings, option_names(GammaOptions), "contacts.")
        options = build_options(GammaOptions, settings, "contacts.")
        self._shape, self._scale = options.law()
        self.columns = self.identity = asdict(options)

    def check_size(self, users: int) -> None:
        if users > MAX_USERS:
            raise TooLargeError(
                f"contacts=gamma takes at most {MAX_USERS:,} users, got {users:,}; for more, use contacts=matrix"
            )

    def draw(self, users: int, rng: Generator, realization: int) -> DrawnContacts:
        return DrawnContacts(self.draw_many(users, [rng], 1)[0])

    def draw_many(self, users: int, rngs: Iterable[Generator], count: int) -> Floats:
        """Return [realization, user, user] symmetric rates.

        Pairs are drawn in the order of their higher user index, so adding users changes no rate among the earlier ones.
        """
        later, earlier = np.tril_indices(users, -1)
        draws = np.zeros((count, 1 + len(later)))  # column 0 is the diagonal's zero
        for row, rng in zip(draws[:, 1:], rngs, strict=True):
            rng.standard_gamma(self._shape, out=row)
        draws *= self._scale
        column = np.zeros((users, users), np.intp)
        column[later, earlier] = column[earlier, later] = np.arange(1, len(later) + 1)
        return draws.take(column, axis=1)
