"""Of the strategies and metrics that `glob(...)` matched, those that a sweep's scenarios allow."""

import logging
import re
from collections.abc import Callable, Collection

from mobicache.base.errors import InputError
from mobicache.config.keys import ConfigTree
from mobicache.scenario.scenario import Scenario
from mobicache.sweep.measuring import resolve_metrics
from mobicache.sweep.methods.selection import MethodSettings

log = logging.getLogger(__name__)


def narrow_glob_matches(
    config: ConfigTree, points: list[ConfigTree], patterns: Collection[str]
) -> dict[str, list[str]]:
    """By key. Where nothing would be left, all stay, so that the run is refused with the cause."""
    keys = [key for key in _CHECKS if key in patterns]
    shared: ConfigTree = {}
    scenarios = [Scenario.of(point, shared) for point in points] if keys else []
    found = {}
    for key in keys:
        names, usable = config[key] if isinstance(config[key], list) else [config[key]], []
        for name in names:
            try:
                _CHECKS[key](name, config, scenarios)
                usable.append(name)
            except InputError as error:
                log.warning(
                    "%s is left out: %s", name, re.sub(rf"^(the metric )?{re.escape(name)} ", "it ", str(error))
                )
        found[key] = usable or names
    return found


def _check_strategy(name: str, config: ConfigTree, scenarios: list[Scenario]) -> None:
    [method] = MethodSettings(config | {"strategies": name, "bound": False}).at({})
    for scenario in scenarios:
        method.check(scenario)


def _check_metric(name: str, config: ConfigTree, scenarios: list[Scenario]) -> None:
    for metric in resolve_metrics(name):
        metric.check(scenarios)


_CHECKS: dict[str, Callable[[str, ConfigTree, list[Scenario]], None]] = {
    "strategies": _check_strategy,
    "metrics": _check_metric,
}
