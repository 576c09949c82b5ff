"""Write a paragraph for the methods section of a paper, from the settings that really ran."""

import re
from pathlib import PurePath

import pandas as pd

from mobicache.base.credits import CREDITS
from mobicache.report.caveats import LEFT_OUT, caveats
from mobicache.report.curves import Curves
from mobicache.report.labels import OPTIONS, Labels, format_plain
from mobicache.report.marks import MARK, find_mark, with_mark_label
from mobicache.report.plot_spec import no_effect_warning
from mobicache.report.results import Results
from mobicache.store.rows import PRECISION, RATIO, SCENARIO_FUNCTION, UNUSED, Parameters, short_name

# The keys that apply only to contacts with times, with their defaults.
_REPLAY_DEFAULTS = {
    "contacts.estimator": "count",
    "contacts.estimator_checksum": None,
    "contacts.rule": "starts",
    "contacts.segments_per_second": None,
}

_MOST_LISTED = 9
_LONGEST_LIST = 40  # in letters
_NETWORK = {
    "users": "{} users",
    "files": "{} files",
    "max_segments": "at most {} segment(s) in a file",
    "zipf": "a Zipf exponent of {}",
    "capacity": "caches of {} segments",
    "per_contact": "{} segment(s) for each contact",
    "deadline": "a deadline of {} s",
}
_CONTACTS = {
    "gamma": "Each pair of users meets as a Poisson process, at a rate drawn from a Gamma distribution",
    "matrix": "Each pair of users meets as a Poisson process, at the rate in a given matrix",
    "trace": "Contacts come from a recorded trace, with one part to learn from and another to replay",
    "waypoint": "Contacts come from random waypoint walks, with one part to learn from and another to replay",
    "slaw": "Contacts come from SLAW walks, with one part to learn from and another to replay",
}
_DAY_BY_DAY = "Contacts come from a recorded trace, and each day is replayed after learning from earlier ones"
_CONTACTS_OF_A_SCENARIO = {  # by whether the user's function returned contacts with times
    True: "The scenario's function gives the contacts, with one part to learn from and another to replay",
    False: "Each pair of users meets as a Poisson process, at the rate in the problem",
    None: "",
}
_OWN_CONTACTS = {  # by whether the model returned contacts with times
    True: "Contacts come from the model {}, with one part to learn from and another to replay",
    False: "Each pair of users meets as a Poisson process, at a rate given by the model {}",
    None: "Contacts come from the model {}",
}
_OBJECTIVES = {
    RATIO: "maximise the offloading ratio",
    "hit_probability": "maximise the probability that a request does not need the base station",
    "byte_ratio": "maximise the share of requested segments that caches deliver",
    "cost": "minimise the mean cost of a request",
    "mean_delay": "minimise the mean delay of a request",
}
# These keys have sentences of their own.
_OF_THE_MODEL = ["objective", "longest_deadline", "library.deadlines", "contact_duration", "segments_per_second"]
_OF_THE_MODEL += ["willingness", "upload_budget", "upload_period", "request_rate", "shared_link", "one_at_a_time"]
_OF_THE_MODEL += ["helper_positions", "helper_count", "helper_fill"]
_NOT_IN_BRACKETS = (
    *_OF_THE_MODEL,
    SCENARIO_FUNCTION,
    "requests.model",
    "seed",
    "contacts",
    "requests.stretches",
    "requests.replay",
    LEFT_OUT,
)  # in brackets
_REVISIONS = ("requests.revision", "library.revision")  # they tell old rows from new ones, and are no settings
_WALKS = ("waypoint", "slaw")
_PLANNED, _BY_FILE = "model.per_contact", "model.deadlines"
_NOT_BY_PRECISION = (None, "realizations", "unfinished", "another part", "no results", "no interval")
_NAMES = {"helpers": "ids of the helpers among the users"}  # a lone id would read as a count
_UNITS = {
    **dict.fromkeys(("side", "radio_range", "cluster_range"), " m"),
    **dict.fromkeys(("horizon", "warm_up", "min_pause", "max_pause", "slot", "duration", "max_gap", "stay"), " s"),
    "segment_size": " bytes",
    **dict.fromkeys(("speed", "min_speed"), " m/s"),
    **dict.fromkeys(("scale", "mean_rate", "rate"), " a second"),
}
_SOFTWARE = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "numba"}


