"""The base class of methods. A method is one entry of `strategies`, together with its options."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.random import Generator

from mobicache.base.errors import InputError
from mobicache.evaluation.service import Service
from mobicache.model.problem import AnyPlacement
from mobicache.placement.registry import BatchForm
from mobicache.plugins.plugin import Plugin
from mobicache.plugins.registry import Registry
from mobicache.scenario.cases import OFFERS, Cases
from mobicache.scenario.scenario import Scenario
from mobicache.store.manifest import STRATEGY
from mobicache.store.rows import RATIO, SCENARIO_FUNCTION, setting_of, short_name
from mobicache.sweep.resources import ONE_CORE, Resources


@dataclass(frozen=True)
class Decision:
    """The output of a method on one realization.

    A strategy gives a `placement`. A policy gives its last placement and the `service` that its changing caches gave. A
    bound gives only the number `bound`,
    which is a value of the measure `bound_on`.
    """

    placement: AnyPlacement | None = None
    service: Service | None = None
    bound: float | None = None
    proven_optimal: bool = False
    gap: float | None = None
    bound_on: str = RATIO


class Method(ABC):
    """A strategy, policy or bound with its options and its code version, ready to run on realizations.

    Each keyword parameter of its function is an option, unless it names data that a scenario provides, such as
    `history`.
    """

    has_caches: ClassVar[bool] = True  # and so rows for users, and a placement
    is_fixed: ClassVar[bool] = False  # a stored placement says all that it decided
    resources: Resources = ONE_CORE  # what Ray reserves for each of its batches

    def __init__(
        self, name: str, function: Callable[..., Any], options: dict[str, Any], time_limit: float | None
    ) -> None:
        self.name, self.function, self.options = name, function, options
        self.setting = setting_of(name, options)
        plugin = self.plugin = self.plugin_of(name, function, options)
        self.needs = plugin.requested(OFFERS)  # each with whether the function cannot do without it
        limit = {"time_limit": time_limit} if time_limit and "time_limit" in plugin.keywords else {}
        self._keywords = limit | options
        self.uses_time_limit = bool(limit) and "time_limit" not in options  # the sweep's, and not one of its own
        plugin.check(self._keywords, f"options.{short_name(name)}.", supplied=self.needs)
        self.code = self._code_version()
        self.code_key = STRATEGY, name  # its versions are recorded under this
        # More time cannot improve on a proof, so proven rows have the version of the code alone.
        self._limited = " ".join([self.code or "", *(f"{k}={v}" for k, v in limit.items())]).strip() or None
        self.versions = list(dict.fromkeys([self._limited, self.code]))

    @classmethod
    @abstractmethod
    def registries(cls) -> list[Registry[Any]]:
        """Return the registries in which methods of this kind are looked up by name."""

    @classmethod
    def plugin_of(cls, name: str, function: Callable[..., Any], options: Collection[str] = ()) -> Plugin:
        """Return the `Plugin` of a function of this kind, which will be called with these options."""
        return Plugin("strategy", function, cls.registries()[0].arguments, name)

    @classmethod
    def claims(cls, function: Callable[..., Any]) -> bool:
        """Return whether a user's function is of this kind. A function that no kind claims is a placement strategy."""
        return False

    @abstractmethod
    def decide(self, cases: Cases, row: int, rng: Generator) -> Decision: ...

    @property
    def batch(self) -> BatchForm | None:
        """Return the function that computes the same placements for many realizations at once, if there is one."""
        return None

    @property
    def sees_test(self) -> bool:
        """Return whether the method asks for the test contacts. Every table and figure marks such a method."""
        return "test_trace" in self.needs

    def check(self, scenario: Scenario) -> None:
        """Raise InputError if this method cannot run on the scenario."""
        offered = scenario.listed("offers")
        if any(is_required and name not in offered for name, is_required in self.needs.items()):
            values = scenario.parameters()
            source = (
                f"contacts={values['contacts']}" if "contacts" in values else f"scenario={values[SCENARIO_FUNCTION]}"
            )
            raise InputError(f"{self.name} needs contacts with times, which {source} does not have")

    def warnings(self, scenario: Scenario) -> Iterable[str]:
        """Return warnings about comparing this method with others on a scenario, which `check` must have accepted."""
        return ()

    def check_option_values(self) -> None:  # noqa: B027 - a kind may have nothing to check
        """Raise InputError for invalid option values, as far as that can be told without running a user's code."""

    def code_parts(self) -> dict[str, str]:
        return self.plugin.source_digests()

    def version(self, proven_optimal: bool) -> str | None:
        """Return the version to store with a row.

        It includes the sweep's time limit, unless the row is proven optimal.
        """
        return self.code if proven_optimal or "time_limit" in self.options else self._limited

    def keywords(self, cases: Cases) -> dict[str, Any]:
        """Return the keyword arguments for one call: the options, and the scenario data that the function asks for."""
        for name, is_required in self.needs.items():
            if is_required and name not in cases.offers:
                raise InputError(f"{self.name} needs a contact model that returns a Trace")
        # Copies, so that what one realization writes into an option cannot reach the next.
        lists = {key: copy.deepcopy(value) for key, value in self.options.items() if isinstance(value, list | dict)}
        return {name: cases.offers[name]() for name in self.needs if name in cases.offers} | self._keywords | lists

    def _code_version(self) -> str | None:
        return self.plugin.version()
