"""The scenarios, the baselines and the seeds of `mobicache benchmark`.

Published rankings name `VERSION`. Raise it whenever anything here changes a draw, a score or a baseline.
"""

from dataclasses import dataclass
from typing import Any

VERSION = 1
REALIZATIONS = 20
TIMEOUT_SECONDS = 30  # for one method on one realization
# A scenario's seed is one of these plus its position in `SCENARIOS`, so no two scenarios or phases share a draw.
REPORTING_SEED, TUNING_SEED = 1000, 2000

# The built-in methods that every benchmark runs, with their options. The options were chosen on the tuning seeds.
BASELINES: dict[str, dict[str, Any]] = {
    "greedy": {},
    "refined": {},
    "recorded": {},
    "balanced": {},
    "independent": {},
    "square_root": {},
    "random": {},
    "popular": {},
    "selfish": {},
    "marginal": {"half_life": 5000},
    "periodic": {"period": 7500},
    "lfu": {},
    "lru": {},
    "hindsight": {},
    "upper_bound": {"effort": 0.008},  # at its full effort, the bound would take ten times as long as all the rest
}


@dataclass(frozen=True)
class SuiteScenario:
    """One scenario of the benchmark.

    Attributes:
        keys: The config keys that define the scenario, as they are typed after `mobicache run`.
        has_bound: Whether the upper bound of the Poisson model holds for the placements in this scenario.
        dataset: The real trace that the scenario needs. Such a scenario is not in the core, and so not in the score.
    """

    name: str
    description: str
    keys: str
    has_bound: bool = False
    dataset: str | None = None


def _poisson(name: str, description: str, keys: str, *, has_bound: bool = True) -> SuiteScenario:
    return SuiteScenario(name, description, f"scenario=poisson_network requests.rate=0.005 {keys}", has_bound)


def _walk(name: str, description: str, keys: str) -> SuiteScenario:
    return SuiteScenario(name, description, f"users=20 zipf=0.8 requests.rate=0.01 contacts.horizon=16000 {keys}")


def _real(dataset: str, description: str, deadline: int, rate: float) -> SuiteScenario:
    keys = f"contacts=trace contacts.dataset={dataset} zipf=0.8 deadline={deadline} requests.rate={rate}"
    return SuiteScenario(dataset, description, keys, dataset=dataset)


SCENARIOS = (
    _poisson("dense", "20 users who all meet often", "scenario.rate=0.004 scenario.files=200"),
    _poisson(
        "sparse",
        "30 users, of whom one pair in ten ever meets",
        "scenario.users=30 scenario.linked=0.1 scenario.rate=0.008",
    ),
    _poisson(
        "clustered",
        "24 users in four groups that seldom mix",
        "scenario.users=24 scenario.groups=4 scenario.rate=0.01",
    ),
    _poisson("tastes", "Each user has its own favourite files", "scenario.tastes=0.5 scenario.files=200"),
    _poisson("deadlines", "Each file has a deadline of 20, 120 or 720 s", "scenario.deadlines=[20,120,720]"),
    _poisson("drift", "The popularity of the files changes over time", "requests.drift=2e-5", has_bound=False),
    _poisson(
        "uploads",
        "Each device sends at most 2 segments in 1000 s",
        "scenario.rate=0.004 scenario.upload_budget=2 scenario.upload_period=1000 scenario.request_rate=0.005",
        has_bound=False,
    ),
    _walk("waypoint", "Random waypoint walks; rates are counted on the first half", "contacts=waypoint"),
    _walk(
        "slaw",
        "Self-similar walks between places, with long pauses",
        "contacts=slaw contacts.waypoints=500 deadline=600",
    ),
    _walk(
        "durations",
        "Large files, and contacts that carry more the longer they last",
        "contacts=waypoint max_segments=8 capacity=16 segments_per_second=0.1",
    ),
    _walk(
        "helpers",
        "Four helpers with large caches stand among users with small ones",
        "contacts=waypoint capacity=4 helper_count=4 helper_positions=grid helper_capacity=30 helper_fill=miss",
    ),
    SuiteScenario(
        "later_days",
        "An office with bursts of contacts; three days train, two later days test",
        "scenario=office_days requests.rate=0.001",
    ),
    _real("infocom", "The INFOCOM 2006 conference, 78 people", 120, 0.002),
    _real("cambridge", "Students in Cambridge, 36 people", 600, 0.002),
    _real("workplace", "An office, 92 people", 3600, 0.0004),
    _real("hospital", "A hospital ward, 75 people", 600, 0.001),
)
