"""List the paper's claim about each of its figures, and give a verdict on whether the results support it."""

from collections.abc import Callable
from dataclasses import dataclass

from mobicache.report.criteria import (
    ClaimOutcome,
    Evidence,
    Finding,
    covers,
    dp_grows_exponentially,
    greedy_is_far_faster,
    leads,
    leads_by,
    levels_off,
    linear,
    model_fits,
    near_optimum,
    rises,
    u_shaped,
)
from mobicache.report.labels import format_plain
from mobicache.report.plot_spec import PlotSpec
from mobicache.report.results import Results
from mobicache.store.rows import Parameters

HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"
INCONCLUSIVE, NOT_TESTED, PARTLY_TESTED = "inconclusive", "not tested", "not tested in full"
NOT_RUN = "not run for lack of data"

_NOT_IN_THE_PAPER = ("objective", "segments_per_second", "willingness", "upload_budget", "shared_link", "one_at_a_time")
_SOURCE_KEYS = ("contacts", "contacts.dataset")
_GAMMA: Parameters = {"contacts": "gamma", "deadline": 120, "max_segments": 3, "per_contact": 1}
_FIFTEEN: Parameters = _GAMMA | {"users": 15, "files": 100, "capacity": 8}
_WAYPOINT: Parameters = {"contacts": "waypoint", "users": 20, "contacts.side": 300, "contacts.radio_range": 30}
_TRACE: Parameters = {"contacts": "trace", "files": 500, "max_segments": 5, "capacity": 10}


@dataclass(frozen=True)
class Claim:
    """The paper's claim about one figure, with the experiment, the setting and the function that tests it."""

    experiment: str
    text: str
    axes: PlotSpec
    setting: Parameters  # as far as the paper states it
    test: Callable[[Evidence], list[Finding]]

    def findings(self, results: Results) -> list[Finding]:
        """Test the claim, and return a finding for each of its statements.

        If the run used other contacts than the paper, the only finding says that the claim was not tested.
        """
        for key, used in self.departures(results).items():
            if key in _SOURCE_KEYS:
                statement = f"The run has {key}={self.setting[key]}"
                return [Finding(statement, f"it has {used}", ClaimOutcome.NOT_TESTED, is_scope=True)]
        return self.test(Evidence(results, self.axes))

    def departures(self, results: Results) -> dict[str, str]:
        """Return the keys whose values in the run differ from the paper's setting, with the run's values as text."""
        scenarios = [results.manifest.scenarios[scenario] for scenario in results.means["scenario"].unique()]
        paper = dict.fromkeys(_NOT_IN_THE_PAPER) | self.setting
        used = {key: dict.fromkeys(scenario.get(key) for scenario in scenarios) for key in paper}
        return {
            key: ", ".join(format_plain(value) or "none" for value in values)
            for key, values in used.items()
            if list(values) != [paper[key]]
        }


def _leads_both(evidence: Evidence) -> list[Finding]:
    return [leads(evidence, "random"), leads(evidence, "popular")]


def _margins(evidence: Evidence, random: float, popular: float) -> list[Finding]:
    return [
        leads(evidence, "random"),
        leads_by(evidence, "random", random),
        leads(evidence, "popular"),
        leads_by(evidence, "popular", popular),
        covers(evidence, "zipf", "Zipf exponents"),
    ]