def is_replayed(results: Results, scenario: str) -> bool | None:
    """Return whether a scenario was scored on contacts with times, or None if the folder cannot tell."""
    known, values = results.manifest.is_replayed(scenario), results.manifest.scenarios[scenario]
    if known is not None or values.get("library.holdout") or any(key.startswith("requests.") for key in values):
        return known
    # An older folder did not record it, but only a replay can have made the ratio differ from the model's.
    rows = results.means[results.means["scenario"] == scenario]
    return not rows[RATIO].equals(rows["model_ratio"]) if len(rows) else None


def used_parameters(results: Results, scenario: str) -> Parameters:
    """Return a scenario's parameters without those that are not known to have applied."""
    unused = {*results.manifest.facts.get(scenario, {}).get(UNUSED, ())}
    unused.update(() if is_replayed(results, scenario) else _REPLAY_DEFAULTS)
    return {key: value for key, value in results.manifest.scenarios[scenario].items() if key not in unused}


def unused_replay_keys(results: Results) -> list[str]:
    """Return a warning for each key of the replay that the latest run set for a model that returned only rates."""
    scenarios = list(results.manifest.requested)
    if any(is_replayed(results, scenario) is not False for scenario in scenarios):
        return []
    warnings = (
        no_effect_warning(key, f"{values['contacts']} returns rates, and not a Trace")
        for values in map(results.manifest.scenarios.__getitem__, scenarios)
        for key, default in _REPLAY_DEFAULTS.items()
        if values.get(key) != default and key in values and not key.endswith("checksum")
        if key != "contacts.rule" or "segments_per_second" not in values  # which implies the rule
    )
    return list(dict.fromkeys(warnings))


def methods_paragraph(results: Results, curves: Curves) -> str:
    """Return a paragraph for the methods section of a paper: the settings, the sampling, the versions and the credits.

    It describes the stored rows that the figure shows, even if the run requested other rows.
    """
    means = results.means[results.means["setting"].isin([*curves.points["setting"].unique(), curves.baseline])]
    means = means[means["scenario"].isin(curves.points["scenario"])]
    identities = list(means["scenario"].unique())
    scenarios = [_as_drawn(used_parameters(results, scenario)) for scenario in identities]
    contacts = [_contacts(s, is_replayed(results, identity)) for s, identity in zip(scenarios, identities, strict=True)]
    names = [_strategy(rows, curves.labels) for _, rows in means.groupby("strategy", sort=False)]
    compares = means["setting"].nunique() > 1
    network = [form.format(_values(scenarios, key)) for key, form in _NETWORK.items() if _values(scenarios, key)]
    others = [key for key in _keys(scenarios) if key not in _NETWORK and "." not in key]
    realizations = means.get(f"{curves.y}_realizations", means["realizations"])  # some rows may lack a metric
    realizations = realizations[realizations > 0] if realizations.any() else means["realizations"]
    counts = [f"{count:,}" for count in sorted({realizations.min(), realizations.max()})]
    is_even = realizations.groupby(means["scenario"]).nunique().max() == 1
    sentences = [
        f"We {'compare' if compares else 'evaluate'} {_listed(names)}"
        + f", with {_listed(network)}" * bool(network)
        + _in_brackets(scenarios, others),
        *_time_limits(results, set(zip(means["scenario"], means["setting"], strict=True))),
        *_distinct_sentences(scenarios, "scenario.", list(map(_own_scenario, scenarios))),
        *_distinct_sentences(scenarios, "contacts.", contacts),
        *_distinct_sentences(scenarios, "", list(map(_helpers, scenarios))),
        *_distinct_sentences(scenarios, "", list(map(_transfers, scenarios))),
        *_model_sentences(scenarios, [is_replayed(results, identity) for identity in identities]),
        *_distinct_sentences(scenarios, "library.", list(map(_library, scenarios))),
        *_distinct_sentences(scenarios, "requests.", list(map(_requests, scenarios))),
        *_metric_options(results, curves),
        f"Each point is the mean of {' to '.join(counts)} realization(s) with seed {_values(scenarios, 'seed')}"
        + ", and all strategies see the same draws" * compares
        + " in the realizations that they share" * bool(compares and not is_even),
        *_intervals(results, several=means["realizations"].max() > 1),
        *_stopping(results, identities),
        *["Running times are means without an interval"] * (curves.y == "seconds"),
        *(sentence.removesuffix(".") for sentence in caveats(results, curves)),
        *_software(results.manifest.versions),
        *(f"The {name} data are by {CREDITS[name]}" for name in _datasets(scenarios) if name in CREDITS),
    ]
    return ". ".join(map(_plurals, sentences)) + "."


