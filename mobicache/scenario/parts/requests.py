"""The part of a scenario (`requests.*`) that scores every method by simulating the same individual requests."""

from collections.abc import Callable
from typing import Any

from mobicache.base.checks import (
    build_options,
    check_keys,
    option_names,
    set_frozen_fields,
)
from mobicache.base.errors import InputError
from mobicache.plugins.registry import Registry
from mobicache.scenario.cases import Cases
from mobicache.scenario.configured_function import ConfiguredFunction
from mobicache.scenario.part import BuildContext, DrawFunction, Network, Part, Settings
from mobicache.scenario.parts.custom_library import CustomLibrary
from mobicache.scenario.parts.custom_scenario import CustomScenarioPart
from mobicache.scenario.parts.library import LibraryPart
from mobicache.scenario.parts.links import LinksPart
from mobicache.scenario.request_options import MODEL_SECONDS, REQUESTS_EACH, RequestOptions
from mobicache.store.rows import REQUESTS, TIMELINE

SERVING = "serving"  # the key in Cases.offers of the SimulationCase on which a policy is run
EXAMPLE = "requests.rate=0.001, in requests a second for each user"
_FLAGS = ("store", "replay")
_PASSED_TO_A_MODEL = ("rate", "drift")  # they say how to draw requests, which a user's model does in its own way

_models: Registry[Callable[..., Any]] = Registry(
    "request model", __name__, "mobicache.request_models", ("problem", "rng", "duration")
)


class RequestsPart(Part):
    """Draws the requests of each realization and sets up their simulation.

    It needs the finished problem, so it is last.
    """

    keys = ("requests",)
    offers = frozenset({SERVING})
    is_tried_first = replaces_model = True

    @classmethod
    def is_wanted(cls, point: Settings) -> bool:
        return bool(_given(point))

    def __init__(self, point: Settings, setup: BuildContext) -> None:
        given, source = _given(point), setup.network
        library, custom = setup.optional_part(LibraryPart), setup.optional_part(CustomScenarioPart)
        own = library.own if library else None
        if not given.keys() & {"rate", "replay", "model"}:
            raise InputError(f"requests.{next(iter(given))} needs a rate, such as {EXAMPLE}; or requests.replay=true")
        options = self.options = build_options(RequestOptions, given)
        if options.replay and custom and not custom.has_requests:
            raise InputError(
                "requests.replay needs requests with times, but the scenario returns no Case with requests"
            )
        if options.replay and not (own or custom):
            raise InputError("requests.replay needs a log of requests with times; give it as library.path")
        if options.model and own and own.holdout:
            raise InputError("requests.model draws all requests, so library.holdout has none to score; leave one out")
        self._model = self._configured_model(point["requests"], setup) if options.model else None
        if not source.can_record and not options.replay:
            warm_up, duration = options.poisson_lengths()
            set_frozen_fields(options, warm_up=warm_up, duration=duration)
            if links := setup.optional_part(LinksPart):
                self.warnings += links.partial_period_warnings(warm_up, duration)
        self._audience = own.audience if own and (options.replay or own.holdout) else None
        self._has_own_clock = source.has_own_clock
        columns = vars(options) | (self._model.columns if self._model else {})
        self.identity = self.columns = {f"requests.{k}": v for k, v in columns.items() if k != "store"}
        if point.get("upload_budget") is not None:
            self.identity["requests.revision"] = 3  # in earlier revisions, the policy marginal ignored the budgets
        self.tables = (TIMELINE, REQUESTS) if options.store else (TIMELINE,)
        if own and options.replay:
            self.notes = _replay_notes(own, options, source)
            return
        after = _after(options, given, source)
        self.notes = (f"Requests are served one by one, and scored {after}.",)
        if self._model:
            self.notes += (
                "Fixed strategies and the model's ratio use the problem's popularity, whatever requests.model draws.",
            )
            return
        if options.drift:
            self.notes += ("Fixed strategies and the model's ratio use the popularity at the start, before it drifts.",)
        if own and own.holdout:
            self.identity.setdefault("requests.revision", 2)  # revision 1 drew all requests from the held-out ones
            self.notes += (
                "The warm-up serves the log's training requests, and the held-out ones follow. None is served twice, "
                "so a short log gives fewer requests than requests.rate asks for.",
            )
        if own and own.audience.tally.is_timed:
            self.notes += (
                "The log's times and order are not used: its requests are drawn at random, so a policy cannot gain "
                "from bursts. requests.replay=true, in place of requests.rate, serves them at their own times.",
            )

    def _configured_model(self, section: Settings, setup: BuildContext) -> ConfiguredFunction:
        """Load the function that `requests.model` names, and bind the keys of `requests` that are its options."""
        name, ours = str(self.options.model), option_names(RequestOptions)
        plugin = _models.plugin(name)
        idle = [key for key in _PASSED_TO_A_MODEL if not plugin.accepts(key)]
        settings = {key: value for key, value in section.items() if key not in ours}
        settings |= {k: section[k] for k in _PASSED_TO_A_MODEL if k not in idle and section.get(k) is not None}
        set_frozen_fields(self.options, rate=None, drift=0.0)
        self.unused = {f"requests.{key}": f"requests.model={name} has no parameter {key}" for key in idle}
        self.warnings = tuple(
            f"requests.{key} is a key of the simulation, so {name} does not get it. Rename its parameter."
            for key in ours
            if key in plugin.keywords and key not in _PASSED_TO_A_MODEL and section.get(key) not in (None, False)
        )
        self.code = (DrawFunction(plugin.function, "requests.model", "requests.checksum"),)
        return setup.once(["requests", name, settings], lambda: ConfiguredFunction(plugin, "requests", settings))

    def draw(self, cases: Cases) -> None:
        from mobicache.scenario.simulation import SimulationCase

        serving = SimulationCase(cases, self.options, self._audience, self._model, has_own_clock=self._has_own_clock)
        cases.judge, cases.offers[SERVING] = serving.judge, lambda: serving


