"""The limits on what devices send, gathered in one record that the simulator reads."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_flag
from mobicache.base.errors import InputError
from mobicache.model.arrays import Floats, check_shape
from mobicache.model.problem import Problem


@dataclass(frozen=True, eq=False)
class LinkLimits:
    """The limits of each device in a simulation. Every attribute is an array [user].

    Attributes:
        willingness: The chance that the device gives segments in a contact.
        upload_budget: The most whole segments that the device sends in one period. It is infinite without a limit.
        upload_period: The length P of the periods [nP, (n + 1)P) in seconds.
        shared_link: Whether the requests that the device serves in one contact share what that contact carries.
        one_at_a_time: Whether the device sends or receives only one segment at a time.
        fills_on_miss: Whether the device is a helper that fetches over a backhaul what passing requesters ask for.
    """

    willingness: Floats
    upload_budget: Floats
    upload_period: Floats
    shared_link: NDArray[np.bool_]
    one_at_a_time: NDArray[np.bool_]
    fills_on_miss: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        problem: Problem,
        shared_link: object = False,
        one_at_a_time: object = False,
        helper_fill: object = None,
        helpers: NDArray[np.bool_] | None = None,
    ) -> "LinkLimits":
        """Return the problem's limits together with the two flags, each of which is one value or [user].

        The last two arguments are those of `fills_on_miss`.

        >>> problem = Problem(np.zeros((2, 2)), [1.0], 1, 1, deadline=60, upload_budget=[2.5, 9], upload_period=100)
        >>> limits = LinkLimits.of(problem, shared_link=True)
        >>> limits.upload_budget.tolist(), limits.shared_link.tolist()
        ([2.0, 9.0], [True, True])
        """
        users = problem.users
        budget, period = (
            np.inf if value is None else value for value in (problem.upload_budget, problem.upload_period)
        )
        return cls(
            np.full(users, problem.willingness),
            np.floor(np.full(users, budget)),
            np.full(users, period),
            _flags("shared_link", shared_link, users),
            _flags("one_at_a_time", one_at_a_time, users),
            fills_on_miss(problem, helper_fill, helpers),
        )


def fills_on_miss(problem: Problem, helper_fill: object, helpers: NDArray[np.bool_] | None) -> NDArray[np.bool_]:
    """Return a mask [user] of the helpers that have a cache, if `helper_fill` is "miss"; and else an empty mask.

    `helpers` is a mask [user]. If it is None, the helpers are the users whose demand is 0.
    """
    if helper_fill is not None and (not isinstance(helper_fill, str) or helper_fill not in ("miss", "none")):
        raise InputError(f"helper_fill must be miss or none, got {helper_fill!r}")
    return (problem.demand == 0 if helpers is None else helpers) & (problem.capacity > 0) & (helper_fill == "miss")


def _flags(name: str, value: object, users: int) -> NDArray[np.bool_]:
    """Return one flag for each user, from one flag or a list of them. In a list, 0 and 1 are flags too."""
    if isinstance(value, str) or not np.iterable(value):
        return np.full(users, check_flag(name, bool(value) if isinstance(value, np.bool_) else value))
    given = check_shape(name, np.array(list(value), object), (users,), "user")
    for user, flag in enumerate(given):
        if not isinstance(flag, int | float | np.bool_ | np.number) or flag not in (0, 1):
            raise InputError(f"{name}[{user}] must be true or false, got {flag!r}")
    return given.astype(bool)
