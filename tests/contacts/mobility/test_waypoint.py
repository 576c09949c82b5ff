import numpy as np
import pytest
from scipy import stats

from mobicache.base.errors import InputError, TooLargeError
from mobicache.contacts.mobility.proximity import contacts_in_range
from mobicache.contacts.mobility.waypoint import WaypointOptions, random_waypoint


def walk(users, seed=0, **options):
    return random_waypoint(WaypointOptions(**options), users, np.random.default_rng(seed))


def legs(paths, user):
    duration, *move = np.diff(paths.points(user), axis=0).T
    return np.hypot(*move), np.hypot(*move) / duration


def speeds_at(paths, time):
    return np.linalg.norm(np.diff(paths.positions([time, time + 1e-4]), axis=1)[:, 0], axis=1) / 1e-4


def test_the_mean_leg_is_the_mean_distance_in_a_square():
    lengths, _ = legs(walk(1, speed=3, min_speed=3, horizon=2e6), 0)
    assert lengths.mean() == pytest.approx(0.5214 * 300, rel=0.01)


def test_the_papers_speeds():
    paths = walk(300, horizon=20_000)
    assert stats.kstest(paths.mean_speed, stats.uniform(0, 6).cdf).pvalue > 0.01
    first_legs = np.concatenate([legs(paths, user)[1][:2] / paths.mean_speed[user] for user in range(300)])
    assert stats.kstest(first_legs, stats.uniform(0, 2).cdf).pvalue > 0.01
    assert speeds_at(paths, 19_000).mean() < 0.6 * speeds_at(paths, 0).mean()


def test_a_minimum_speed_starts_stationary():
    paths = walk(3000, speed=5, min_speed=1, same_mean=True, horizon=601, radio_range=1)
    for time in (0, 20, 600):
        assert stats.kstest(speeds_at(paths, time), stats.loguniform(1, 9).cdf).pvalue > 0.01
    early, late = np.linalg.norm(paths.positions([0, 600]) - 150, axis=2).T
    assert stats.ks_2samp(early, late).pvalue > 0.01


def test_the_contact_rate_follows_theory():
    paths = walk(40, speed=2, min_speed=2, side=1000, horizon=1e6)
    rate = len(contacts_in_range(paths, 10)) / (40 * 39 / 2) / 1e6
    assert rate == pytest.approx(2 * 1.3683 * 10 * (4 * 2 / np.pi) / 1000**2, rel=0.02)


def test_a_seed_fixes_the_waypoints_at_every_speed():
    slow, fast = walk(5, speed=1, horizon=4000), walk(5, speed=4, horizon=1000)
    assert slow.span == (0, 4000)
    assert fast.x == pytest.approx(slow.x)
    assert (walk(5).x == walk(5).x).all()
    assert walk(5).x[0] != walk(5, seed=1).x[0]


def test_users_without_speed_stand_still():
    paths = walk(3, speed=0)
    assert (paths.positions(0) == paths.positions(7000)).all()


@pytest.mark.parametrize(
    ("users", "options", "error", "message"),
    [
        (2, {"speed": -1}, InputError, "speed must be at least 0"),
        (2, {"min_speed": 4}, InputError, "min_speed must be at most speed"),
        (2, {"side": float("nan")}, InputError, "side must be a finite number"),
        (0, {}, InputError, "users must be at least 1"),
        (20, {"horizon": 1e10}, TooLargeError, "legs"),
        (5000, {}, TooLargeError, "contacts"),
    ],
)
def test_bad_options_are_named(users, options, error, message):
    with pytest.raises(error, match=message):
        walk(users, **options)
