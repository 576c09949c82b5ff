"""Mobility-aware cache placement for D2D networks. Each name is imported when it is first used."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mobicache.base.errors import InputError, RunError, TooLargeError
    from mobicache.config.agent_envs import benchmark_env, sweep_env
    from mobicache.config.run import run
    from mobicache.contacts.estimators import estimate_rates
    from mobicache.contacts.readers import read_trace
    from mobicache.contacts.trace import Trace
    from mobicache.contacts.windows import parse_windows
    from mobicache.demand.library_table import read_library
    from mobicache.demand.popularity import zipf
    from mobicache.evaluation.measures import measures
    from mobicache.evaluation.metrics import metric
    from mobicache.evaluation.replay import replay
    from mobicache.model.problem import Placement, Problem
    from mobicache.model.ratio import objective_value, offloading_ratio
    from mobicache.online.agent_policy import AgentPolicy
    from mobicache.online.decisions import Request
    from mobicache.online.environment import CachingEnv as CachingEnv  # not in __all__: it needs the extra `gym`
    from mobicache.online.multi_agent_env import MultiAgentEnv as MultiAgentEnv  # it needs the extra `agents`
    from mobicache.online.registry import policy
    from mobicache.online.run import Run
    from mobicache.online.simulate import simulate
    from mobicache.placement.bound import upper_bound
    from mobicache.placement.registry import Solution, place, solve, strategy
    from mobicache.report.figure import plot
    from mobicache.report.summary import differences, summary
    from mobicache.scenario.user_case import Case
    from mobicache.store.reader import load
    from mobicache.sweep.load_inputs import load_contacts, load_positions, load_requests, load_trace, load_windows
    from mobicache.sweep.load_realization import load_placement, load_problem

__version__ = "0.1.0"

_NAMES_BY_MODULE = {
    "base.errors": ["InputError", "RunError", "TooLargeError"],
    "config.agent_envs": ["benchmark_env", "sweep_env"],
    "config.run": ["run"],
    "contacts.estimators": ["estimate_rates"],
    "contacts.readers": ["read_trace"],
    "contacts.trace": ["Trace"],
    "contacts.windows": ["parse_windows"],
    "evaluation.measures": ["measures"],
    "evaluation.metrics": ["metric"],
    "evaluation.replay": ["replay"],
    "demand.library_table": ["read_library"],
    "demand.popularity": ["zipf"],
    "model.problem": ["Placement", "Problem"],
    "model.ratio": ["objective_value", "offloading_ratio"],
    "online.agent_policy": ["AgentPolicy"],
    "online.decisions": ["Request"],
    "online.environment": ["CachingEnv"],
    "online.multi_agent_env": ["MultiAgentEnv"],
    "online.registry": ["policy"],
    "online.run": ["Run"],
    "online.simulate": ["simulate"],
    "placement.bound": ["upper_bound"],
    "placement.registry": ["Solution", "place", "solve", "strategy"],
    "report.figure": ["plot"],
    "report.summary": ["differences", "summary"],
    "scenario.user_case": ["Case"],
    "store.reader": ["load"],
    "sweep.load_inputs": ["load_contacts", "load_positions", "load_requests", "load_trace", "load_windows"],
    "sweep.load_realization": ["load_placement", "load_problem"],
}

# fmt: off
__all__ = [
    "AgentPolicy", "Case", "InputError", "Placement", "Problem", "Request", "Run", "RunError", "Solution",
    "TooLargeError", "Trace", "benchmark_env", "differences", "estimate_rates", "load", "load_contacts",
    "load_placement", "load_positions", "load_problem", "load_requests", "load_trace", "load_windows", "measures",
    "metric", "objective_value", "offloading_ratio", "parse_windows", "place", "plot", "policy", "read_library",
    "read_trace", "replay", "run", "simulate", "solve", "strategy", "summary", "sweep_env", "upper_bound", "zipf",
]
# fmt: on


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f"mobicache.{module}"), name))
    raise AttributeError(f"module 'mobicache' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
