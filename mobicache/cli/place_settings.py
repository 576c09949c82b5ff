"""Translate the flags of `mobicache place` into a sweep's settings, and the sweep's messages back into flags."""

import logging
import math
import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np

from mobicache.base.checks import check_number, check_positive
from mobicache.base.errors import InputError
from mobicache.cli.reading_flags import READING_FLAGS, reading_options
from mobicache.contacts.rate_matrix import matrix_or_trace
from mobicache.contacts.trace import training_part
from mobicache.demand.column_parsers import parse_bytes
from mobicache.model.problem import MAX_COUNT
from mobicache.scenario.parts.contacts import ContactsPart
from mobicache.scenario.parts.custom_library import MATCH_OR_POOL
from mobicache.scenario.parts.links import LinksPart
from mobicache.scenario.scenario import Scenario
from mobicache.scenario.sources.splits import OptionalTest
from mobicache.scenario.sources.trace import TraceSource
from mobicache.tables.options import reading_option_names

log = logging.getLogger(__name__)

# Each of these flags has the name of its key.
_TOP_KEYS = ["files", "zipf", "plateau", "max_segments", "tastes", "capacity", "capacity_spread", "deadline", "seed"]
_TOP_KEYS += ["helpers", "helper_capacity", "per_contact", "objective", *LinksPart.keys]
_TRACE_KEYS = ("format", "users", "train", "test", "days", "history", "origin", "estimator")
_MATRIX_KEYS = reading_option_names("matrix")
_AUDIENCE_KEYS = ("shrinkage", "holdout", "split", "match", "activity")
# These flags describe the layout and the clock of the contacts' file. The other reading flags serve the library too.
_CONTACTS_ONLY = ("columns", "member", "time_unit", "day_start")
_LIBRARY_READING_KEYS = [name for name in reading_option_names("library") if name not in _CONTACTS_ONLY]

_MADE_UP_LIBRARY = {"files": 100, "zipf": 0.6, "max_segments": 3}
_ROUNDING = 1e-12  # 0.3 / 0.1 is three segments


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


_FLAG_OF_KEY = {f"contacts.{name}": _flag(name) for name in (*_TRACE_KEYS, *READING_FLAGS)}
_FLAG_OF_KEY |= {f"library.{name}": _flag(name) for name in ("segment_size", "bad_rows", *_AUDIENCE_KEYS)}
_FLAG_OF_KEY |= {f"library.{name}": _flag(f"library_{name}") for name in ("columns", "member", "deadlines")}
_FLAG_OF_KEY |= {"requests.rate": "--request-rate"}
_FLAG_OF_KEY |= {"library.path": "--library"} | {name: _flag(name) for name in _TOP_KEYS}
_KEY_IN_A_MESSAGE = re.compile(r"(?<![^\s(])(\w+(?:\.\w+)?)(=|(?=[,;:.)]*(?:\s|$)))")


def keys_to_flags(message: str) -> str:
    """Rewrite a message so that it names flags in place of a sweep's keys.

    >>> keys_to_flags("helper_capacity=3 needs helpers, such as helpers=0-2; see library.path and library.csv")
    '--helper-capacity 3 needs helpers, such as --helpers 0-2; see --library and library.csv'
    """

    def rewritten(match: re.Match[str]) -> str:
        key, sign = match.groups()
        is_key = key in _FLAG_OF_KEY and (sign or not key.isalpha())  # a plain word may be just a word
        return _FLAG_OF_KEY[key] + " " * len(sign) if is_key else match[0]

    message = re.sub(r"set (\w+)=null", r"leave out --\1", message).replace("set one to null", "leave one out")
    message = re.sub(r"\boptions\.[\w-]+\.(\w+)$", r"--option \1=VALUE", message)
    message = re.sub(r"\boptions\.[\w-]+\.(?=\w)", "", message)
    return _KEY_IN_A_MESSAGE.sub(rewritten, message)


