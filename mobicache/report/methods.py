"""A paragraph for the methods section of a paper: settings, sampling, versions and credits."""

from pathlib import PurePath

import pandas as pd

from mobicache.base.credits import CREDITS
from mobicache.report.caveats import LEFT_OUT, caveats
from mobicache.report.curves import Curves
from mobicache.report.labels import OPTIONS, Labels, plain
from mobicache.report.marks import MARK, mark_in, marked
from mobicache.report.results import Results
from mobicache.store.rows import Parameters, short_name

_MOST_LISTED = 9
_LONGEST_LIST = 40  # in letters
_NETWORK = {
    "users": "{} users",
    "files": "{} files",
    "max_segments": "at most {} segments in a file",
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
_SECTIONS = {
    "library": "The files and their popularity come from a given table",
    "requests": "Each user's requests are served one by one",
}
_UNSAID = ("seed", "contacts", "requests.stretches", LEFT_OUT)  # in brackets
_UNITS = {
    **dict.fromkeys(("side", "radio_range", "cluster_range"), " m"),
    **dict.fromkeys(("horizon", "warm_up", "min_pause", "max_pause", "slot", "duration", "max_gap", "stay"), " s"),
    "segment_size": " bytes",
    **dict.fromkeys(("speed", "min_speed"), " m/s"),
    **dict.fromkeys(("scale", "mean_rate", "rate"), " a second"),
}
_SOFTWARE = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "numba"}


def methods_paragraph(results: Results, curves: Curves) -> str:
    """Describes the stored rows behind the curves, whatever was asked for."""
    means = results.means[results.means["setting"].isin([*curves.points["setting"].unique(), curves.baseline])]
    scenarios = [results.manifest.scenarios[scenario] for scenario in means["scenario"].unique()]
    names = [_strategy(rows, curves.labels) for _, rows in means.groupby("strategy", sort=False)]
    compares = means["setting"].nunique() > 1
    network = [form.format(_values(scenarios, key)) for key, form in _NETWORK.items() if _values(scenarios, key)]
    others = [key for key in _keys(scenarios) if key not in _NETWORK and "." not in key]
    counts = sorted({f"{means['realizations'].min():,}", f"{means['realizations'].max():,}"}, key=lambda n: (len(n), n))
    sentences = [
        f"We {'compare' if compares else 'evaluate'} {_listed(names)}, with {_listed(network)}"
        + _in_brackets(scenarios, others),
        *(
            _contacts([s for s in scenarios if s["contacts"] == model])
            for model in dict.fromkeys(s["contacts"] for s in scenarios)
        ),
        *(text + _in_brackets(scenarios, keys) for s, text in _SECTIONS.items() if (keys := _keys(scenarios, f"{s}."))),
        f"Each point is the mean of {' to '.join(counts)} realization(s) with seed {_values(scenarios, 'seed')}"
        + (", and all strategies see the same draws" if compares else ""),
        *_intervals(results, several=means["realizations"].max() > 1),
        *["Running times are means without an interval"] * (curves.y == "seconds"),
        *(sentence.removesuffix(".") for sentence in caveats(results, curves)),
        *_software(results.manifest.versions),
        *(f"The {name} data are by {CREDITS[name]}" for name in _datasets(scenarios) if name in CREDITS),
    ]
    return ". ".join(map(_plurals, sentences)) + "."


def _strategy(means: pd.DataFrame, labels: Labels) -> str:
    """Under its label, with the values of its options."""
    name, options = means["strategy"].iloc[0], []
    for key in (key for key in means.columns if key.startswith(OPTIONS) and means[key].notna().any()):
        values = [plain(value) or "its default" for value in means[key].drop_duplicates()]
        options.append(f"{key.removeprefix(f'{OPTIONS}{short_name(name)}.')}: {_listed(values, 'or')}")
    label = labels.series(name, name, alone=True) + (f" ({'; '.join(options)})" if options else "")
    return marked(label, mark_in(means)) if means["setting"].nunique() == 1 or _is_all_marked(means) else label


def _is_all_marked(means: pd.DataFrame) -> bool:
    """A strategy of which only some settings are marked is left to the caveats, which name those settings."""
    return MARK in means and bool(means[MARK].notna().all())


def _contacts(scenarios: list[Parameters]) -> str:
    model = str(scenarios[0]["contacts"])
    keys = _keys(scenarios, "contacts.")
    if "contacts.dataset" in keys:  # the name says it, and a path is of one machine
        keys = [key for key in keys if key != "contacts.path"]
    text = _CONTACTS.get(model, f"Contacts come from the model {model}")
    return (_DAY_BY_DAY if all("contacts.days" in s for s in scenarios) else text) + _in_brackets(scenarios, keys)


def _intervals(results: Results, several: bool) -> list[str]:
    if not several:
        return ["One realization gives no interval"]
    unit = "" if (results.test_days > 1).any() else " over realizations"
    sentences = [f"Intervals are 95% Student t intervals{unit}, and differences between strategies are paired"]
    if precision := results.manifest.config.get("precision"):
        sentences.append(f"Sampling went on until a half-width of {precision} or a cap on realizations was reached")
    return sentences


def _software(versions: list[dict[str, str]]) -> list[str]:
    def used(package: str) -> str:
        return _listed(list(dict.fromkeys(version[package] for version in versions if package in version)))

    libraries = [f"{name} {used(package)}" for package, name in _SOFTWARE.items() if used(package)]
    return [f"Results were computed with mobicache {used('mobicache')}, on {_listed(libraries)}"] if versions else []


def _datasets(scenarios: list[Parameters]) -> list[str]:
    return list(dict.fromkeys(str(s["contacts.dataset"]) for s in scenarios if "contacts.dataset" in s))


def _keys(scenarios: list[Parameters], prefix: str = "") -> list[str]:
    idle = ("requests.drift", 0)
    keys = dict.fromkeys(key for s in scenarios for key in s if key.startswith(prefix) and (key, s[key]) != idle)
    return [key for key in keys if key not in _UNSAID and not key.endswith("checksum")]


def _in_brackets(scenarios: list[Parameters], keys: list[str]) -> str:
    def part(key: str) -> str:
        section, _, name = key.partition(".") if "." in key else ("", "", key)
        is_ours = section != "contacts" or all(s["contacts"] in _CONTACTS for s in scenarios if key in s)
        is_number = not any(isinstance(s.get(key), str) for s in scenarios)
        unit = _UNITS.get(key.rpartition(".")[2], "") if is_ours and is_number else ""
        unset = ", or unset" * any(key not in s for s in scenarios)
        return f"{name.replace('_', ' ').replace('.', ' ')}: {_values(scenarios, key)}{unit}{unset}"

    return f" ({'; '.join(map(part, keys))})" if keys else ""


def _values(scenarios: list[Parameters], key: str) -> str:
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
    text = PurePath(str(value)).name if key.endswith("path") else plain(value)
    text = text.replace("days ", "").replace("; ", " and ") if key == "contacts.days" else text
    is_long_list = key in ("capacity", "demand") and len(text) > _LONGEST_LIST
    return f"{text[:_LONGEST_LIST].rpartition(',')[0]}, …]" if is_long_list else text


def _listed(items: list[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _plurals(sentence: str) -> str:
    for noun in ("segment", "realization"):
        sentence = sentence.replace(f" 1 {noun}(s)", f" 1 {noun}").replace(f" {noun}(s)", f" {noun}s")
    return sentence