def _strategy(means: pd.DataFrame, labels: Labels) -> str:
    """Return a strategy's label for the methods paragraph, followed by the values of its options."""
    name, options = means["strategy"].iloc[0], []
    for key in (key for key in means.columns if key.startswith(OPTIONS) and means[key].notna().any()):
        values = [format_plain(value) or "its default" for value in means[key].drop_duplicates()]
        options.append(f"{key.removeprefix(f'{OPTIONS}{short_name(name)}.')}: {_listed(values, 'or')}")
    label = labels.series(name, name, alone=True) + (f" ({'; '.join(options)})" if options else "")
    return (
        with_mark_label(label, find_mark(means)) if means["setting"].nunique() == 1 or _is_all_marked(means) else label
    )


def _is_all_marked(means: pd.DataFrame) -> bool:
    """Return whether all rows of a strategy have a warning mark. If only some have, the caveats name those settings."""
    return MARK in means and bool(means[MARK].notna().all())


def _as_drawn(values: Parameters) -> Parameters:
    """Return a scenario's parameters, with the misleading ones replaced by those that describe what was really
    drawn.
    """
    values = dict(values)
    if values.get("contacts") == "gamma" and "contacts.mean_rate" in values and "contacts.shape" in values:
        # Shape and scale then only fix the variance.
        values["contacts.variance"] = float(values.pop("contacts.shape")) * float(values.pop("contacts.scale")) ** 2
    if values.get("contacts") == "trace" and "contacts.dataset" in values:
        values.pop("contacts.path", None)  # the name says it, and a path is of one machine
    if "segments_per_second" in values:
        for key in ("per_contact", "contacts.segments_per_second"):
            values.pop(key, None)
    if isinstance(values.get("deadline"), str):  # a list, which `_model_sentences` describes
        values[_BY_FILE] = values.pop("deadline")
    if values.get("contacts.rule") == "duration" and "per_contact" in values:
        values[_PLANNED] = values.pop("per_contact")
    return values


def _distinct_sentences(scenarios: list[Parameters], prefix: str, texts: list[str]) -> list[str]:
    """Return each distinct sentence in `texts` once, followed by the values of the keys that start with `prefix`.

    `texts` has one sentence for each scenario. A sentence that is true of only some starts with "At some points".
    """
    sentences = []
    for text in filter(None, dict.fromkeys(texts)):
        own = [scenario for scenario, its in zip(scenarios, texts, strict=True) if its == text]
        text = text if len(own) == len(scenarios) else f"At some points, {text[0].lower()}{text[1:]}"
        sentences.append(text + _in_brackets(own, _keys(own, prefix) if prefix else []))
    return sentences


def _own_scenario(values: Parameters) -> str:
    return f"Each problem is drawn by the function {values[SCENARIO_FUNCTION]}" if SCENARIO_FUNCTION in values else ""


def _metric_options(results: Results, curves: Curves) -> list[str]:
    """Return a sentence for each metric on an axis of the figure that was given options."""
    given = {name: results.metrics.get(name, {}).get("options") for name in (curves.y, curves.x)}
    return [
        f"The metric {name} has {_listed([f'{key} = {format_plain(value)}' for key, value in options.items()])}"
        for name, options in given.items()
        if options
    ]


