"""What `refined` gains in each objective over greedy for the ratio, and how far it is from the bound."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

import mobicache as mc
from benchmarks.harness import Options, Row, timed
from mobicache.demand.popularity import zipf
from tests.problems import gamma_problem

# the objective, and the sizes (K) that the files have in turn
_CASES = [("hit_probability", [4])] + [
    (objective, [1, 2, 3, 4, 5]) for objective in ("hit_probability", "byte_ratio", "cost", "mean_delay")
]


def run(options: Options) -> Iterable[Row]:
    networks = [gamma_problem(seed, 15, 100, 1, 8) for seed in range(3 if options.quick else 10)]
    for objective, sizes in _CASES:
        for_ratio = [replace(p, popularity=zipf(100, 0.8), segments=np.resize(sizes, 100)) for p in networks]
        problems = [problem.with_objective(objective) for problem in for_ratio]
        mc.place(problems[0], "refined", restarts=0)
        seconds, placements = timed(partial(_refine_all, problems))
        values = np.array(list(map(mc.objective_value, problems, placements)))
        changes = values / list(map(mc.objective_value, problems, map(mc.place, for_ratio))) - 1
        note = f"{changes.mean():+.1%} on greedy for the ratio ({changes.min():+.1%} to {changes.max():+.1%})"
        bound = mc.upper_bound(problems[0])
        note += f"; gap to the bound on the first network {abs(bound - values[0]) / max(bound, values[0]):.1%}"
        case = f"refined, {objective}, K = {', '.join(map(str, sizes))}, mean of {len(problems)}"
        yield Row(case, seconds / len(problems), note=note)


def _refine_all(problems: list[mc.Problem]) -> list[np.ndarray]:
    return [mc.place(problem, "refined") for problem in problems]
