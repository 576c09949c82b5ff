"""The features that a researcher can combine, and a seeded choice of combinations in which every two of them meet.

A new feature joins with one line in FEATURES. If it refuses another feature, add a line to REFUSALS too.
"""

import itertools
import random
from functools import partial

_TRACE = "contacts=trace contacts.path=contacts.csv"
_LOG = "library.path=log.csv max_segments=3"
_BUDGET = "upload_budget=[2,1,5,3] upload_period=40000"

# For each kind of feature, its choices and the config keys that select them.
FEATURES = {
    "contacts": {
        "gamma": "users=4 contacts.scale=0.00002",
        "matrix": "contacts=matrix contacts.path=rates.csv",
        "trace": _TRACE,
        "durations": f"{_TRACE} contacts.rule=duration contacts.segments_per_second=0.002",
        "walk": "contacts=waypoint users=4 contacts.horizon=259200 contacts.speed=0.04 contacts.rule=ongoing",
        "own_contacts": "contacts=own.py:made_up_trace users=4",
        "own_scenario": "scenario=own.py:made_up_case scenario.with_requests={is_replayed}",
    },
    "tastes": {"": "", "tastes": "tastes=0.5"},
    "library": {
        "zipf": "files=6 zipf=0.8",
        "table": "library.path=table.csv",
        "table_of_deadlines": "library.path=timed.csv",
        "log": _LOG,
        "latest_held_out": f"{_LOG} library.holdout=0.3 library.split=latest",
        "random_held_out": f"{_LOG} library.holdout=0.3 library.split=random",
    },
    "helpers": {"": "", "helpers": "helpers={last_user} helper_capacity=5"},
    "positions": {"": "", "standing": "helper_positions=busiest"},
    "fill": {"": "", "fill_on_miss": "helper_fill=miss"},
    "capacities": {"": "capacity=3", "listed": "capacity=[1,4,0,3]", "spread": "capacity=4 capacity_spread=0.5"},
    "objective": {
        "": "",
        **{name: f"objective={name}" for name in ("hit_probability", "byte_ratio", "cost", "mean_delay")},
        "utility": "objective=own.py:square_root",
    },
    "deadlines": {
        "": "deadline=3600",
        "file_deadlines": "deadline=[900,3600,7200,7200,900,3600]",
        "deadline_classes": "library.deadlines=[1800,5400]",
    },
    "links": {
        "": "",
        "exponential": "segments_per_second=0.002 contact_duration=600",
        "measured": "segments_per_second=0.002",
    },
    "willingness": {"": "", "unwilling": "willingness=[0.5,1,0,0.8]"},
    "limits": {
        "": "",
        "budget": _BUDGET,
        "shared_link": "shared_link=true",
        "one_at_a_time": "one_at_a_time=true",
        "all_limits": f"{_BUDGET} shared_link=true one_at_a_time=true",
    },
    "days": {"": "", "days": "contacts.days=[0,1,2]"},
    "requests": {
        "": "",
        "drawn": "requests.rate=0.0002 requests.warm_up=60000 requests.duration=130000 requests.store=true",
        "own_requests": "requests.model=own.py:evenly_spaced requests.count=40 requests.store=true",
        "replayed": "requests.replay=true requests.store=true",
    },
    "drift": {"": "", "drift": "requests.drift=0.00002"},
    "method": {
        **{name: f"strategies=[{name}]" for name in ("greedy", "popular", "refined", "balanced", "hindsight")},
        **{name: f"strategies=[{name}]" for name in ("lru", "lfu", "marginal")},
        "own_strategy": "strategies=[own.py:least_popular]",
        "own_policy": "strategies=[own.py:keep_last]",
    },
    "metrics": {
        "": "",
        "measures": "metrics=[own_share,d2d_share,hit_probability,mean_delay,fairness,user_ratio,byte_ratio,cost]",
        "traffic": "metrics=[fill,net_offloading_ratio,net_traffic,uploads,backhaul]",
        "own_metric": "metrics=[own.py:stored_segments] options.stored_segments.factor=1",
    },
    "per_file": {"": "", "per_file": "per_file=true"},
    "runner": {"serial": "runner=serial", "ray": "runner=ray"},
    "resume": {"": "", "resumed": ""},  # the test first runs fewer realizations, and without the metrics
}

POLICIES = {"lru", "lfu", "marginal", "own_policy"}
HELD_OUT = {"latest_held_out", "random_held_out"}
LOGS = {"log", *HELD_OUT}
RECORDED = {"trace", "durations"}
# The user's scenario function replaces these kinds of features. It then acts like the choices that are given here.
REPLACED = {"tastes": "", "library": "log", "helpers": "", "capacities": ""}
REPLACED |= {"objective": "", "deadlines": "", "links": "", "willingness": ""}
POISSON = {"gamma", "matrix"}
SLOW = {"resumed", "ray", "drawn", "walk"}
BUDGETS = {"budget", "all_limits"}
BUSY = {"one_at_a_time", "all_limits"}
# Only running a user's contact model shows that it returns a trace, so this reason is that of a failed realization.
AFTER_A_DRAW = "exact replay honours only"