def scenario_from_flags(arguments: Namespace) -> Scenario:
    """Build the scenario that the flags describe, and log its notes and warnings."""
    settings: dict[str, Any] = _given(arguments, _TOP_KEYS) | {"users": None, "library": _library(arguments)}
    settings |= {"prices": _prices(arguments.prices)}
    if (rate := request_rate(arguments)) is not None:
        if arguments.realization is not None:
            settings["requests"] = {"rate": rate}
        if not isinstance(arguments.request_rate, list) and (arguments.upload_budget is None or "requests" in settings):
            del settings["request_rate"]
    settings = (
        {"per_contact": 1, "deadline": 120.0} | (_MADE_UP_LIBRARY if arguments.library is None else {}) | settings
    )
    settings["contacts"] = _contacts(arguments)
    shared: dict[str, Any] = {}  # so that each file is read once, though some settings depend on its content
    if arguments.library is None:
        log.info("No --library: the files are named by rank, follow Zipf %g, and have random sizes.", settings["zipf"])
    elif arguments.segment_size is not None or arguments.max_segments is not None:
        settings = _with_sizes(arguments, settings, shared)
    if arguments.link_rate is not None and arguments.contact_duration is not None and arguments.contact_time is None:
        instant = Scenario.of(settings | {"contact_duration": None, "segments_per_second": None}, shared)
        settings["segments_per_second"] = _segments_per_second(arguments, instant)
    elif arguments.link_rate is not None or arguments.contact_time is not None:
        settings["per_contact"] = _per_contact(arguments, Scenario.of(settings, shared))
    elif arguments.segment_size is not None and "segment_size" not in settings["library"]:
        parse_bytes("--segment-size", arguments.segment_size)
        _warn_unused(["segment_size"], "without --link-rate or a library that has sizes")
    scenario = Scenario.of(settings, shared)
    for note in scenario.listed("notes"):
        if "segments_per_second" in settings and arguments.contact_duration is None:
            note = re.sub(r"^Estimating .+? rates from", "Training on", note)  # deliveries replace the rates
        log.info("%s", keys_to_flags(note.replace("; max_segments draws", "; with --realization, max_segments draws")))
    for warning in scenario.listed("warnings"):
        log.warning("%s", keys_to_flags(warning))
    for key, reason in (item for part in scenario.parts for item in part.unused.items()):
        section, _, name = key.rpartition(".")
        if (settings[section].get(name) if section else getattr(arguments, name, None)) is not None:
            log.warning("%s has no effect: %s.", _FLAG_OF_KEY.get(key, key), keys_to_flags(reason))
    if arguments.per_contact is not None and "segments_per_second" in settings and arguments.contact_duration is None:
        _warn_unused(["per_contact"], "with --segments-per-second")
    if arguments.prices is not None and arguments.objective != "cost":
        _warn_unused(["prices"], "without --objective cost")
    return scenario


def request_rate(arguments: Namespace) -> float | None:
    """Return the mean rate of the users who request, from `--request-rate`, or None if that flag is not given."""
    if not isinstance(given := arguments.request_rate, list):
        return None if given is None else check_positive("--request-rate", given)
    rates = [check_number("--request-rate", rate) for rate in given]
    return check_positive("the mean of --request-rate", sum(rates) / max(sum(rate > 0 for rate in rates), 1))


