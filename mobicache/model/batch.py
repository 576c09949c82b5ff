"""Many small problems in a few arrays, so that a sweep pays Python's costs once for all of them."""

import copy
import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.model.arrays import Floats, Integers, as_numeric_array, check_counts, check_entries, check_shape
from mobicache.model.popularity import (
    check_probabilities,
    check_taste_size,
    mean_popularity,
    request_shares,
    rows_differ,
)
from mobicache.model.problem import MAX_COUNT, MAX_SEGMENTS, MAX_SLOTS, Problem


class ProblemBatch:
    """Many problems that share the settings of `template`, but have their own rates, file sizes and optional arrays.

    Args:
        template: gives every setting that is not listed below, such as the deadlines and the objective.
        rates: dense [realization, user, user].
        segments: [realization, file].
        preferences: [realization, user, file].
        capacity: [realization, user].
        demand: [realization, user].

    The attributes of these names, `popularity` [realization, file] and `has_tastes` [realization] always have those
    shapes. What the realizations share is a read-only view.
    """

    def __init__(
        self,
        template: Problem,
        rates: Any,
        segments: Any,
        preferences: Any = None,
        capacity: Any = None,
        demand: Any = None,
    ) -> None:
        rates, segments = as_numeric_array("rates", rates), as_numeric_array("segments", segments)
        if rates.ndim != 3:
            raise InputError(f"rates must be [realization, user, user], got shape {list(rates.shape)}")
        count, users, files = len(rates), template.users, template.files
        check_shape("rates", rates, (count, users, users), "realization and pair")
        check_shape("segments", segments, (count, files), "realization and file")
        self.template = template
        self.rates: Floats = np.array(rates, dtype=np.float64, order="C")
        self.rates.reshape(count, users * users)[:, :: users + 1] = 0.0
        check_entries("rates", self.rates, self.rates >= 0, "at least 0")
        self.segments: Integers = check_counts("segments", segments, minimum=1, maximum=MAX_SEGMENTS)
        self.capacity: Integers = np.broadcast_to(template.capacity, (count, users))
        self.demand: Floats = np.broadcast_to(template.demand, (count, users))
        self.preferences: Floats = np.broadcast_to(template.preferences, (count, users, files))
        self.popularity: Floats = np.broadcast_to(template.popularity, (count, files))
        self.has_tastes = np.full(count, template.has_tastes)
        self._own = {"rates", "segments"}  # not the template's
        if capacity is not None:
            self._set_capacity(capacity)
        if demand is not None:
            self.demand = request_shares(self._for_each_user("demand", demand))
            self._own.add("demand")
        if preferences is not None:
            self._set_preferences(preferences)
        if preferences is not None or (demand is not None and template.has_tastes):
            mean = mean_popularity(self.preferences, self.demand)
            self.popularity = np.where(self.has_tastes[:, None], mean, self.preferences[:, 0])
            self._own.add("popularity")

    def __len__(self) -> int:
        return len(self.rates)

    def __getitem__(self, realization: int) -> Problem:
        """Return the problem of one realization. It shares the batch's arrays."""
        row = operator.index(realization)
        problem = object.__new__(Problem)
        vars(problem).update(
            vars(self.template), **{name: getattr(self, name)[row] for name in self._own - {"preferences"}}
        )
        if "preferences" in self._own:
            vars(problem)["_tastes"] = self.preferences[row] if self.has_tastes[row] else None
        return problem

    def __iter__(self) -> Iterator[Problem]:
        return map(self.__getitem__, range(len(self)))

    def without_tastes(self) -> "ProblemBatch":
        """Return the batch in which every user of each problem has that problem's mean popularity."""
        plain = copy.copy(self)
        plain.template, plain._own = self.template.without_tastes(), self._own - {"preferences"}
        plain.preferences = np.broadcast_to(self.popularity[:, None], self.preferences.shape)
        plain.has_tastes = np.zeros_like(self.has_tastes)
        return plain

    def _for_each_user(self, name: str, value: object) -> Any:
        """Return `value` as an array [realization, user], or raise InputError if it has another shape."""
        return check_shape(
            name, as_numeric_array(name, value), (len(self), self.template.users), "realization and user"
        )

    def _set_capacity(self, value: object) -> None:
        """Validate and store a cache capacity for each realization and user."""
        self.capacity = check_counts("capacity", self._for_each_user("capacity", value), maximum=MAX_COUNT)
        self._own.add("capacity")
        for row in np.flatnonzero(self.capacity.sum(axis=1) > MAX_SLOTS).tolist():
            replace(self[row])  # refuses it, unless the library is too small to fill the caches

    def _set_preferences(self, value: object) -> None:
        """Validate and store a popularity for each realization and user."""
        check_taste_size(self.template.users, self.template.files)
        given = check_shape(
            "preferences", as_numeric_array("preferences", value), self.preferences.shape, "realization, user and file"
        )
        self.preferences = check_probabilities("preferences", given)
        self.has_tastes = rows_differ(self.preferences)
        self._own.add("preferences")
