"""The self-similar least-action walk (SLAW) of Lee, Hong, Kim, Rhee and Chong."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from mobicache.base.checks import check_integer, check_number, check_positive
from mobicache.base.errors import InputError
from mobicache.base.kernels import kernel, strict_kernel
from mobicache.contacts.mobility.paths import MAX_LEGS, MAX_USERS, Paths, check_expected_size, cut_to_horizon
from mobicache.contacts.mobility.proximity import MAX_CONTACTS, MAX_METRES

_LEVELS = 8
_FIRST_VARIANCE = 0.8
_QUADRANTS = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MAX_WAYPOINTS = 20_000


def fractal_waypoints(count: int, hurst: float, side: float, rng: Generator) -> NDArray[np.float64]:
    """Draw self-similar points [waypoint, (x, y)] in a square, by splitting their count unevenly down a quadtree.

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
    """Return each waypoint's cluster number, from 0. Waypoints at most `reach` apart are in the same cluster."""
    # The triangulation holds a minimum spanning tree, so it has the same components with far fewer edges.
    offsets, b = Delaunay(waypoints).vertex_neighbor_vertices
    a = np.repeat(np.arange(len(waypoints)), np.diff(offsets))
    near = np.hypot(*(waypoints[a] - waypoints[b]).T) <= reach
    graph = csr_array((np.ones(near.sum()), (a[near], b[near])), shape=(len(waypoints), len(waypoints)))
    return connected_components(graph, directed=False)[1]


def _uneven_shares(splits: int, variance: float, rng: Generator) -> NDArray[np.float64]:
    """Draw shares [split, 4] that sum to 1 in each split, such that share / mean share has the given variance.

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


@dataclass(frozen=True)
class SlawOptions:
    """The parameters of the SLAW mobility model, in metres and seconds.

    The side, the range, the Hurst parameter and the pause limits default to the paper's values.
    """

    speed: float = 1.0
    side: float = 1000.0
    radio_range: float = 30.0
    horizon: float = 345_600.0  # four days: about eight trips
    warm_up: float = 3600.0  # walked before time 0, so that users do not all set off together
    hurst: float = 0.8
    waypoints: int = 2000
    cluster_range: float = 50.0
    cluster_share: float = 0.2  # of the clusters, in a user's home set
    waypoint_share: float = 0.2  # of a cluster's waypoints, on a trip
    distance_exponent: float = 3.0
    min_pause: float = 30.0
    max_pause: float = 1800.0
    pause_exponent: float = 1.0

    def __post_init__(self) -> None:
        lengths = ("speed", "side", "radio_range", "horizon", "cluster_range", "min_pause", "max_pause")
        checked = {name: check_positive(name, getattr(self, name), maximum=MAX_METRES) for name in lengths} | {
            "warm_up": check_number("warm_up", self.warm_up),
            "hurst": check_number("hurst", self.hurst, minimum=0.5, maximum=1),
            "waypoints": check_integer("waypoints", self.waypoints, minimum=10, maximum=MAX_WAYPOINTS),
            "cluster_share": check_positive("cluster_share", self.cluster_share, maximum=1),
            "waypoint_share": check_positive("waypoint_share", self.waypoint_share, maximum=1),
            "distance_exponent": check_number("distance_exponent", self.distance_exponent, maximum=10),
            "pause_exponent": check_positive("pause_exponent", self.pause_exponent, maximum=10),
        }
        vars(self).update(checked)
        if self.max_pause < self.min_pause:
            raise InputError(
                f"max_pause must be at least min_pause, which is {self.min_pause:g}, got {self.max_pause:g}"
            )

    def check_size(self, users: int) -> None:
        """Raise TooLargeError, without simulating, if these options would produce too many legs or contacts."""
        users = check_integer("users", users, minimum=1, maximum=MAX_USERS)
        mean_pause = float(self.pauses((np.arange(1000) + 0.5) / 1000).mean())
        check_expected_size(MAX_LEGS, users * (self.warm_up + self.horizon) / mean_pause, "legs", users, self.horizon)
        # As if each move put a user at a uniform point. Clusters bring more contacts than that, so this errs low.
        moves = self.horizon / (mean_pause + self.radio_range / self.speed)
        near = min(math.pi * (self.radio_range / self.side) ** 2, 1)
        meetings = 2 * moves * near * (1 - near) + near
        check_expected_size(MAX_CONTACTS, users * (users - 1) / 2 * meetings, "contacts", users, self.horizon)

    def pauses(self, quantiles: Floats) -> Floats:
        """Return the pause lengths at `quantiles` in [0, 1) of the truncated Pareto distribution."""
        kept = 1 - (self.min_pause / self.max_pause) ** self.pause_exponent
        return self.min_pause * (1 - kept * quantiles) ** (-1 / self.pause_exponent)


def slaw(options: SlawOptions, users: int, rng: Generator) -> Paths:
    """Draw a new map of waypoints, and return the users' SLAW walks on it from time 0 to `options.horizon`."""
    options.check_size(users)
    waypoints = fractal_waypoints(options.waypoints, options.hurst, options.side, rng)
    labels = cluster_labels(waypoints, options.cluster_range)
    if labels.max() == 0:
        raise InputError(
            f"SLAW needs two clusters or more, but {options.waypoints} waypoints in side={options.side:g} m join up "
            f"within cluster_range={options.cluster_range:g} m; use a larger side or a smaller cluster_range"
        )
    clusters = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    # With a stream for each user, another speed or horizon keeps the same trips and pauses.
    streams = map(np.random.default_rng, rng.integers(2**63, size=int(users)))
    return Paths.from_points(_walk(options, waypoints, clusters, stream) for stream in streams)