CLAIMS = {
    3: Claim(
        "users",
        "Greedy is close to optimal and above both baselines, whatever the Zipf exponent.",
        PlotSpec(x="users"),
        _GAMMA | {"files": 20, "capacity": 3},
        lambda e: [
            near_optimum(e, "greedy", 0.97),
            *_leads_both(e),
            covers(e, "zipf", "Zipf exponents"),
            covers(e, "users", "numbers of users"),
        ],
    ),
    4: Claim(
        "capacity",
        "Greedy is close to optimal and above both baselines at every capacity; popular does well at the smallest.",
        PlotSpec(x="capacity"),
        _GAMMA | {"users": 5, "files": 20, "per_contact": 2},
        lambda e: [
            near_optimum(e, "greedy", 0.97),
            *_leads_both(e),
            near_optimum(e, "popular", 0.9, at_capacity=1),
            covers(e, "capacity", "capacities"),
        ],
    ),
    5: Claim(
        "runtime",
        "The time of dp grows exponentially with the users; that of greedy is far below it.",
        PlotSpec(x="users", y="seconds"),
        _GAMMA | {"files": 20, "capacity": 3, "zipf": 0.6},
        lambda e: [dp_grows_exponentially(e), greedy_is_far_faster(e)],
    ),
    6: Claim(
        "network_speed",
        "The network's contact rate is linear in its mean speed.",
        PlotSpec(x="contacts.speed", y="network_contact_rate"),
        _WAYPOINT,
        lambda e: [linear(e)],
    ),
    7: Claim(
        "user_speed",
        "A user's contact rate is linear in its speed.",
        PlotSpec(x="speed", y="contact_rate", bin_width=0.5),
        _WAYPOINT | {"contacts.speed": 3},
        lambda e: [linear(e)],
    ),
    8: Claim(
        "contact_rate",
        "Greedy and random rise with the contact rate, then level off; popular levels off at once; greedy leads.",
        PlotSpec(x="contacts.mean_rate"),
        _FIFTEEN,
        lambda e: [
            *(test(e, name) for name in ("greedy", "random") for test in (rises, levels_off)),
            levels_off(e, "popular", at_once=True),
            *_leads_both(e),
        ],
    ),
    9: Claim(
        "popular_share",
        "The share of a cache given to the most popular files falls with the user's contact rate, then rises.",
        PlotSpec(x="contact_rate", y="popular_share", bin_width=0.01),
        _FIFTEEN | {"contacts.shape": 0.443},
        lambda e: [u_shaped(e)],
    ),
    10: Claim(
        "infocom",
        "On the INFOCOM 2006 trace, greedy beats random by 12–100% and popular by 10–60%.",
        PlotSpec(x="zipf"),
        _TRACE | {"contacts.dataset": "infocom", "users": 78, "deadline": 120},
        lambda e: _margins(e, random=0.12, popular=0.10),
    ),
    11: Claim(
        "cambridge",
        "On the Cambridge trace, greedy beats random by 15–100% and popular by 7–60%.",
        PlotSpec(x="zipf"),
        _TRACE | {"contacts.dataset": "cambridge", "users": 36, "deadline": 600},
        lambda e: _margins(e, random=0.15, popular=0.07),
    ),
    12: Claim(
        "slaw",
        "On SLAW walks the ratio rises with speed, greedy leads, and the Poisson model is a good approximation.",
        PlotSpec(x="contacts.speed"),
        {"contacts": "slaw", "users": 80, "files": 500, "capacity": 8, "contacts.side": 1000, "contacts.hurst": 0.8},
        lambda e: [rises(e, "greedy"), rises(e, "random"), *_leads_both(e), model_fits(e)],
    ),
}


def verdict(findings: list[Finding]) -> str:
    """Return the verdict on a claim from the findings on its statements.

    A claim holds only if every statement was tested and is met. It fails only if a statement is refuted.

    >>> verdict([Finding("a", "", ClaimOutcome.MET), Finding("b", "", ClaimOutcome.NOT_TESTED)])
    'not tested in full'
    """
    outcomes = {f.outcome for f in findings if not (f.is_scope and f.outcome == ClaimOutcome.MET)}
    if ClaimOutcome.NOT_MET in outcomes:
        return IN_PART if ClaimOutcome.MET in outcomes else FAILS
    if ClaimOutcome.INCONCLUSIVE in outcomes:
        return INCONCLUSIVE
    if ClaimOutcome.MET not in outcomes:
        return NOT_TESTED
    return PARTLY_TESTED if ClaimOutcome.NOT_TESTED in outcomes else HOLDS
