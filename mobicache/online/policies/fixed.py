"""Simulate a fixed placement, as in the paper: the caches are filled before the first request and never change."""

from functools import partial
from typing import TYPE_CHECKING

from mobicache.model.placements import check_placement
from mobicache.model.problem import Placement, Problem
from mobicache.online.registry import Driver

if TYPE_CHECKING:
    from mobicache.online.engine import Engine


def fixed(problem: Problem, placement: object) -> Driver:
    """Return a driver that keeps one placement for the whole simulation. All of its segments count as fill.

    It is not registered under a name, because `simulate` uses it whenever it is given a placement or a strategy.
    """
    return partial(_keep, placement=check_placement(problem, placement, "a simulation"))


def _keep(engine: "Engine", placement: Placement) -> None:
    engine.refill(placement)
    engine.serve()