def trips(options: SlawOptions, clusters: list[Integers], rng: Generator) -> Iterator[Integers]:
    """Yield one user's trips without end, each as the waypoints to visit. `clusters` lists each cluster's waypoints.

    A trip swaps one cluster of the home set for an outsider. The home set itself never changes.
    """
    sizes = np.array([len(cluster) for cluster in clusters])
    home_size = min(max(round(options.cluster_share * len(clusters)), 1), len(clusters) - 1)
    # Exponential clocks ring in the order of weighted draws without replacement.
    home, outsiders = np.split(np.argsort(rng.exponential(size=len(sizes)) / sizes), [home_size])
    visits = np.maximum(np.rint(options.waypoint_share * sizes), 1).astype(int)
    while True:
        today = home.copy()
        today[rng.integers(len(home))] = outsiders[rng.integers(len(outsiders))]
        yield np.concatenate([rng.permutation(clusters[cluster])[: visits[cluster]] for cluster in today])


def _walk(options: SlawOptions, waypoints: Floats, clusters: list[Integers], rng: Generator) -> Floats:
    """Simulate one user's SLAW trips, and return its path [point, (t, x, y)] from time 0 to the horizon."""
    time, here, walk = -options.warm_up, None, []
    for trip in trips(options, clusters, rng):
        if here is None:
            here = waypoints[rng.choice(trip)]
        x, y = waypoints[trip, 0], waypoints[trip, 1]
        least_action_order(x, y, here[0], here[1], options.distance_exponent, rng.random(len(trip)))
        walk.append(_timetable(x, y, time, here[0], here[1], options.speed, options.pauses(rng.random(len(trip)))))
        time, here = walk[-1][-1, 0], walk[-1][-1, 1:]
        if time >= options.horizon:
            break
    return cut_to_horizon(np.concatenate(walk), options.horizon)


@kernel
def least_action_order(x: Floats, y: Floats, from_x: float, from_y: float, exponent: float, draws: Floats) -> None:
    """Reorder the stops (x, y) in place, picking each next stop with probability ∝ distance^-exponent.

    `draws` [stop] are uniform on [0, 1).
    """
    weights = np.empty(len(x))
    for visited in range(len(x)):
        left_x, left_y = x[visited:], y[visited:]
        total = _attractions(left_x, left_y, from_x, from_y, exponent, weights)
        chosen, remainder = 0, draws[visited] * total - weights[0]
        while remainder >= 0 and chosen < len(left_x) - 1:
            chosen += 1
            remainder -= weights[chosen]
        from_x, from_y = left_x[chosen], left_y[chosen]
        left_x[chosen], left_y[chosen] = left_x[0], left_y[0]
        left_x[0], left_y[0] = from_x, from_y


@kernel
def _attractions(x: Floats, y: Floats, from_x: float, from_y: float, exponent: float, weights: Floats) -> float:
    """Write each stop's distance^-exponent from the walker into `weights`, and return their sum."""
    for stop in range(len(x)):
        # A stop where the walker already stands comes first.
        weights[stop] = max((x[stop] - from_x) ** 2 + (y[stop] - from_y) ** 2, 1e-18)
    if exponent == 3:  # the usual case, in a loop of its own so that it vectorises
        for stop in range(len(x)):
            weights[stop] = 1 / (weights[stop] * math.sqrt(weights[stop]))
    else:
        for stop in range(len(x)):
            weights[stop] **= -exponent / 2
    total = 0.0
    for stop in range(len(x)):
        total += weights[stop]
    return total


@strict_kernel
def _timetable(x: Floats, y: Floats, time: float, from_x: float, from_y: float, speed: float, pauses: Floats) -> Floats:
    """Return the arrival at each stop of a trip and the departure from it, as [point, (t, x, y)]."""
    points = np.empty((2 * len(x), 3))
    for stop in range(len(x)):
        arrival = time + math.hypot(x[stop] - from_x, y[stop] - from_y) / speed
        time, from_x, from_y = arrival + pauses[stop], x[stop], y[stop]
        for row, at in ((2 * stop, arrival), (2 * stop + 1, time)):
            points[row, 0], points[row, 1], points[row, 2] = at, from_x, from_y
    return points
