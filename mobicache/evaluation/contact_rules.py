"""The rules that decide which requests a recorded contact can serve, and with how many segments."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mobicache.base.checks import check_positive, set_frozen_fields
from mobicache.base.errors import InputError, unknown_name_error
from mobicache.model.problem import Problem

RULES = ("starts", "ongoing", "duration")

Times = NDArray[np.float64]


@dataclass(frozen=True)
class ContactRule:
    """A rule that turns each contact into transfers. A transfer serves the requests made in one interval of time.

    For a request at t with deadline T:

    - `starts`: one transfer of B segments if the contact starts in (t, t + T];
    - `ongoing`: also if it is under way at t;
    - `duration`: one transfer of one segment for each whole 1 / `segments_per_second` of it inside [t, t + T].
    """

    name: str = "starts"
    segments_per_second: float | None = None

    def __post_init__(self) -> None:
        if self.name not in RULES:
            raise unknown_name_error("replay rule", self.name, RULES)
        if self.name == "duration":
            if self.segments_per_second is None:
                raise InputError("the rule 'duration' needs segments_per_second: the link rate over the segment size")
            set_frozen_fields(self, segments_per_second=check_positive("segments_per_second", self.segments_per_second))
        elif self.segments_per_second is not None:
            raise InputError(f"segments_per_second belongs to the rule 'duration', but the rule is {self.name!r}")

    @classmethod
    def of(cls, problem: Problem, name: str | None = None, segments_per_second: float | None = None) -> "ContactRule":
        """Return the rule by which a trace serves `problem`, and fill in from the problem what is not given.

        The default rule is `duration` if the problem has a link speed, and `starts` otherwise.
        """
        if name is None:
            name = "starts" if problem.segments_per_second is None else "duration"
        if name == "duration" and segments_per_second is None:
            segments_per_second = problem.segments_per_second
        rule = cls(name, segments_per_second)
        rule.check_fits(problem)
        return rule

    def check_fits(self, problem: Problem) -> None:
        """Raise InputError if the problem has a link speed, which this rule would ignore."""
        if problem.segments_per_second is not None and self.name != "duration":
            raise InputError(
                f"the rule {self.name!r} gives every contact per_contact segments, but the problem has "
                "segments_per_second; use the rule 'duration', or a problem without a link speed"
            )

    def last_request(self, start: Times, end: Times) -> Times:
        """Return, for each contact, a time such that the contact serves no request made at that time or later."""
        return start if self.name == "starts" else end

    def transfers(self, start: Times, end: Times, deadline: float, depth: int) -> tuple[NDArray[np.intp], Times, Times]:
        """Split contacts into transfers, at most `depth` for each contact.

        Return three arrays with one value for each transfer: the index of its contact, and the two ends of the interval
        [opens, closes) of request times that it serves.
        """
        if self.segments_per_second is None:
            return np.arange(len(start)), start - deadline, self.last_request(start, end)
        # The allowance keeps 0.29 * 100 = 28.999999999999996 from losing a segment.
        whole = np.minimum(end - start, deadline) * self.segments_per_second * (1 + 1e-12)
        counts = np.minimum(whole, depth).astype(np.intp)
        contact = np.repeat(np.arange(len(start)), counts)
        ordinal = np.arange(1, len(contact) + 1) - (np.cumsum(counts) - counts)[contact]
        needed = ordinal / self.segments_per_second
        # A request with exactly the time needed is served, which shows where a window holds a single request.
        return contact, start[contact] - (deadline - needed), np.nextafter(end[contact] - needed, np.inf)