def _contacts(values: Parameters, replayed: bool | None) -> str:
    if SCENARIO_FUNCTION in values:
        return _CONTACTS_OF_A_SCENARIO[replayed]
    model = str(values["contacts"])
    if model == "trace" and "contacts.days" in values:
        return _DAY_BY_DAY
    return _CONTACTS.get(model) or _OWN_CONTACTS[replayed].format(model)


def _helpers(values: Parameters) -> str:
    if "helpers" not in values:
        return ""
    walk = values["contacts"] in _WALKS and ("helper_positions" not in values or "helper_count" in values)
    return "Helpers cache and request nothing" + ", and they walk like the other users" * walk


def _transfers(values: Parameters) -> str:
    if _PLANNED not in values:
        return ""
    return (
        "What a replayed contact carries follows from its duration, while the model that strategies plan with has "
        f"{values[_PLANNED]} segment(s) for each contact"
    )


def _model_sentences(scenarios: list[Parameters], replayed: list[bool | None]) -> list[str]:
    """Describe the objectives, deadlines, contact durations and upload limits, each with the values that it took."""
    objectives = dict.fromkeys(str(values.get("objective", RATIO)) for values in scenarios)
    aims = [f"to {_OBJECTIVES.get(name, f'maximise the mean of the utility {name}')}" for name in objectives]
    opening = "The objective is" if len(aims) == 1 else "Depending on the point, the objective is"
    sentences = [f"{opening} {_listed(aims, 'or')}"] * any("objective" in values for values in scenarios)
    limits = (_willingness, _budget, _shared_link, _one_at_a_time)
    for describe in (_standing_helpers, _helper_fill, _prices, _backhaul_price, _deadlines, _durations, *limits):
        forms = [describe(values, bool(on_trace)) for values, on_trace in zip(scenarios, replayed, strict=True)]
        for form in filter(None, dict.fromkeys(forms)):
            own = [values for values, its in zip(scenarios, forms, strict=True) if its == form]
            words = re.split(r"<([\w.]+)>", form)
            text = "".join(_values(own, word) if index % 2 else word for index, word in enumerate(words))
            sentences.append(text if len(own) == len(scenarios) else f"At some points, {text[0].lower()}{text[1:]}")
    return sentences


# Each function below returns a sentence about one scenario, or "". In it, <key> stands for the values of that key.


def _standing_helpers(values: Parameters, replayed: bool) -> str:
    if "helper_positions" not in values:
        return ""
    where = {"grid": "on a grid", "busiest": "where the users spend the most time in the training windows"}.get(
        str(values["helper_positions"]),
        "at the positions <helper_positions>" + ", taken in order" * ("helper_count" in values),
    )
    if "helpers" in values and "helper_count" not in values:
        return f"The helpers stand still {where}"
    count = "<helper_count> helper(s)" if "helper_count" in values else "helpers"
    return f"We add {count} to the users. Helpers cache, request nothing, and stand still {where}"


def _helper_fill(values: Parameters, replayed: bool) -> str:
    return (
        "Under a policy that decides at each request, a helper fetches over its backhaul what passing users request, "
        "as far as the policy keeps it. The request that causes a fetch receives none of the fetched segments"
    ) * (values.get("helper_fill") == "miss")


def _prices(values: Parameters, replayed: bool) -> str:
    sentence = "A segment costs <prices.d2d> from another device and <prices.base_station> from the base station"
    return sentence * ("prices.d2d" in values)


def _backhaul_price(values: Parameters, replayed: bool) -> str:
    is_priced = "prices.d2d" in values and "prices.backhaul" in values
    return "A segment that a helper fetches costs <prices.backhaul>" * is_priced


