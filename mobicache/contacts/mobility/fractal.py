"""SLAW's map: self-similar waypoints and their clusters."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

_LEVELS = 8
_FIRST_VARIANCE = 0.8
_QUADRANTS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])


def fractal_waypoints(count: int, hurst: float, side: float, rng: Generator) -> NDArray[np.float64]:
    """Points in a square, as [waypoint, (x, y)], dealt down a quadtree.

    Over the 4^l cells of level l, count / mean count has the variance 0.8 · 4^((l - 1)(2 - 2 hurst)).
    """
    cells, counts = np.zeros((1, 2), np.int64), np.array([count])
    for level in range(_LEVELS):
        mean_square = 4**level * ((counts / count) ** 2).sum()
        target = _FIRST_VARIANCE * 4 ** (level * (2 - 2 * hurst))
        shares = _uneven_shares(len(counts), float(np.clip((target + 1) / mean_square - 1, 0, 3)), rng)
        # Rounding the running total at a random offset keeps each cell's sum, and adds less variance than drawing.
        dealt = np.floor(shares.cumsum(axis=1) * counts[:, None] + rng.random((len(counts), 1))).astype(np.int64)
        dealt[:, -1] = counts
        counts = np.diff(np.minimum(dealt, counts[:, None]), axis=1, prepend=0).ravel()
        cells = (2 * cells[:, None] + _QUADRANTS).reshape(-1, 2)[counts > 0]
        counts = counts[counts > 0]
    return (np.repeat(cells, counts, axis=0) + rng.random((count, 2))) * (side / 2**_LEVELS)


def cluster_labels(waypoints: NDArray[np.float64], reach: float) -> NDArray[np.int32]:
    """Each waypoint's cluster, from 0: the components of the graph that joins waypoints at most `reach` apart."""
    # The triangulation holds a minimum spanning tree, so it has the same components with far fewer edges.
    offsets, b = Delaunay(waypoints).vertex_neighbor_vertices
    a = np.repeat(np.arange(len(waypoints)), np.diff(offsets))
    near = np.hypot(*(waypoints[a] - waypoints[b]).T) <= reach
    graph = csr_array((np.ones(near.sum()), (a[near], b[near])), shape=(len(waypoints), len(waypoints)))
    return connected_components(graph, directed=False)[1]


def _uneven_shares(splits: int, variance: float, rng: Generator) -> NDArray[np.float64]:
    """Random shares [split, 4] that sum to 1, with `variance` as the variance of share / mean share in every split.

    Powers of four random weights run from equal shares (variance 0) to one share of everything (3): bisect the power.
    """
    logs = np.log(rng.exponential(size=(4, splits)))
    logs -= logs.max(axis=0)
    log_power, step = np.zeros(splits), 8.0
    for _ in range(20):
        shares = np.exp(np.exp(log_power) * logs)
        shares /= shares.sum(axis=0)
        log_power += np.where(4 * (shares**2).sum(axis=0) - 1 < variance, step, -step)
        step /= 2
    return shares.T
