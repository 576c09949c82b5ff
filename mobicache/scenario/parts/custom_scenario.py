"""The part that draws whole realizations with a user's function (`scenario=file.py:function`)."""

import reprlib
import traceback

import numpy as np

from mobicache.base.checks import check_integer
from mobicache.base.errors import InputError, error_summary
from mobicache.base.files import preserve_working_directory
from mobicache.model.problem import Problem
from mobicache.plugins.origin import is_user_namespace
from mobicache.scenario.cases import OFFERS, Cases
from mobicache.scenario.configured_function import ConfiguredFunction
from mobicache.scenario.generators import scenario_functions
from mobicache.scenario.part import BuildContext, DrawFunction, Network, Part, Settings
from mobicache.scenario.seeding import RandomStreams
from mobicache.scenario.user_case import Case, split_case
from mobicache.store.rows import PROBLEM_SIZE, RATIO, SCENARIO_FUNCTION

# A Problem holds none of these.
_KEYS_THAT_APPLY = ("scenario", "seed", "requests", "shared_link", "one_at_a_time", "helper_fill")
_OF_ANY_REQUESTS = ("warm_up", "duration", "stretches", "store")  # the other keys of `requests` say how to draw them
_MOST_FIRST_DRAWS = 10


class CustomScenarioPart(Part):
    """Draws each realization by calling `function(rng, **options)`, which returns a Problem or a Case.

    It takes the place of the parts that draw the contacts and the library. The function is called once before the
    sweep starts, because only its result shows whether there are contacts to replay and requests to serve. That first
    problem is the template for the checks before the start; later problems may have other sizes.
    """

    keys = ("scenario",)

    @classmethod
    def is_wanted(cls, point: Settings) -> bool:
        section = point.get("scenario")
        if section is not None and not isinstance(section, dict):
            raise InputError(f"scenario must be file.py:function, or a section with the key function; got {section!r}")
        given = [key for key, value in (section or {}).items() if value is not None]
        if given and "function" not in given:
            raise InputError(f"scenario.{given[0]} is an option of your own scenario; set scenario=file.py:function")
        return bool(given)

    def __init__(self, point: Settings, setup: BuildContext) -> None:
        settings, seed = dict(point["scenario"]), check_integer("seed", point["seed"])
        name = self._name = settings.pop("function")
        if point.get("helper_positions") is not None:
            raise InputError(f"helper_positions needs users with positions, and scenario={name} gives none")
        self._function = setup.once(
            ["scenario", name, settings],
            lambda: ConfiguredFunction(scenario_functions.plugin(name), "scenario", settings),
        )
        self._template, self._has_contacts, self._has_requests, speed = setup.once(
            ["first case", name, settings, seed], lambda: self._first_draw(seed)
        )
        self.bulk = self._template.rates  # not the whole problem, whose objective may be code that plain pickle refuses
        self.offers = OFFERS if self._has_contacts else frozenset()
        self.replaces_model = self._has_contacts
        self.code = (DrawFunction(self._function.plugin.function, SCENARIO_FUNCTION, "scenario.checksum"),)
        self.identity = {SCENARIO_FUNCTION: name} | {f"scenario.{k}": v for k, v in self._function.columns.items()}
        self.columns = self.identity | {"objective": _objective_name(self._template)}
        self.unused = dict.fromkeys(_keys_of_the_problem(point), f"scenario={name} gives the whole problem")
        if self._has_requests:
            idle = (f"requests.{key}" for key in _requests_section(point) if key not in (*_OF_ANY_REQUESTS, "replay"))
            self.unused |= dict.fromkeys(idle, f"scenario={name} gives the requests")
        setup.network = Network(self._template.users, self._has_contacts, self._has_contacts, True, speed)

    def remaining_settings(self, point: Settings) -> Settings:
        """Return the settings of a sweep point that still apply beside the user's function, for the other parts."""
        settings = {key: point.get(key) for key in _KEYS_THAT_APPLY}
        if self._has_requests:
            section = _requests_section(point)
            settings["requests"] = {key: section.get(key) for key in _OF_ANY_REQUESTS} | {"replay": True}
        return settings

    @property
    def has_requests(self) -> bool:
        """Whether the user's function returns the requests to serve."""
        return self._has_requests

    def shape(self, template: Problem) -> Problem:
        return self._template

    def draw(self, cases: Cases) -> None:
        case = self._case(cases.streams("scenario"), cases.realizations.start)
        found = case.contacts is not None, case.requests is not None, _objective_name(case.problem)
        if found != (self._has_contacts, self._has_requests, self.columns["objective"]):
            raise InputError(
                f"the scenario {self._name} must be of one kind in all realizations: with or without contacts, with or "
                "without requests, and with one objective"
            )
        problem, recording = split_case(case)
        cases.template, cases.requests = problem, case.requests
        if recording:
            cases.recording, cases.judge = recording, recording.service
            cases.offers |= recording.offers()
        contact_rate = cases.user_columns["contact_rate"] = np.asarray(problem.rates.sum(axis=1)).reshape(1, -1)
        cases.columns["network_contact_rate"] = contact_rate.sum(axis=1) / 2
        for column, size in zip(PROBLEM_SIZE, (problem.users, problem.files), strict=True):
            cases.columns[column] = np.array([float(size)])

    def _case(self, streams: RandomStreams, realization: int) -> Case:
        """Call the user's function for one realization, and return its result as a Case."""
        result = self._function(streams.of(realization))
        if not isinstance(result, Problem | Case):
            raise InputError(f"the scenario {self._name} must return a Problem or a Case, got {reprlib.repr(result)}")
        return result if isinstance(result, Case) else Case(result)

    def _first_draw(self, seed: int) -> tuple[Problem, bool, bool, float | None]:
        """Return the first problem that can be drawn, whether it has contacts, whether requests, and its link speed."""
        errors = []
        for realization in range(_MOST_FIRST_DRAWS):
            try:
                with preserve_working_directory():
                    case = self._case(RandomStreams(seed, "scenario"), realization)
                    problem, recording = split_case(case)
            except (Exception, SystemExit) as error:  # the sweep will report it as this realization's failure
                errors.append(error)
            else:
                speed = recording.rule.segments_per_second if recording else problem.segments_per_second
                return problem, recording is not None, case.requests is not None, speed
        raise InputError(
            f"the scenario {self._name} failed in each of its first {_MOST_FIRST_DRAWS} realizations"
            f"{_place_of(errors[0])}: {error_summary(errors[0], whole=True)}"
        ) from errors[0]


def _place_of(error: BaseException) -> str:
    """Return the innermost line of a traceback that lies outside mobicache and installed packages, for a message."""
    frames = [(f, line) for f, line in traceback.walk_tb(error.__traceback__) if is_user_namespace(f.f_globals)]
    return f", first at line {frames[-1][1]} of {frames[-1][0].f_code.co_filename}" if frames else ""


def _objective_name(problem: Problem) -> str | None:
    """Return the value of the column `objective` for a user's problem, which is None for the default objective."""
    if not isinstance(problem.objective, str):
        return "that the scenario gives"
    return None if problem.objective == RATIO else problem.objective


def _requests_section(point: Settings) -> Settings:
    return section if isinstance(section := point.get("requests"), dict) else {}


def _keys_of_the_problem(point: Settings) -> list[str]:
    """Return the dotted keys of a scenario's settings that describe the problem, which the user's function replaces."""
    keys = []
    for key, value in point.items():
        if key == "contacts" and value.get("model") != "gamma":  # one warning, and not one for each of its defaults
            keys.append(key)
        elif key not in _KEYS_THAT_APPLY:
            keys += [f"{key}.{name}" for name in value] if isinstance(value, dict) else [key]
    return keys
