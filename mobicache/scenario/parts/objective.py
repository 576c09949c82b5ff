"""The part of a scenario that says what the strategies optimise (`objective`), and what a segment costs (`prices`)."""

from collections.abc import Callable
from dataclasses import replace

from mobicache.base.errors import InputError
from mobicache.model.objectives import check_objective, check_prices
from mobicache.model.problem import Problem
from mobicache.plugins.registry import Registry
from mobicache.scenario.cases import Cases
from mobicache.scenario.part import BuildContext, DrawFunction, Part, Settings

_utilities: Registry[Callable[..., float]] = Registry("objective", __name__, "mobicache.objectives", ("s", "K"))


class ObjectivePart(Part):
    """Gives the problem its objective and prices. It draws nothing, so points that differ in these share all draws."""

    keys = ("objective", "prices")
    batched = True

    @classmethod
    def is_wanted(cls, point: Settings) -> bool:
        return point.get("objective") is not None or bool(_given_prices(point))

    def __init__(self, point: Settings, setup: BuildContext) -> None:
        given, prices = point.get("objective"), _given_prices(point)
        self._prices = check_prices(prices)
        priced = dict.fromkeys(["d2d", "base_station", *prices] if prices or given == "cost" else [])  # defaults too
        self.identity = self.columns = {"objective": given} | {f"prices.{name}": self._prices[name] for name in priced}
        if isinstance(given, str) and ":" in given:
            plugin = _utilities.plugin(given)
            plugin.check()
            given, self.columns["objective_checksum"] = plugin.function, plugin.version()
            self.code = (DrawFunction(plugin.function, "objective", "objective_checksum"),)
        self._objective = check_objective(given)

    def shape(self, template: Problem) -> Problem:
        return replace(template, objective=self._objective, prices=self._prices)

    def draw(self, cases: Cases) -> None:
        """Add nothing, since the template has the objective."""


def _given_prices(point: Settings) -> Settings:
    """Return the keys of the config section `prices` that are not null."""
    section = point.get("prices")
    if section is not None and not isinstance(section, dict):
        raise InputError(f"prices is a section, got prices={section!r}; set a key of it, such as prices.d2d=0.1")
    return {name: value for name, value in (section or {}).items() if value is not None}
