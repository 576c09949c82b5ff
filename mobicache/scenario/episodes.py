"""Turn each realization of a scenario into one simulation (an episode) in which agents are trained or tested."""

from mobicache.base.errors import InputError
from mobicache.online.episodes import Episodes
from mobicache.online.workload import Workload
from mobicache.scenario.parts.library import LibraryPart
from mobicache.scenario.parts.requests import EXAMPLE, SERVING
from mobicache.scenario.scenario import Scenario


class ScenarioEpisodes(Episodes):
    """The episodes of a scenario. Test episode r has the requests and contacts of realization r of a sweep."""

    def __init__(self, scenario: Scenario) -> None:
        if SERVING not in scenario.listed("offers"):
            raise InputError(f"agents act as requests are served; set a rate, such as {EXAMPLE}")
        scenario.check_scoring()
        self._scenario, self.largest_file = scenario, int(scenario.template().segments.max())

    def draw(self, number: int) -> Workload:
        return self._scenario.draw(range(number, number + 1)).offers[SERVING]().workload

    def training_draw(self, number: int) -> int:
        """Return a realization that tests on the first test day, so that no day of its warm-up is ever a test day."""
        for part in self._scenario.parts:
            if isinstance(part, LibraryPart) and part.own and part.own.holdout and not part.own.audience.tally.is_split:
                raise InputError(
                    "each realization holds out other requests of the log, so the phase 'train' would see those that "
                    "the phase 'test' scores; set library.split=latest"
                )
        return super().training_draw(number) * max(self._scenario.test_days, 1)
