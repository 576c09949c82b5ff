"""A user's functions for the golden sweeps. Stored versions are checksums of this text, so never edit it."""

import numpy as np

import mobicache as mc


def capped(problem, rng, most=1):
    return mc.place(problem, "greedy").clip(max=most)


def coverage(problem, x):
    return float(np.mean(x.sum(axis=0) >= problem.segments))


def groups(users, rng, inside=0.02):
    group = rng.integers(2, size=users)
    return np.where(group[:, None] == group, inside, 0.001)


def keep_last(request, cache):
    cache[:] = 0
    cache[request.file] = min(request.segments, request.capacity)