def _deadlines(values: Parameters, replayed: bool) -> str:
    if "library.deadlines" in values:
        return "Each file draws its deadline uniformly from <library.deadlines> s"
    if "longest_deadline" in values:
        return "Each file has the deadline in the library's table, of at most <longest_deadline> s"
    return f"The files have the deadlines <{_BY_FILE}> s" * (_BY_FILE in values)


def _durations(values: Parameters, replayed: bool) -> str:
    if "segments_per_second" not in values:
        return ""
    law = "exponential with a mean of <contact_duration> s"
    if "contact_duration" not in values:
        law = "as recorded, and strategies plan with the deliveries measured on the training windows"
    elif replayed:
        law = f"as recorded, while strategies plan with durations that are {law}"
    return f"A contact carries <segments_per_second> segments for each second that it lasts. Its duration is {law}"


def _willingness(values: Parameters, replayed: bool) -> str:
    return "A holder helps at each contact with probability <willingness>" * ("willingness" in values)


def _budget(values: Parameters, replayed: bool) -> str:
    if "upload_budget" not in values:
        return ""
    planned = ", and strategies are told a rate of <request_rate> requests a second" * ("request_rate" in values)
    return f"A device uploads at most <upload_budget> segment(s) in each period of <upload_period> s{planned}"


def _shared_link(values: Parameters, replayed: bool) -> str:
    return _if_set(values, "shared_link", "Waiting requests share what a contact carries, oldest first")


def _one_at_a_time(values: Parameters, replayed: bool) -> str:
    return _if_set(values, "one_at_a_time", "A device sends or receives one segment at a time")


def _if_set(values: Parameters, key: str, sentence: str) -> str:
    """Return the sentence if the flag `key` is true for all users, or is a list with a value for each."""
    return f"{sentence} (by user: <{key}>)" if isinstance(values.get(key), str) else sentence * bool(values.get(key))


def _library(values: Parameters) -> str:
    if not any(key.startswith("library.") and key != "library.deadlines" for key in values):
        return ""
    if values.get("library.holdout"):
        return "The files come from a given table, with some of its requests to learn from and the others to score on"
    return "The files and their popularity come from a given table"


def _requests(values: Parameters) -> str:
    if "requests.model" in values:
        return f"Requests are drawn by the function {values['requests.model']}, and served one by one"
    if values.get("requests.replay") and SCENARIO_FUNCTION in values:
        return "The scenario's function gives the requests, which are served one by one at their own times"
    if values.get("requests.replay"):
        return "The log's own requests are served one by one, in their order and at their own times"
    if "requests.rate" not in values:
        return ""
    if values.get("library.holdout"):
        return "The log's requests are served one by one, each at most once, in random order and at random times"
    drawn = ", and are drawn at random from the table's popularity" * ("library.path" in values)
    return f"Each user's requests are served one by one{drawn}"


def _time_limits(results: Results, shown: set[tuple[str, str]]) -> list[str]:
    """Return a sentence for each shown strategy that had a time limit.

    The limit is read from the version of the rows, which has it unless the placement was proven optimal.
    """
    groups = (group for group in results.stored.groups() if group.key in shown)
    found = ((g.strategy, re.search(r"time_limit=(\S+)", g.version or "")) for g in groups)
    limits = dict.fromkeys((name, float(match[1])) for name, match in found if match)
    return [f"Each placement by {name} had a time limit of {seconds:g} s" for name, seconds in limits]


def _stopping(results: Results, scenarios: list[str]) -> list[str]:
    """Return a sentence on the precision at which sampling stopped, if a run of these scenarios had such a target."""
    manifest = results.manifest
    ended = [scenario for scenario in scenarios if manifest.stopped.get(scenario) not in _NOT_BY_PRECISION]
    latest = manifest.config.get("precision")
    targets = [manifest.facts.get(s, {}).get(PRECISION, latest if s in manifest.requested else None) for s in ended]
    if not ended:
        return []
    target = (
        f"a half-width of {_listed(list(dict.fromkeys(map(str, targets))), 'or')}" if all(targets) else "a precision"
    )
    where = "Sampling" if len(ended) == len(scenarios) else "At some points, sampling"
    return [f"{where} went on until {target} or a cap on realizations was reached"]


