"""Draw the contacts, positions and requests behind a stored row again, and return them.

None of these is stored. Each function draws the realization from its seed, as `load_problem` does.
"""

from typing import Any

import numpy as np
import pandas as pd

from mobicache.base.errors import InputError, TooLargeError
from mobicache.base.files import LocationLike
from mobicache.contacts.trace import Trace
from mobicache.model.arrays import Floats
from mobicache.scenario.cases import Cases
from mobicache.scenario.parts.requests import SERVING
from mobicache.sweep.load_realization import load_cases

_MOST_ROWS = 50_000_000


def load_trace(folder: LocationLike, scenario: str, realization: int, *, allow_code: bool = False) -> Trace:
    """Return the contacts of a stored row as a Trace, which `replay` and `simulate` accept.

    It is the recorded trace, the trace of the simulated walks, or the Poisson contacts that a simulation drew. A row
    that was scored by the Poisson formula has no contacts, and raises InputError. `load_windows` gives the training
    and test windows. A user's own code is run only with `allow_code=True`.
    """
    cases = load_cases(folder, scenario, realization, allow_code)
    if cases.recording:
        return cases.recording.trace
    contacts, users = _drawn_contacts(cases), np.arange(cases.problems[0].users)
    a, b, start, end = (contacts[name].to_numpy() for name in ("a", "b", "start", "end"))
    if contacts["mutual"].all():
        trace = Trace.from_positions(users, a, b, start, end, users.tolist())
        if len(trace) == len(contacts):
            return trace
    raise InputError(
        "a Trace cannot hold this row's Poisson contacts, because some are one-way or overlap another contact of the "
        "same pair. load_contacts returns them as a table."
    )


def load_contacts(folder: LocationLike, scenario: str, realization: int, *, allow_code: bool = False) -> pd.DataFrame:
    """Return the contacts of a stored row as a DataFrame with the columns start, end, a, b and mutual.

    `a` and `b` are rows of the problem. In a contact that is not `mutual`, only `a` can take segments from `b`. Drawn
    Poisson contacts are those in which the holder is willing to help, and a pair with an infinite rate has one contact
    without a start or an end. A user's own code is run only with `allow_code=True`.
    """
    cases = load_cases(folder, scenario, realization, allow_code)
    if cases.recording is None:
        return _drawn_contacts(cases)
    trace = cases.recording.trace
    return pd.DataFrame({"start": trace.start, "end": trace.end, "a": trace.a, "b": trace.b, "mutual": True})


def load_windows(
    folder: LocationLike, scenario: str, realization: int, *, allow_code: bool = False
) -> tuple[Floats, Floats]:
    """Return the training windows and the test windows of a stored row, each as [window, (start, end)] in seconds.

    A row with Poisson contacts has no windows, and raises InputError. A user's own code is run only with
    `allow_code=True`.
    """
    if (recording := load_cases(folder, scenario, realization, allow_code).recording) is None:
        raise InputError(f"scenario {scenario} has Poisson contacts, so it has no training and test windows")
    return np.array(recording.train, float).reshape(-1, 2), np.array(recording.test, float).reshape(-1, 2)


def load_positions(folder: LocationLike, scenario: str, realization: int, *, allow_code: bool = False) -> pd.DataFrame:
    """Return the positions of a stored row's users as a DataFrame with the columns time, user, x and y.

    `user` is a row of the problem, times are in seconds, and positions are in metres. A file in degrees gives the
    columns lon and lat in place of x and y. A user moves in a straight line, at a constant speed, from each of its
    points to the next. A helper that stands still has two equal points, at the first and the last time.

    A file of positions also gives the column `path`. A user who leaves and returns has several paths, and is absent
    between them. Rows without positions raise InputError. A user's own code is run only with `allow_code=True`.
    """
    read = load_cases(folder, scenario, realization, allow_code).movements
    if read is None or (movements := read()) is None:
        raise InputError(
            f"scenario {scenario} has no walks; only contacts=waypoint, contacts=slaw and files of positions have them"
        )
    return pd.DataFrame(movements.columns())


def load_requests(folder: LocationLike, scenario: str, realization: int, *, allow_code: bool = False) -> pd.DataFrame:
    """Return the requests of a simulated row as a DataFrame with the columns time, user, file and warm_up.

    `user` and `file` are indices into the problem, and `simulate` accepts the table as its `requests`. The requests
    with `warm_up` true were served but not scored. A row that was not simulated has no single requests, and raises
    InputError. A user's own code is run only with `allow_code=True`.
    """
    cases = load_cases(folder, scenario, realization, allow_code)
    if SERVING not in cases.offers:
        raise InputError(f"scenario {scenario} has no single requests; a run with requests.rate simulates them")
    workload = cases.offers[SERVING]().workload
    _check_size("requests", workload.requests.count)
    time, user, file = map(np.concatenate, zip(*workload.requests, strict=True))
    warm_up = time < workload.schedule.time_at(np.array([workload.warm_up]))[0]
    return pd.DataFrame(
        {"time": time, "user": user.astype(np.int64), "file": file.astype(np.int64), "warm_up": warm_up}
    )


def _drawn_contacts(cases: Cases) -> pd.DataFrame:
    """Return the table of the Poisson contacts that a simulation draws for this realization."""
    if SERVING not in cases.offers:
        raise InputError(
            "this row was scored by the Poisson formula, so no contacts were drawn; load_problem gives its rates"
        )
    contacts = cases.offers[SERVING]().workload.contacts
    _check_size("contacts", contacts.count)
    forever = np.full(len(contacts.permanent), np.inf)
    pieces: list[Any] = [(-forever, forever, contacts.permanent), *contacts]
    start, end, pair = map(np.concatenate, zip(*pieces, strict=True))
    return pd.DataFrame({"start": start, "end": end, **{name: pair[name] for name in ("a", "b", "mutual")}})


def _check_size(what: str, count: float) -> None:
    if count > _MOST_ROWS:
        raise TooLargeError(f"this row has about {count:.3g} {what}, and a table holds at most {_MOST_ROWS:,}")