# Which combinations are refused, and words that the reason must hold.
REFUSALS = [
    (lambda c: c["positions"] and c["contacts"] != "walk", "needs users with positions"),
    (lambda c: c["positions"] and not c["helpers"], "helper_positions"),
    (lambda c: c["fill"] and not c["requests"], "requests.rate"),
    (lambda c: c["days"] and c["contacts"] not in RECORDED, "days"),
    (lambda c: c["tastes"] and c["library"] in HELD_OUT, "holdout"),
    (lambda c: c["requests"] == "replayed" and c["library"] not in LOGS, "log"),
    (lambda c: c["requests"] == "replayed" and c["library"] == "random_held_out", "split"),
    (lambda c: c["requests"] == "replayed" and c["tastes"], "tastes"),
    # The first test day ends before the held-out requests begin.
    (lambda c: c["requests"] == "replayed" and c["library"] in HELD_OUT and c["days"], "no request to score"),
    (lambda c: c["drift"] and not c["requests"], "requests.drift"),
    (lambda c: c["drift"] and c["requests"] == "replayed" and c["contacts"] != "own_scenario", "requests.drift"),
    (lambda c: c["requests"] == "own_requests" and c["library"] in HELD_OUT, "library.holdout"),
    (lambda c: c["method"] in POLICIES and not c["requests"], "requests.rate"),
    (lambda c: c["method"] == "hindsight" and c["contacts"] in POISSON, "contacts with times"),
    (lambda c: c["metrics"] == "traffic" and not c["requests"], "requests"),
    (lambda c: c["links"] == "measured" and c["contacts"] in POISSON, "needs contact_duration"),
    (lambda c: c["links"] and c["contacts"] == "walk", "leave out contacts.rule"),
    (lambda c: c["limits"] in BUSY and not c["links"] and c["contacts"] != "durations", "contacts that last"),
    (lambda c: c["limits"] and not c["requests"], "requests.rate"),
    (lambda c: c["method"] == "balanced" and c["limits"] in BUDGETS and _has_no_warm_up(c), "request_rate"),
    (lambda c: c["willingness"] and not c["requests"] and c["contacts"] in {"walk", *RECORDED}, "requests.rate"),
    (lambda c: c["willingness"] and not c["requests"] and c["contacts"] == "own_contacts", AFTER_A_DRAW),
]


def _has_no_warm_up(combination):
    is_whole_log = combination["requests"] == "replayed" and combination["library"] == "log"
    return is_whole_log and combination["contacts"] in POISSON


def in_effect(combination):
    if combination["contacts"] != "own_scenario":
        return combination
    return combination | REPLACED | ({"limits": ""} if combination["limits"] == "budget" else {})


def reasons_to_refuse(combination):
    return [words for applies, words in REFUSALS if applies(in_effect(combination))]


def words_of(combination):
    last_user = "phone3" if combination["contacts"] in {"matrix", *RECORDED} else 3
    return (
        " ".join(FEATURES[kind][choice] for kind, choice in combination.items())
        .format(last_user=last_user, is_replayed=combination["requests"] == "replayed")
        .split()
    )


def pairs_of(combination):
    """A choice that the user's scenario replaces meets only that scenario."""
    pairs = set(itertools.combinations(combination.items(), 2))
    if combination["contacts"] != "own_scenario":
        return pairs
    return {pair for pair in pairs if "contacts" in dict(pair) or {*REPLACED, "limits"}.isdisjoint(dict(pair))}


def all_pairs():
    choices = [[(kind, choice) for choice in FEATURES[kind]] for kind in FEATURES]
    return {pair for two in itertools.combinations(choices, 2) for pair in itertools.product(*two)}


def covering_combinations(seed=0, candidates=3):
    """Return combinations that hold every pair of choices.

    A refused combination tests nothing but its refusal. So a pair counts as covered by a refused combination only if
    no combination with that pair is accepted.
    """
    rng, missing, chosen = random.Random(seed), all_pairs(), []
    while missing:
        pair = rng.choice(sorted(missing))
        options = [_improved(dict(pair), missing, rng) for _ in range(candidates)]
        if all(map(reasons_to_refuse, options)):  # try harder before the pair counts as refused
            options += [_improved(dict(pair), set(), rng) for _ in range(10)]
            options.append(_improved(dict(pair), missing, rng, min(options, key=lambda c: len(reasons_to_refuse(c)))))
        best = min(options, key=lambda c: (len(reasons_to_refuse(c)), -len(pairs_of(c) & missing)))
        missing -= {pair} if reasons_to_refuse(best) else pairs_of(best)
        chosen.append(best)
    return chosen


def _improved(fixed, missing, rng, start=None):
    """Change one feature at a time: towards fewer refusals, then more of the `missing` pairs, then a faster run."""
    # The user's scenario is never a free choice, since it would hide the refusal of a pair that it replaces.
    choices = {kind: [choice for choice in FEATURES[kind] if choice != "own_scenario"] for kind in FEATURES}
    combination = start or {kind: rng.choice(its) for kind, its in choices.items()} | fixed
    free = [kind for kind in FEATURES if kind not in fixed]

    def badness(kind, choice):
        own, others = (kind, choice), combination.items()
        gained = sum((own, other) in missing or (other, own) in missing for other in others)
        return len(reasons_to_refuse(combination | {kind: choice})), -gained, choice in SLOW, rng.random()

    for kind in [*rng.sample(free, len(free)), *rng.sample(free, len(free))]:
        combination = combination | {kind: min(choices[kind], key=partial(badness, kind))}
    return combination