def _intervals(results: Results, several: bool) -> list[str]:
    if not several:
        return ["One realization gives no interval"]
    unit = "" if (results.test_days > 1).any() else " over realizations"
    paired = ", and differences between strategies are paired" * (results.means["setting"].nunique() > 1)
    return [f"Intervals are 95% Student t intervals{unit}{paired}"]


def _software(versions: list[dict[str, str]]) -> list[str]:
    def used(package: str) -> str:
        return _listed(list(dict.fromkeys(version[package] for version in versions if package in version)))

    libraries = [f"{name} {used(package)}" for package, name in _SOFTWARE.items() if used(package)]
    return [f"Results were computed with mobicache {used('mobicache')}, on {_listed(libraries)}"] if versions else []


def _datasets(scenarios: list[Parameters]) -> list[str]:
    return list(
        dict.fromkeys(
            str(s["contacts.dataset"]) for s in scenarios if s.get("contacts") == "trace" and "contacts.dataset" in s
        )
    )


def _keys(scenarios: list[Parameters], prefix: str = "") -> list[str]:
    """Return the scenarios' keys that start with `prefix` and that the methods paragraph lists in brackets."""
    idle = ("requests.drift", 0)
    keys = dict.fromkeys(key for s in scenarios for key in s if key.startswith(prefix) and (key, s[key]) != idle)
    return [key for key in keys if key not in (*_NOT_IN_BRACKETS, *_REVISIONS) and not key.endswith("checksum")]


def _in_brackets(scenarios: list[Parameters], keys: list[str]) -> str:
    """Return the keys with their values and units as text in brackets, or "" if there are no keys."""

    def part(key: str) -> str:
        section, _, name = key.partition(".") if "." in key else ("", "", key)
        is_ours = section != "contacts" or all(s["contacts"] in _CONTACTS for s in scenarios if key in s)
        is_drawn_by_user = section == "requests" and any("requests.model" in s for s in scenarios)
        is_ours &= section != "scenario" and not (is_drawn_by_user and name not in ("warm_up", "duration"))
        is_number = not any(isinstance(s.get(key), str) for s in scenarios)
        unit = _UNITS.get(key.rpartition(".")[2], "") if is_ours and is_number else ""
        unset = ", or unset" * any(key not in s for s in scenarios)
        return f"{_NAMES.get(key) or name.replace('_', ' ').replace('.', ' ')}: {_values(scenarios, key)}{unit}{unset}"

    return f" ({'; '.join(map(part, keys))})" if keys else ""


def _values(scenarios: list[Parameters], key: str) -> str:
    """Return the values that a key takes in the scenarios, as "1, 2 or 3", or as a range if there are many numbers."""
    values = list(dict.fromkeys(scenario[key] for scenario in scenarios if key in scenario))
    if numeric := not any(isinstance(value, str) for value in values):
        values.sort()
    texts = list(dict.fromkeys(_value(key, value) for value in values))
    if numeric and len(texts) > _MOST_LISTED:
        return f"{texts[0]} to {texts[-1]}"
    return _listed(texts, "or")


def _value(key: str, value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e6 else f"{value:.6g}"
    text = PurePath(str(value)).name if key.endswith("path") else format_plain(value)
    text = text.replace("days ", "").replace("; ", " and ") if key == "contacts.days" else text
    is_long_list = text.startswith("[") and key.partition(".")[0] != "contacts" and len(text) > _LONGEST_LIST
    return f"{text[:_LONGEST_LIST].rpartition(',')[0]}, …]" if is_long_list else text


def _listed(items: list[str], word: str = "and") -> str:
    """Join the items as an English list, such as "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _plurals(sentence: str) -> str:
    """Replace nouns such as "segment(s)" in a sentence by the singular or the plural, as the number requires."""
    for noun in ("segment", "realization", "helper"):
        sentence = sentence.replace(f" 1 {noun}(s)", f" 1 {noun}").replace(f" {noun}(s)", f" {noun}s")
    return sentence
