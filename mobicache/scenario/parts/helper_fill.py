"""The part of a scenario (`helper_fill`) that lets helpers fetch the files that passing requesters ask for."""

import numpy as np

from mobicache.base.errors import InputError
from mobicache.model.problem import Problem
from mobicache.online.limits import fills_on_miss
from mobicache.scenario.cases import Cases
from mobicache.scenario.part import BuildContext, Part, Settings
from mobicache.scenario.parts.library import LibraryPart


class HelperFillPart(Part):
    """Tells the simulator which devices fetch over a backhaul. It draws nothing."""

    keys = ("helper_fill",)
    batched = True

    @classmethod
    def is_wanted(cls, point: Settings) -> bool:
        return point.get("helper_fill") is not None

    def __init__(self, point: Settings, setup: BuildContext) -> None:
        self._value, library = point["helper_fill"], setup.optional_part(LibraryPart)
        self.identity = self.columns = {"helper_fill": self._value}
        # In a user's own scenario, the helpers are the devices that request nothing.
        self._helpers = None if library is None else np.isin(np.arange(setup.network.users), library.helpers)
        if self._helpers is not None and not self._helpers.any():
            self.unused = {"helper_fill": "there are no helpers"}

    def filled_devices(self, problem: Problem) -> np.ndarray:
        """Return a mask [user] of the devices that fetch on a miss."""
        return fills_on_miss(problem, self._value, self._helpers)

    def check(self, template: Problem, is_simulated: bool) -> None:
        self.filled_devices(template)
        if self._value == "miss" and not is_simulated:
            raise InputError(
                "helper_fill=miss can be honoured only where requests are served one by one; set requests.rate, such "
                "as requests.rate=0.001"
            )

    def draw(self, cases: Cases) -> None:
        cases.link_limits = cases.link_limits | {"helper_fill": self._value, "helpers": self._helpers}
