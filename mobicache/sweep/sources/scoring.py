"""How a trace becomes rates, and how it is replayed."""

from dataclasses import asdict, dataclass
from typing import Any

from mobicache.base.checks import build_options, option_names
from mobicache.base.errors import InputError
from mobicache.contacts.estimators import estimate_rates, estimators
from mobicache.contacts.trace import Trace
from mobicache.evaluation.contact_rules import ContactRule
from mobicache.model.arrays import Floats
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.versions import code_version
from mobicache.sweep.described import DrawFunction, Settings
from mobicache.sweep.sources.recording import Recording
from mobicache.sweep.sources.source import DrawnContacts


@dataclass(frozen=True)
class ScoringOptions:
    estimator: str = "count"
    rule: str = "starts"
    segments_per_second: float | None = None


SCORING_KEYS = option_names(ScoringOptions)
_INPUT_REVISION = 2  # of what a user's estimator is given. At the first it got the whole trace; ours never read that.


class TraceScoring:
    def __init__(self, settings: Settings, deadline: float) -> None:
        options = build_options(ScoringOptions, settings)
        self.deadline = deadline
        self.rule = ContactRule(options.rule, options.segments_per_second)
        self._estimator = estimators.get(options.estimator)
        self.code = (DrawFunction(self._estimator, "contacts.estimator", "contacts.estimator_checksum"),)
        version = code_version(self._estimator)
        self.columns = asdict(options) | {
            "segments_per_second": self.rule.segments_per_second,
            "estimator_checksum": version if is_built_in(self._estimator) else f"{version} revision {_INPUT_REVISION}",
        }

    def network(self, trace: Trace, train: Any, test: Any, speed: Floats | None = None) -> DrawnContacts:
        rates = estimate_rates(trace, train, self._estimator, deadline=self.deadline, allow_empty=True)
        return DrawnContacts(rates, Recording(trace, train, test, self.rule, self.deadline), speed)

    def check_test_length(self, what: str, seconds: float) -> None:
        if seconds < self.deadline:
            raise InputError(f"{what} lasts {seconds:g} s, which is less than the deadline of {self.deadline:g} s")
