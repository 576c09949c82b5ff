"""`part=2/8`: one share of a sweep, for job arrays."""

import re
from dataclasses import dataclass
from typing import Self

from mobicache.base.errors import InputError


@dataclass(frozen=True)
class Partition:
    number: int = 1
    parts: int = 1

    @classmethod
    def parse(cls, text: object) -> Self:
        if text is None:
            return cls()
        match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", str(text))
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise InputError(f"part must be K/N with K from 1 to N, such as part=2/8, got {text!r}")
        return cls(int(match[1]), int(match[2]))

    def of(self, point: int, realizations: int, whole_points: bool) -> range:
        """Its realizations of the sweep's `point`th scenario. Shares take turns, so that all get about as much.

        >>> [Partition(number, 3).of(0, 10, whole_points=False) for number in (1, 2, 3)]
        [range(0, 3), range(3, 6), range(6, 10)]
        """
        turn = (self.number - 1 - point) % self.parts
        if whole_points:
            return range(0 if turn else realizations)
        return range(realizations * turn // self.parts, realizations * (turn + 1) // self.parts)
