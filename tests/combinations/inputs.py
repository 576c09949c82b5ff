"""Made-up input files for four users, six files and three days, and the functions that a user might plug in."""

import numpy as np
import pandas as pd

from tests.combinations.reference import BACKHAUL_PRICE, BASE_STATION_PRICE, D2D_PRICE

USERS, FILES, DAY = 4, 6, 86_400
NAMES = np.array([f"phone{user}" for user in range(USERS)])


def random_contacts(rng, count=90, first=0, last=3 * DAY):
    """Each contact lies in a time slot of its own, so no two of them merge."""
    a = rng.integers(USERS, size=count)
    b = (a + rng.integers(1, USERS, count)) % USERS
    slot = (last - first) / count
    start = first + slot * (np.arange(count) + rng.uniform(0, 0.5, count))
    end = start + slot * rng.uniform(0, 0.45, count)
    return pd.DataFrame({"a": NAMES[a], "b": NAMES[b], "start": start.round(2), "end": end.round(2)})


def _request_log(rng):
    """User u asks most for file u, which shows whose tastes a device has. The names are in order of popularity."""
    counts = 8 - np.arange(FILES) + 22 * np.eye(USERS, FILES, dtype=int) - np.arange(USERS)[:, None] // 2
    user, file = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape))
    time = rng.choice(3 * DAY, len(user), replace=False)
    return pd.DataFrame({"time": time, "user": user, "file": file}).sort_values("time", ignore_index=True)


CONTACTS = random_contacts(np.random.default_rng(1))
LOG = _request_log(np.random.default_rng(2))
RATES = np.random.default_rng(3).gamma(2, 5e-5, (USERS, USERS)) * (1 - np.eye(USERS))
TABLE = pd.DataFrame({"name": list("abcdef"), "requests": [50, 31, 23, 13, 7, 2], "size": [2, 1, 3, 1, 2, 1]})
DEADLINES = [900, 3600, 7200, 7200, 900, 3600]

OWN_CODE = """
from dataclasses import replace
import numpy as np
import mobicache as mc

def made_up_trace(users, rng):
    a, start = rng.integers(users, size=90), np.linspace(0, 259_200, 90)
    return mc.Trace.from_contacts(a, (a + rng.integers(1, users, 90)) % users, start, start + 500, users=range(users))

def made_up_case(rng, with_requests):
    problem = mc.Problem(np.zeros((4, 4)), mc.zipf(6, 0.8), rng.integers(1, 4, 6), capacity=3, deadline=3600)
    problem = replace(problem, prices=PRICES)
    return mc.Case(problem, made_up_trace(4, rng), LOG if with_requests else None, estimator="count")

def evenly_spaced(problem, rng, duration, count):
    user, file = rng.choice(problem.users, count, p=problem.demand), rng.integers(problem.files, size=count)
    return {"time": (np.arange(count) + 0.5) * duration / count, "user": user, "file": file}

def least_popular(problem, rng):
    x = np.zeros((problem.users, problem.files), int)
    x[:, np.argmin(problem.popularity)] = np.minimum(problem.capacity, 1)
    return x

def keep_last(request, cache):
    cache[:] = 0
    cache[request.file] = min(request.segments, request.capacity)

def square_root(s, K):
    return (s / K) ** 0.5

def stored_segments(problem, x, *, rng, factor=0):
    return factor * x.sum(axis=1) + 0 * rng.random()
"""


def write_log(log, path):
    named = log.assign(user=NAMES[log["user"]], file=[f"file{file}" for file in log["file"]])
    named.to_csv(path, index=False)


def write_inputs(folder):
    CONTACTS.to_csv(folder / "contacts.csv", index=False)
    write_log(LOG, folder / "log.csv")
    pd.DataFrame(RATES, NAMES, NAMES).to_csv(folder / "rates.csv", index_label="id")
    TABLE.to_csv(folder / "table.csv", index=False)
    TABLE.assign(deadline=DEADLINES[::-1]).to_csv(folder / "timed.csv", index=False)
    prices = {"d2d": D2D_PRICE, "base_station": BASE_STATION_PRICE, "backhaul": BACKHAUL_PRICE}
    (folder / "own.py").write_text(f"{OWN_CODE}\nLOG = {LOG.to_dict('list')}\nPRICES = {prices}\n")
