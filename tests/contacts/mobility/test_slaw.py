from collections import Counter
from itertools import islice, permutations

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.mobility.slaw import (
    SlawOptions,
    cluster_labels,
    fractal_waypoints,
    least_action_order,
    slaw,
    trips,
)


def walk(users, seed=0, **options):
    return slaw(SlawOptions(**options), users, np.random.default_rng(seed))


@pytest.mark.parametrize("hurst", [0.6, 0.7, 0.8, 0.9])
def test_waypoints_give_back_the_hurst_parameter(hurst):
    for seed in range(3):
        waypoints = fractal_waypoints(2000, hurst, 1000, np.random.default_rng(seed))
        counts = [np.histogram2d(*waypoints.T, 2**level, [(0, 1000)] * 2)[0] for level in range(1, 5)]
        variances = [(count / count.mean()).var() for count in counts]
        slope = np.polyfit(np.log(4) * np.arange(1, 5), np.log(variances), 1)[0]
        assert counts[0].sum() == 2000
        assert variances[0] == pytest.approx(0.8, abs=0.01)
        assert 1 - slope / 2 == pytest.approx(hurst, abs=0.02)


def test_clusters_are_the_components_over_all_pairs():
    for seed in range(5):
        waypoints = fractal_waypoints(400, 0.8, 1000, np.random.default_rng(seed))
        _, expected = connected_components(np.linalg.norm(waypoints[:, None] - waypoints, axis=2) <= 50)
        assert cluster_labels(waypoints, 50).tolist() == expected.tolist()


@pytest.mark.parametrize("exponent", [1.0, 3.0])
def test_the_law_of_the_order_of_stops(exponent):
    rng, stops, seen = np.random.default_rng(0), (2.0, -3.0, 4.5), Counter()
    for draws in rng.random((20_000, 3)):
        x = np.array(stops)
        least_action_order(x, np.zeros(3), 0.0, 0.0, exponent, draws)
        seen[tuple(x)] += 1

    def chance(here, order):
        weights = np.abs(np.array(order) - here) ** -exponent
        return weights[0] / weights.sum() * (chance(order[0], order[1:]) if len(order) > 1 else 1)

    orders = list(permutations(stops))
    assert stats.chisquare([seen[o] for o in orders], [20_000 * chance(0, o) for o in orders]).pvalue > 0.01


def test_trips_swap_one_cluster_of_a_lasting_home_set():
    sizes = np.array([1, 2, *[10] * 12, 200])
    labels = np.repeat(np.arange(15), sizes)
    clusters = [np.flatnonzero(labels == label) for label in range(15)]
    days = list(islice(trips(SlawOptions(), clusters, np.random.default_rng(0)), 600))
    visits = np.array([np.bincount(labels[day], minlength=15) for day in days])
    assert all(len(set(day)) == len(day) for day in days)
    assert ((visits == 0) | (visits == [1, 1, *[2] * 12, 40])).all()
    home = (visits > 0).mean(axis=0) > 0.5
    assert home.sum() == 3
    assert set((visits[:, home] > 0).sum(axis=1)) == {2}
    assert set((visits[:, ~home] > 0).sum(axis=1)) == {1}
    assert stats.chisquare((visits[:, ~home] > 0).sum(axis=0)).pvalue > 0.01


def test_home_clusters_are_drawn_by_size():
    clusters, rng = [np.arange(10), np.arange(10, 40)], np.random.default_rng(0)
    # With two clusters, every trip goes to the one that is not home.
    away_in_small = [next(trips(SlawOptions(), clusters, rng))[0] < 10 for _ in range(2000)]
    assert np.mean(away_in_small) == pytest.approx(0.75, abs=0.03)


def test_users_move_at_one_speed_between_pareto_pauses():
    paths = walk(10, speed=2.5)
    duration, *move = np.concatenate([np.diff(paths.points(user)[1:-1], axis=0) for user in range(10)]).T
    distance = np.hypot(*move)
    assert distance[distance > 0] / duration[distance > 0] == pytest.approx(2.5)
    assert (
        stats.kstest(duration[(distance == 0) & (duration > 0)], stats.truncpareto(1, 60, scale=30).cdf).pvalue > 0.01
    )
    assert paths.span == (0, SlawOptions().horizon)
    assert len(np.unique(paths.x)) <= 2000 + 2 * 10


def test_a_seed_fixes_the_walk_whatever_the_horizon():
    short, long = walk(3, horizon=5000), walk(3, horizon=50_000)
    assert short.positions([0, 4000]) == pytest.approx(long.positions([0, 4000]))
    assert walk(3, seed=1, horizon=5000).x[0] != short.x[0]


def test_too_many_contacts_are_refused_before_walking():
    with pytest.raises(TooLargeError, match="contacts"):
        SlawOptions().check_size(1500)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"side": 100}, InputError, "two clusters or more"),
        ({"hurst": 0.3}, InputError, "hurst must be at least 0.5"),
        ({"speed": 0}, InputError, "speed must be above 0"),
        ({"max_pause": 10}, InputError, "max_pause must be at least min_pause"),
        ({"waypoints": 20.5}, InputError, "waypoints must be a whole number"),
        ({"horizon": 1e10}, TooLargeError, "legs"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        walk(5, **options)
