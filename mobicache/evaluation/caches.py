"""A placement as each user's list of cached files, for kernels that go through one requester at a time."""

from typing import NamedTuple

import numpy as np

from mobicache.model.arrays import Integers
from mobicache.model.problem import Placement


class CacheLists(NamedTuple):
    """User j caches `held[slot]` segments of `files[slot]` for the slots `offsets[j]:offsets[j + 1]`."""

    offsets: Integers
    files: Integers
    held: Integers

    @classmethod
    def of(cls, placement: Placement) -> "CacheLists":
        holders, files = np.divmod(np.flatnonzero(placement), placement.shape[1])
        return cls(np.searchsorted(holders, np.arange(len(placement) + 1)), files, placement[holders, files])