def _replay_notes(own: CustomLibrary, options: RequestOptions, source: Network) -> tuple[str, ...]:
    """Return the notes that tell the user how the requests of a log are replayed and scored."""
    notes, held_from = ["The log's own requests are served at their own times."], own.audience.tally.held_from
    if held_from is not None:
        notes.append(
            f"The requests from {held_from:.15g} s on are held out and scored. Strategies are given the earlier ones, "
            "and policies warm up on them."
        )
    else:
        notes.append(
            "Fixed strategies know how often each file is requested in the whole log, while policies learn it as they "
            "go. library.holdout gives both the same past."
        )
    if source.can_record:
        notes.append(
            "Where contacts have times, only the requests in the training windows before the test (the warm-up) and in "
            "the test windows are served."
        )
    elif held_from is None and not options.warm_up:
        notes.append("Requests are scored from the start, with no warm-up.")
    if source.can_record and not source.has_own_clock:
        notes.append("A log that starts after the simulated contacts end is moved, so that it starts with them.")
    if not own.audience.has_tastes:
        notes.append("The requests are not counted by user, so each is made by a device drawn at random.")
    return tuple(notes)


def _given(point: Settings) -> dict[str, Any]:
    """Validate the config section `requests`, and return its keys that are neither null nor a false flag."""
    section = point.get("requests")
    if section is not None and not isinstance(section, dict):
        raise InputError(f"requests is a section, got requests={section!r}; set a key of it, such as {EXAMPLE}")
    if (section or {}).get("model") is None:  # otherwise, any further keys are options of the user's model
        check_keys(section or {}, option_names(RequestOptions), "requests.")
    return {k: v for k, v in (section or {}).items() if v is not None and not (k in _FLAGS and v is False)}


def _after(options: RequestOptions, given: Settings, network: Network) -> str:
    """Return the end of the note that says which requests are scored, such as "after a warm-up of 600 s"."""
    length = f"{MODEL_SECONDS:g} s" if options.model else f"{REQUESTS_EACH} requests for each user"
    usual = f"after a warm-up of {'half of requests.duration' if 'duration' in given else length}"
    if options.replay and not network.can_record and options.warm_up is None:
        return "from the start, with no warm-up"
    if options.warm_up is None:
        windows = "in the test windows, after a warm-up in the training windows before them"
        return (
            windows if network.always_records else f"{windows} if the contact model returns a Trace, and else {usual}"
        )
    if "warm_up" in given:
        return f"after a warm-up of {options.warm_up:g} s" if options.warm_up else "from the start, with no warm-up"
    return usual
