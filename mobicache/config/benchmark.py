"""Turn the arguments of `mobicache benchmark` into the plan of one ordinary sweep over the suite's scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mobicache.base.config_file import escape_interpolations
from mobicache.base.errors import InputError
from mobicache.config.benchmark_suite import (
    BASELINES,
    REALIZATIONS,
    REPORTING_SEED,
    SCENARIOS,
    TIMEOUT_SECONDS,
    TUNING_SEED,
    VERSION,
    SuiteScenario,
)
from mobicache.config.compose import ComposedConfig, compose_points
from mobicache.config.keys import flatten
from mobicache.config.overrides import Override, parse_override
from mobicache.config.plan import Plan, build_plan
from mobicache.config.unknown_keys import check_names
from mobicache.contacts.datasets import MissingDataError, find_dataset
from mobicache.report.ranking import SCORED
from mobicache.store.manifest import BENCHMARK
from mobicache.store.rows import setting_of, short_name
from mobicache.sweep.spec import SweepSpec

# The keys, and sections of keys, that change no scenario.
_ALLOWED_KEYS = (
    *("options", "realizations", "timeout", "time_limit", "runner", "resources", "part", "only", "on_failure"),
    *("dry_run", "metrics", "per_user", "per_file", "placements", "requests.store", "title", "out"),
)
_ADVICE = {
    "seed": "--tuning selects the seeds for tuning",
    "strategies": "name your methods as arguments, as in `mobicache benchmark mine.py:idea`",
}


def benchmark_plan(
    names: Sequence[str], words: Sequence[str], *, tuning: bool = False, core_only: bool = False
) -> Plan:
    """Return the plan of the sweep that runs the named methods and the baselines on the suite.

    The config of the sweep describes the benchmark under the key `benchmark`, so the stored folder is enough to write
    the ranking. Raise InputError for a key that would change a scenario.

    Args:
        names: The user's strategies and policies.
        words: The `key=value` arguments.
        tuning: Whether to draw from the seeds for tuning, and not from those for reporting.
        core_only: Whether to leave out the real traces, even if they are on this machine.
    """
    shared = _shared_overrides(names, words)
    asked = compose_points(shared)
    check_names(asked)
    suite = [each for each in SCENARIOS if not each.dataset or (not core_only and _is_available(each.dataset))]
    option_sets = _option_sets(names, asked)
    plain = [override for override in shared if override.key.partition(".")[0] != "options"]
    configs = [_scenario_config(each, plain, tuning) for each in suite]
    plan = build_plan(_as_one_grid(configs, option_sets), allow_refusals=True)
    spec = plan.request
    identities = {
        each.name: point.scenario for each, point in zip(suite, spec.points[:: len(option_sets)], strict=True)
    }
    bounded = {identities[each.name] for each in suite if each.has_bound}
    record = _record(spec, suite, identities, tuning)
    own = tuple(f"{method['strategy']} " for method in record["methods"] if not method["is_baseline"])
    spec = replace(
        spec,
        methods_of={s: [m for m in ms if m.has_caches or s in bounded] for s, ms in spec.methods_of.items()},
        config=spec.config | {BENCHMARK: record},
        # The suite's own keys and the limits of its baselines are nothing that the user could change.
        method_warnings=tuple(w for w in spec.method_warnings if w.startswith(own) and "is run as" in w),
        key_warnings=tuple(w for w in spec.key_warnings if w.startswith(tuple(f"{o.key} " for o in shared))),
    )
    return replace(plan, request=spec)


def _shared_overrides(names: Sequence[str], words: Sequence[str]) -> list[Override]:
    """Return the overrides that apply to every scenario: the benchmark's defaults, its methods and the user's keys."""
    given = [parse_override(word, multirun=True) for word in words]
    for key in (override.key for override in given):
        if not f"{key}.".startswith(tuple(f"{allowed}." for allowed in _ALLOWED_KEYS)):
            advice = _ADVICE.get(key, f"use `mobicache run` for other scenarios. It takes: {', '.join(_ALLOWED_KEYS)}")
            raise InputError(
                f"the benchmark is fixed, so that rankings can be compared, and {key} cannot be set; {advice}"
            )
    metrics = [override.values[0] for override in given if override.key == "metrics"][-1:] or [None]
    extra = metrics[0] if isinstance(metrics[0], list) else [metrics[0]] if metrics[0] else []
    return [
        Override("out", ["runs/benchmark"]),
        Override("realizations", [REALIZATIONS]),
        Override("timeout", [TIMEOUT_SECONDS]),
        *given,
        Override("strategies", [escape_interpolations(list(dict.fromkeys([*BASELINES, *names])))]),
        Override("metrics", [[SCORED, *extra]], is_pattern=any(o.is_pattern for o in given if o.key == "metrics")),
    ]


def _is_available(dataset: str) -> bool:
    """Return whether the folder that MOBICACHE_DATA names holds a real trace."""
    try:
        find_dataset(dataset)
    except MissingDataError:
        return False
    return True


def _option_sets(names: Sequence[str], asked: ComposedConfig) -> list[dict[str, Any]]:
    """Return the sections `options` that the sweep needs, so that each baseline also runs with its own options.

    If the user names a baseline or gives it options, that setting runs beside the baseline and does not replace it.
    """
    standard = {name: options for name, options in BASELINES.items() if options}
    unnamed = {name: options for name, options in standard.items() if name not in names}
    sets = [unnamed | point["options"] for point in asked.points]
    own = {short_name(name) for name in names if name not in BASELINES}
    baselines = {name: options for name, options in sets[0].items() if name not in BASELINES or name in own} | standard
    return sets if baselines in sets else [baselines, *sets]


def _scenario_config(scenario: SuiteScenario, shared: list[Override], tuning: bool) -> ComposedConfig:
    """Return the config of one scenario of the suite, which has a single point."""
    seed = (TUNING_SEED if tuning else REPORTING_SEED) + SCENARIOS.index(scenario)
    keys = [parse_override(word, multirun=False) for word in scenario.keys.split()]
    return compose_points([*keys, Override("seed", [seed]), *shared])


def _as_one_grid(configs: list[ComposedConfig], option_sets: list[dict[str, Any]]) -> ComposedConfig:
    """Return one config whose first dimension is the scenario, and whose second is the set of options."""

    def differing_keys(trees: list[dict[str, Any]]) -> list[str]:
        flat = list(map(flatten, trees))
        keys = dict.fromkeys(key for values in flat for key in values if not key.startswith("contacts."))
        return [key for key in keys if len({repr(values.get(key)) for values in flat}) > 1]

    scenarios = [config.points[0] for config in configs]
    dimensions, shape = [["contacts", *differing_keys(scenarios)]], [len(scenarios)]
    if swept := differing_keys([{"options": options} for options in option_sets]):
        dimensions, shape = [*dimensions, swept], [*shape, len(option_sets)]
    points = [scenario | {"options": options} for scenario in scenarios for options in option_sets]
    return replace(configs[0], points=points, dimensions=dimensions, shape=shape)


def _record(spec: SweepSpec, suite: list[SuiteScenario], identities: dict[str, str], tuning: bool) -> dict[str, Any]:
    """Return the description of this benchmark run from which `report/ranking.py` computes the ranking."""
    baselines = {setting_of(name, options) for name, options in BASELINES.items()}
    count = spec.budget.realizations
    departures = ["it uses the seeds for tuning"] * tuning
    departures += [f"it has {count} realization{'s' * (count > 1)}, not {REALIZATIONS}"] * (count != REALIZATIONS)
    return {
        "version": VERSION,
        "tuning": tuning,
        "realizations": count,
        "departures": departures,
        "bound": [method.setting for method in spec.methods if not method.has_caches][-1],
        "scenarios": [
            {
                "name": each.name,
                "description": each.description,
                "identity": identities[each.name],
                "is_core": not each.dataset,
                "has_bound": each.has_bound,
            }
            for each in suite
        ],
        "methods": [
            {
                "strategy": method.name,
                "setting": method.setting,
                "is_baseline": method.setting in baselines,
                "is_fixed": method.is_fixed,
                "sees_test": method.sees_test,
                "refusals": {s: why for (s, setting), why in spec.refusals.items() if setting == method.setting},
            }
            for method in spec.methods
            if method.has_caches
        ],
    }
