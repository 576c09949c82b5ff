"""The features that a researcher can combine, and a seeded choice of combinations in which every two of them meet.

A new feature joins with one line in FEATURES. If it refuses another feature, add a line to REFUSALS too.
"""

import itertools
import random

_TRACE = "contacts=trace contacts.path=contacts.csv"
_LOG = "library.path=log.csv max_segments=3"

# For each kind of feature, its choices and the config keys that select them.
FEATURES = {
    "contacts": {
        "gamma": "users=4 contacts.scale=0.00002",
        "matrix": "contacts=matrix contacts.path=rates.csv",
        "trace": _TRACE,
        "durations": f"{_TRACE} contacts.rule=duration contacts.segments_per_second=0.002",
        "walk": "contacts=waypoint users=4 contacts.horizon=259200 contacts.speed=0.04 contacts.rule=ongoing",
        "own_contacts": "contacts=own.py:made_up_trace users=4",
    },
    "tastes": {"": "", "tastes": "tastes=0.5"},
    "library": {
        "zipf": "files=6 zipf=0.8",
        "table": "library.path=table.csv",
        "log": _LOG,
        "latest_held_out": f"{_LOG} library.holdout=0.3 library.split=latest",
        "random_held_out": f"{_LOG} library.holdout=0.3 library.split=random",
    },
    "helpers": {"": "", "helpers": "helpers={last_user} helper_capacity=5"},
    "capacities": {"": "capacity=3", "listed": "capacity=[1,4,0,3]", "spread": "capacity=4 capacity_spread=0.5"},
    "days": {"": "", "days": "contacts.days=[0,1,2]"},
    "requests": {
        "": "",
        "drawn": "requests.rate=0.0002 requests.warm_up=60000 requests.duration=130000 requests.store=true",
        "replayed": "requests.replay=true requests.store=true",
    },
    "drift": {"": "", "drift": "requests.drift=0.00002"},
    "method": {
        **{name: f"strategies=[{name}]" for name in ("greedy", "popular", "refined", "hindsight")},
        **{name: f"strategies=[{name}]" for name in ("lru", "lfu", "marginal")},
        "own_strategy": "strategies=[own.py:least_popular]",
        "own_policy": "strategies=[own.py:keep_last]",
    },
    "metrics": {
        "": "",
        "measures": "metrics=[own_share,d2d_share,hit_probability,mean_delay,fairness,user_ratio]",
        "traffic": "metrics=[fill,net_traffic,uploads]",
        "own_metric": "metrics=[own.py:stored_segments]",
    },
    "runner": {"serial": "runner=serial", "ray": "runner=ray"},
    "resume": {"": "", "resumed": ""},  # the test first runs fewer realizations, and without the metrics
}

POLICIES = {"lru", "lfu", "marginal", "own_policy"}
HELD_OUT = {"latest_held_out", "random_held_out"}
LOGS = {"log", *HELD_OUT}
RECORDED = {"trace", "durations"}
POISSON = {"gamma", "matrix"}

# Which combinations are refused, and words that the reason must hold.
REFUSALS = [
    (lambda c: c["days"] and c["contacts"] not in RECORDED, "days"),
    (lambda c: c["tastes"] and c["library"] in HELD_OUT, "holdout"),
    (lambda c: c["requests"] == "replayed" and c["library"] not in LOGS, "log"),
    (lambda c: c["requests"] == "replayed" and c["library"] == "random_held_out", "split"),
    (lambda c: c["requests"] == "replayed" and c["tastes"], "tastes"),
    # The first test day ends before the held-out requests begin.
    (lambda c: c["requests"] == "replayed" and c["library"] in HELD_OUT and c["days"], "no request to score"),
    (lambda c: c["drift"] and c["requests"] != "drawn", "requests.drift"),
    (lambda c: c["method"] in POLICIES and not c["requests"], "requests.rate"),
    (lambda c: c["method"] == "hindsight" and c["contacts"] in POISSON, "contacts with times"),
    (lambda c: c["metrics"] == "traffic" and not c["requests"], "requests"),
]


def reasons_to_refuse(combination):
    return [words for applies, words in REFUSALS if applies(combination)]


def words_of(combination):
    last_user = "phone3" if combination["contacts"] in {"matrix", *RECORDED} else 3
    return " ".join(FEATURES[kind][choice] for kind, choice in combination.items()).format(last_user=last_user).split()


def pairs_of(combination):
    return set(itertools.combinations(combination.items(), 2))


def all_pairs():
    choices = [[(kind, choice) for choice in FEATURES[kind]] for kind in FEATURES]
    return {pair for two in itertools.combinations(choices, 2) for pair in itertools.product(*two)}


def covering_combinations(seed=0, candidates=60):
    """Return combinations that hold every pair of choices.

    A refused combination tests nothing but its refusal. So a pair counts as covered by a refused combination only if
    no combination with that pair is accepted.
    """
    rng, missing, chosen = random.Random(seed), all_pairs(), []
    while missing:
        pair = rng.choice(sorted(missing))
        options = [_with_fewest_refusals(dict(pair), rng) for _ in range(candidates)]
        best = min(options, key=lambda c: (len(reasons_to_refuse(c)), -len(pairs_of(c) & missing)))
        missing -= {pair} if reasons_to_refuse(best) else pairs_of(best)
        chosen.append(best)
    return chosen


def _with_fewest_refusals(fixed, rng):
    combination = {kind: rng.choice(list(choices)) for kind, choices in FEATURES.items()} | fixed
    for kind in rng.sample([kind for kind in FEATURES if kind not in fixed], len(FEATURES) - len(fixed)):
        if reasons_to_refuse(combination):
            changed = (combination | {kind: choice} for choice in FEATURES[kind])
            combination = min([combination, *changed], key=lambda c: len(reasons_to_refuse(c)))
    return combination