def _prices(text: str | None) -> dict[str, float]:
    """Parse the value of `--prices`.

    >>> _prices("d2d=0.2, base_station=2")
    {'d2d': 0.2, 'base_station': 2.0}
    """
    pairs = [] if text is None else [item.partition("=") for item in text.split(",")]
    try:
        return {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        raise InputError(f"--prices must look like d2d=0.1,base_station=1, got {text!r}") from None


def _contacts(arguments: Namespace) -> dict[str, Any]:
    """Return the config section `contacts` that the flags describe."""
    reading, kind = reading_options(arguments), arguments.format
    if kind is None:
        kind, why = matrix_or_trace(arguments.file, **reading)
        log.info("%s", why)
    given = _given(arguments, _TRACE_KEYS) | reading
    given = {name: value for name, value in given.items() if value or name not in ("train", "test", "origin")}
    if kind == "matrix":
        for name in given.keys() & {"users", "train", "test", "days", "history"}:
            raise InputError(f"{_flag(name)} applies to a trace, but {arguments.file} is a rate matrix")
        used = ("format", *_MATRIX_KEYS, *(() if arguments.library is None else _LIBRARY_READING_KEYS))
        unused = [name for name in given | _given(arguments, ["forecast_days"]) if name not in used]
        _warn_unused(unused, "on a rate matrix")
        return {"model": "matrix", "path": arguments.file} | _given(arguments, _MATRIX_KEYS)
    if arguments.realization is not None:
        _warn_unused(_given(arguments, ["forecast_days"]), "with --realization, which scores as a sweep does")
        return {"model": "trace", "path": arguments.file} | given
    for name in given.keys() & {"days", "history"}:
        raise InputError(f"{_flag(name)} gives each realization its windows, so it needs --realization")
    defaults = {"model": "trace", "path": arguments.file, "estimator": "calibrated"}
    return defaults | given | {"test": OptionalTest(given.get("test"))}


def _library(arguments: Namespace) -> dict[str, Any]:
    """Return the config section `library` that the flags describe, without the size of a segment."""
    section = {"columns": arguments.library_columns, "member": arguments.library_member}
    section |= {"deadlines": arguments.library_deadlines} | _given(arguments, _AUDIENCE_KEYS)
    if arguments.library is None:
        return section
    if arguments.match is None and arguments.realization is None:
        section["match"] = MATCH_OR_POOL
    return section | {"path": arguments.library} | _given(arguments, _LIBRARY_READING_KEYS)


def _with_sizes(arguments: Namespace, settings: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    """Add the flags that cut a library's files into segments, as far as they apply to this library."""
    uncut = settings | {"max_segments": None}
    if "library.segment_size" in Scenario.of(uncut, shared).parameters():
        return settings | {"library": settings["library"] | _given(arguments, ["segment_size"])}
    if arguments.realization is not None:
        return settings
    _warn_unused(_given(arguments, ["max_segments"]), "on a library without sizes, unless --realization draws sizes")
    return uncut


def _per_contact(arguments: Namespace, scenario: Scenario) -> int:
    """Return the segments that one contact carries: ⌊contact time × link rate ÷ segment size⌋."""
    if arguments.per_contact is not None:
        raise InputError("give --per-contact, or --link-rate and --contact-time to derive it, but not both")
    source, size = scenario.part(ContactsPart).source, _segment_size(arguments, scenario)
    has_time = arguments.contact_time is not None or isinstance(source, TraceSource)
    if arguments.link_rate is None or size is None or not has_time:
        raise InputError("deriving the segments for each contact needs --contact-time, --link-rate and --segment-size")
    if arguments.contact_time is None and isinstance(source, TraceSource):
        _, train, test = source.split.windows((arguments.realization or 0) % source.test_days)
        history = training_part(source.trace, train, test)
        seconds = float(np.median(history.end - history.start))
        log.info("The median contact of the training windows lasts %g s.", seconds)
    else:
        seconds = check_positive("--contact-time", arguments.contact_time)
    segments = seconds * _segments_per_second(arguments, scenario)
    per_contact = math.floor(min(segments * (1 + _ROUNDING), MAX_COUNT))
    if not per_contact:
        log.warning("A contact is too short for one segment, so users have only their own caches.")
    return per_contact


def _segments_per_second(arguments: Namespace, scenario: Scenario) -> float:
    """Return the speed of a link in segments a second: the link rate ÷ the segment size."""
    if arguments.segments_per_second is not None:
        raise InputError("give --segments-per-second, or --link-rate to derive what a contact carries, but not both")
    if (size := _segment_size(arguments, scenario)) is None:
        raise InputError("--link-rate needs --segment-size, or a library with sizes")
    written = re.sub(r"bps$", "bit", arguments.link_rate).removesuffix("ps").removesuffix("/s")
    return parse_bytes("--link-rate", written) / parse_bytes("--segment-size", size)


def _segment_size(arguments: Namespace, scenario: Scenario) -> Any:
    """Return the size of a segment that the library or `--segment-size` gives, or None."""
    return scenario.parameters().get("library.segment_size", arguments.segment_size)


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _warn_unused(names: Iterable[str], where: str) -> None:
    for name in names:
        log.warning("%s has no effect %s.", _flag(name), where)
