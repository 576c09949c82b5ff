"""What the paper says of each figure, and whether the results bear it out."""

from collections.abc import Callable
from dataclasses import dataclass

from mobicache.report.criteria import (
    Evidence,
    Finding,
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

HOLDS, IN_PART, FAILS, NOT_RUN = "holds", "holds in part", "does not hold", "not run for lack of data"


@dataclass(frozen=True)
class Claim:
    experiment: str
    text: str
    test: Callable[[Evidence], list[Finding]]


def _leads_both(evidence: Evidence) -> list[Finding]:
    return [leads(evidence, "random"), leads(evidence, "popular")]


def _margins(evidence: Evidence, random: float, popular: float) -> list[Finding]:
    return [
        leads(evidence, "random"),
        leads_by(evidence, "random", random),
        leads(evidence, "popular"),
        leads_by(evidence, "popular", popular),
    ]


CLAIMS = {
    3: Claim(
        "users",
        "Greedy is close to optimal and above both baselines, whatever the Zipf exponent.",
        lambda e: [near_optimum(e, "greedy", 0.97), *_leads_both(e)],
    ),
    4: Claim(
        "capacity",
        "Greedy is close to optimal and above both baselines at every capacity; popular does well at the smallest.",
        lambda e: [near_optimum(e, "greedy", 0.97), *_leads_both(e), near_optimum(e, "popular", 0.9, "capacity")],
    ),
    5: Claim(
        "runtime",
        "The time of dp grows exponentially with the users; that of greedy is far below it.",
        lambda e: [dp_grows_exponentially(e), greedy_is_far_faster(e)],
    ),
    6: Claim(
        "network_speed",
        "The network's contact rate is linear in its mean speed.",
        lambda e: [linear(e, "contacts.speed")],
    ),
    7: Claim("user_speed", "A user's contact rate is linear in its speed.", lambda e: [linear(e, "speed")]),
    8: Claim(
        "contact_rate",
        "Greedy and random rise with the contact rate, then level off; popular levels off at once; greedy leads.",
        lambda e: [
            *(test(e, name, "contacts.mean_rate") for name in ("greedy", "random") for test in (rises, levels_off)),
            levels_off(e, "popular", "contacts.mean_rate", at_once=True),
            *_leads_both(e),
        ],
    ),
    9: Claim(
        "popular_share",
        "The share of a cache given to the most popular files falls with the user's contact rate, then rises.",
        lambda e: [u_shaped(e)],
    ),
    10: Claim(
        "infocom",
        "On the INFOCOM 2006 trace, greedy beats random by 12–100% and popular by 10–60%.",
        lambda e: _margins(e, random=0.12, popular=0.10),
    ),
    11: Claim(
        "cambridge",
        "On the Cambridge trace, greedy beats random by 15–100% and popular by 7–60%.",
        lambda e: _margins(e, random=0.15, popular=0.07),
    ),
    12: Claim(
        "slaw",
        "On SLAW walks the ratio rises with speed, greedy leads, and the Poisson model is a good approximation.",
        lambda e: [
            *(rises(e, name, "contacts.speed") for name in ("greedy", "random")),
            *_leads_both(e),
            model_fits(e),
        ],
    ),
}


def verdict(findings: list[Finding]) -> str:
    """A claim holds only if every part of it was tested and holds.

    >>> verdict([Finding("a", "", True), Finding("b", "", None)])
    'holds in part'
    """
    outcomes = {finding.holds for finding in findings}
    if True in outcomes:
        return HOLDS if outcomes == {True} else IN_PART
    return FAILS if False in outcomes else NOT_RUN
