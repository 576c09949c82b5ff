"""Build the environment for learning agents from the keys of a sweep, or from a scenario of the benchmark."""

from typing import TYPE_CHECKING, Any

from mobicache.base.errors import InputError, unknown_name_error
from mobicache.config.benchmark_suite import SCENARIOS, TUNING_SEED
from mobicache.config.compose import compose_points
from mobicache.config.overrides import parse_override
from mobicache.config.unknown_keys import check_names
from mobicache.scenario.scenario import Scenario

if TYPE_CHECKING:
    from mobicache.online.multi_agent_env import MultiAgentEnv

_OPTIONS = ("phase", "reward", "prefetch", "fill_price", "shuffle_files", "rows", "render_mode")


def sweep_env(*overrides: str, **options: Any) -> "MultiAgentEnv":
    """Return a `MultiAgentEnv` on the scenario of a sweep. Each episode draws a new network, library and requests.

    In the phase "test", `reset(seed=r)` gives realization r of that sweep. The phase "train" uses realizations that no
    sweep uses. On recorded days it uses only the training windows before the first test day.

    Args:
        overrides: The keys of one point of a sweep, as they are typed after `mobicache run`. They must make it serve
            requests, as `requests.rate=0.001` does.
        options: The arguments of `MultiAgentEnv` from `phase` to `render_mode`.
    """
    from mobicache.online.multi_agent_env import MultiAgentEnv  # it needs an optional package
    from mobicache.scenario.episodes import ScenarioEpisodes

    for name in sorted(options.keys() - _OPTIONS):
        raise InputError(f"{name} is not one of {', '.join(_OPTIONS)}; give a config key as text, as in 'capacity=4'")
    composed = compose_points([parse_override(word, multirun=True) for word in overrides])
    check_names(composed)
    if len(composed.points) > 1:
        raise InputError(f"an environment has one scenario, so give one value for {' and '.join(composed.swept)}")
    return MultiAgentEnv(ScenarioEpisodes(Scenario.of(composed.points[0])), **options)


def benchmark_env(name: str, **options: Any) -> "MultiAgentEnv":
    """Return a `MultiAgentEnv` on a scenario of `mobicache benchmark`, with the seeds for tuning.

    In the phase "test", `reset(seed=r)` gives realization r of `mobicache benchmark --tuning`. No phase draws from the
    seeds for reporting.

    Args:
        name: The name of the scenario, such as "dense".
        options: The arguments of `MultiAgentEnv` from `phase` to `render_mode`.
    """
    for position, scenario in enumerate(SCENARIOS):
        if scenario.name == name:
            return sweep_env(*scenario.keys.split(), f"seed={TUNING_SEED + position}", **options)
    raise unknown_name_error("benchmark scenario", name, [scenario.name for scenario in SCENARIOS])
