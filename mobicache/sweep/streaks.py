"""Tell when a strategy fails so steadily on a scenario that trying it further only wastes time."""

from collections import Counter
from collections.abc import Iterable

from mobicache.store.manifest import Failure
from mobicache.store.shards import Coverage
from mobicache.sweep.job import FAILURES_IN_A_ROW, WorkerDiedError

# A failure that costs a wait or a worker counts as several.
_WEIGHTS = {TimeoutError.__name__: 5, WorkerDiedError.__name__: 10}
_MORE_IF_IT_HAS_WORKED = 10
_SCENARIOS_ON_TRUST = 3


class FailureCounter:
    def __init__(self, stored: Coverage) -> None:
        # What fails below the last stored row has failed before, and says nothing of the rest.
        self._stored_until = {key: spans[-1][1] for key, spans in stored.items() if spans}
        self._worked = set(self._stored_until)
        self._worked_anywhere = {setting for _, setting in self._worked}
        self._streak: Counter[tuple[str, str]] = Counter()
        self._everywhere: Counter[str] = Counter()

    def has_worked(self, setting: str) -> bool:
        return setting in self._worked_anywhere

    def hopeless(self, scenario: str, worked: set[str], failures: Iterable[Failure]) -> dict[str, Failure]:
        """Take in a batch. Returns the settings to give up on this scenario, each with its last failure."""
        for setting in worked:
            self._worked.add((scenario, setting))
            self._streak.pop((scenario, setting), None)
        self._worked_anywhere |= worked
        found = {}
        for failure in failures:
            weight = _WEIGHTS.get(failure.error.partition(":")[0], 1)
            for setting in failure.strategies:
                key = scenario, setting
                if setting not in worked and failure.realization >= self._stored_until.get(key, 0):
                    self._streak[key] += weight
                    self._everywhere[setting] += weight
                    if self._streak[key] >= self._longest(key):
                        found[setting] = failure
        return found

    def _longest(self, key: tuple[str, str]) -> int:
        if key in self._worked:
            return _MORE_IF_IT_HAS_WORKED * FAILURES_IN_A_ROW
        elsewhere = self._everywhere[key[1]] - self._streak[key]
        is_broken = not self.has_worked(key[1]) and elsewhere >= _SCENARIOS_ON_TRUST * FAILURES_IN_A_ROW
        return 1 if is_broken else FAILURES_IN_A_ROW
