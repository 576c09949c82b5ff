"""Functions as a notebook or script would pass them. Their versions depend on the names of ours that they reach."""

from functools import partial

import numpy as np

import mobicache as mc
from mobicache import InputError, Problem, Request, Run, RunError, Solution, TooLargeError, Trace, place, solve
from mobicache.contacts.datasets import load_dataset
from mobicache.contacts.mobility import waypoint
from mobicache.contacts.mobility.proximity import contacts_in_range
from mobicache.contacts.mobility.slaw import SlawOptions, slaw
from mobicache.evaluation.recorded import greedy_on_windows
from mobicache.evaluation.replay import Replayer
from mobicache.model.batch import ProblemBatch
from mobicache.model.ratio import offloading_ratios
from mobicache.placement.registry import batch_form

TABLE = np.arange(6.0)
PROBLEM = Problem([[0, 0.01], [0.01, 0]], [[1, 0], [0.5, 0.5]], 1, capacity=1, deadline=120)
TRACE = Trace.from_contacts([0], [1], [5.0], [9.0])
PUBLIC_FUNCTIONS = [
    *(mc.differences, mc.estimate_rates, mc.load, mc.load_placement, mc.load_problem, mc.measures, mc.metric),
    *(mc.offloading_ratio, mc.parse_windows, mc.plot, mc.policy, mc.read_library, mc.read_trace, mc.replay, mc.run),
    *(mc.simulate, mc.strategy, mc.summary, mc.zipf),
]


def plain(problem, rng, most=1):
    return np.minimum(problem.segments, most) * TABLE[0]


def through_the_package(problem, rng):
    return mc.place(problem, "refined") if mc.upper_bound(problem) else mc.simulate(problem, "lru").placement


def reaches_classes(problem, rng):
    return InputError, Problem, Request, Run, RunError, Solution, TooLargeError, Trace, mc.Placement


def reaches_functions(problem, rng):
    return place(problem, "exact"), solve, PUBLIC_FUNCTIONS


def reaches_documented_paths(problem, rng):
    mobility = waypoint.WaypointOptions, contacts_in_range, SlawOptions, slaw, load_dataset
    return mobility, greedy_on_windows, Replayer, ProblemBatch, offloading_ratios, batch_form


def reaches_objects(problem, rng):
    return PROBLEM, TRACE


class Capped:
    def __init__(self, most):
        self.most = most

    def __call__(self, problem, rng):
        return place(problem).clip(max=self.most)


FUNCTIONS = [
    *(plain, through_the_package, reaches_classes, reaches_functions, reaches_documented_paths, reaches_objects),
    *(partial(plain, most=2), Capped(3)),
]
