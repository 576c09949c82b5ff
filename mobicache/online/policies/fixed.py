"""The paper's caches: filled before the first request, and left alone."""

from functools import partial
from typing import TYPE_CHECKING

from mobicache.model.placements import check_placement
from mobicache.model.problem import Placement, Problem
from mobicache.online.registry import Driver

if TYPE_CHECKING:
    from mobicache.online.engine import Engine


def fixed(problem: Problem, placement: Placement) -> Driver:
    """Keep one placement throughout, all of it fill. It needs no name: any placement or strategy stands for it."""
    return partial(_keep, placement=check_placement(problem, placement))


def _keep(engine: "Engine", placement: Placement) -> None:
    engine.refill(placement)
    engine.serve()
