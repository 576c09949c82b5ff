"""Many small problems in two arrays, so that a sweep pays Python's costs once for all of them."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.model.arrays import Floats, Integers, counts, numeric, require, shaped
from mobicache.model.problem import MAX_SEGMENTS, Problem


class ProblemBatch:
    """Problems that differ from `template` only in their rates and their files' sizes.

    Args:
        template: gives the popularity, capacity, deadline, per_contact and demand of all.
        rates: dense [realization, user, user].
        segments: [realization, file].
    """

    def __init__(self, template: Problem, rates: Any, segments: Any) -> None:
        rates, segments = numeric("rates", rates), numeric("segments", segments)
        if rates.ndim != 3:
            raise InputError(f"rates must be [realization, user, user], got shape {list(rates.shape)}")
        count, users = len(rates), template.users
        shaped("rates", rates, (count, users, users), "realization and pair")
        shaped("segments", segments, (count, template.files), "realization and file")
        self.template = template
        self.rates: Floats = np.array(rates, dtype=np.float64, order="C")
        self.rates.reshape(count, users * users)[:, :: users + 1] = 0.0
        require("rates", self.rates, self.rates >= 0, "at least 0")
        self.segments: Integers = counts("segments", segments, minimum=1, maximum=MAX_SEGMENTS)

    def __len__(self) -> int:
        return len(self.rates)

    def __getitem__(self, realization: int) -> Problem:
        row = operator.index(realization)
        problem = object.__new__(Problem)
        vars(problem).update(vars(self.template), rates=self.rates[row], segments=self.segments[row])
        return problem

    def __iter__(self) -> Iterator[Problem]:
        return map(self.__getitem__, range(len(self)))
