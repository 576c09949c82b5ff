"""What the mobility models share: a limit on their size, and cutting a walk to the horizon."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mobicache.base.errors import TooLargeError

MAX_USERS = 100_000
MAX_LEGS = 5_000_000


def check_expected_size(limit: float, expected: float, what: str, users: int, horizon: float) -> None:
    if expected > limit:
        raise TooLargeError(
            f"users={users} over horizon={horizon:g} s would make about {expected:.1e} {what}, and the limit is "
            f"{limit:.0e}; use fewer users or a shorter horizon"
        )


def cut_to_horizon(walk: ArrayLike, horizon: float) -> NDArray[np.float64]:
    """The part of a walk of (t, x, y) from time 0 to `horizon`, as [point, (t, x, y)]."""
    points = np.asarray(walk, np.float64)
    t, x, y = points.T
    first, last = ((at, np.interp(at, t, x), np.interp(at, t, y)) for at in (0.0, horizon))
    return np.vstack([first, points[(t > 0) & (t < horizon)], last])
