"""Tell a policy from a strategy by what its code does with its first two parameters, without running it."""

import dis
import inspect
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from mobicache.model.problem import Problem

# `segments` and `capacity` are missing because a Problem has them too.
_OF_A_REQUEST = {"time", "user", "file", "own", "d2d", "base_station", "delay", "placement", "counts", "problem", "rng"}
_OF_A_PROBLEM = {*dir(Problem), "rates", "popularity", "deadline"} - {*dir(object), "segments", "capacity"}


def reads_a_request(function: Callable[..., Any], parameter: str) -> bool | None:
    """True if `function` reads attributes of `parameter` that only a Request has, False if only a Problem has them.

    The answer is None if it reads neither or both, or if it gives the parameter another value.

    >>> reads_a_request(lambda r, c: r.file, "r"), reads_a_request(lambda p, r: p.files, "p")
    (True, False)
    """
    code = getattr(function if inspect.isroutine(function) else type(function).__call__, "__code__", None)
    read = set()
    for step, following in pairwise(() if code is None else dis.get_instructions(code)):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)  # newer Pythons join two loads
        if step.opname in ("STORE_FAST", "STORE_DEREF") and parameter in names:
            return None
        is_loaded = ("LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF") and names[-1] == parameter
        if is_loaded and following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            read.add(following.argval)
    of_a_request, of_a_problem = bool(read & _OF_A_REQUEST), bool(read & _OF_A_PROBLEM)
    return None if of_a_request == of_a_problem else of_a_request
