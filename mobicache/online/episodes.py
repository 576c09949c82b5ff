"""The episodes of the training phase and of the test phase, which share no random draw and no recorded event."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mobicache.base.errors import InputError
from mobicache.demand.requests import DrawnRequests, LoggedRequests, RequestStream
from mobicache.model.problem import Problem
from mobicache.online.workload import Workload, build_workload

PHASES = ("train", "test")
MAX_EPISODE = 2**32 - 1
FIRST_TRAINING_DRAW = 2**40  # above the number of every test episode, and of every realization that a sweep can reach


class Episodes(ABC):
    """A source of numbered episodes. `largest_file` bounds the segments of a file in all of them."""

    largest_file: int

    def workload(self, phase: str, number: int) -> Workload:
        """Return the requests and contacts of one episode of a phase.

        Training episodes use random draws that no test episode uses. A trace or a table of requests may be the same in
        every draw, so a training episode with one of those also ends before the scored requests begin.
        """
        if phase == "test":
            return self.draw(number)
        workload = self.draw(self.training_draw(number))
        return workload if workload.trace is None and workload.is_drawn else _before_scoring(workload)

    @abstractmethod
    def draw(self, number: int) -> Workload:
        """Return the whole workload of the random draw with this number."""

    def training_draw(self, number: int) -> int:
        """Return the number of the random draw that a training episode uses."""
        return FIRST_TRAINING_DRAW + number


class SimulateEpisodes(Episodes):
    """The episodes that the arguments of `simulate` describe. The number of a draw is the `seed` of `simulate`."""

    def __init__(self, problem: Problem, *arguments: Any, **settings: Any) -> None:
        self._build: Callable[..., Workload] = partial(build_workload, problem, *arguments, **settings)
        self.largest_file = int(self.draw(0).problem.segments.max())

    def draw(self, number: int) -> Workload:
        return self._build(seed=number)


def _before_scoring(workload: Workload) -> Workload:
    """Return the warm-up of a workload as a workload of its own. Raise InputError if it has no request.

    On a trace the requests stop one deadline early, so that no contact serves both them and a scored request.
    """
    schedule, requests = workload.schedule, workload.requests
    end = schedule.time_at(np.array([workload.warm_up]))
    end -= 0.0 if workload.trace is None else workload.problem.longest_deadline
    length = min(float(schedule.clock_at(end)[0]), workload.warm_up)
    if length > 0 and isinstance(requests, DrawnRequests):
        return replace(workload, requests=replace(requests, schedule=schedule.between(0, length)), warm_up=0.0)
    if length > 0 and (log := RequestStream._make(map(np.concatenate, zip(*requests, strict=True)))).time[0] < end[0]:
        early = RequestStream._make(column[log.time < end[0]] for column in log)
        return replace(workload, requests=LoggedRequests(early, schedule.between(0, length)), warm_up=0.0)
    raise InputError(
        "with a trace or a table of requests, the phase 'train' uses only the warm-up, so that it never sees what the "
        f"phase 'test' scores. A warm-up of {workload.warm_up:g} s leaves it no request; make the warm-up longer"
    )
