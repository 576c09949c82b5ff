import numpy as np
import pytest
from scipy.stats import zipfian

from mobicache.base.errors import InputError
from mobicache.demand.popularity import draw_tastes, fitted_shrinkage, zipf
from mobicache.scenario.nodes import draw_capacities


def generators(count):
    return map(np.random.default_rng, range(count))


def test_the_plateau_shifts_the_ranks():
    tail = zipfian.pmf(np.arange(6, 26), 0.8, 25)
    assert zipf(20, 0.8, plateau=5) == pytest.approx(tail / tail.sum())
    assert zipf(3, 500, plateau=1e6) == pytest.approx(np.full(3, 1 / 3), rel=1e-3)
    with pytest.raises(InputError, match="plateau"):
        zipf(3, 1, plateau=-1)


@pytest.mark.parametrize("tastes", [0, 0.3, 1])
@pytest.mark.parametrize(("users", "files", "exponent"), [(15, 100, 0.6), (1, 5, 1), (40, 1, 1), (40, 7, 400)])
def test_the_law_is_the_mean_in_every_realization(tastes, users, files, exponent):
    popularity, demand = zipf(files, exponent), 1 + np.arange(users) % 3 - np.arange(users) % 2.0
    drawn = draw_tastes(popularity, demand, tastes, generators(5))
    assert drawn.min() >= 0
    assert drawn.sum(axis=2) == pytest.approx(np.ones((5, users)))
    assert demand / demand.sum() @ drawn == pytest.approx(np.tile(popularity, (5, 1)))


def test_tastes_run_from_alike_to_nearly_disjoint():
    popularity = zipf(100, 0.6)
    none, half, full = (draw_tastes(popularity, np.ones(15), tastes, generators(20)) for tastes in (0, 0.5, 1))
    assert (none == popularity).all()
    assert half == pytest.approx((none + full) / 2)
    assert ((full > 0).sum(axis=(1, 2)) <= 100 + 14).all()  # each of the 14 cuts splits at most one file


def test_no_user_is_special_and_batches_change_nothing():
    drawn = draw_tastes(zipf(6, 1), np.ones(4), 1, generators(3000))
    assert drawn.mean(axis=0) == pytest.approx(np.tile(zipf(6, 1), (4, 1)), abs=0.03)
    shared = np.minimum(drawn[:, :1], drawn[:, 1:]).sum(axis=2).mean(axis=0)
    assert np.ptp(shared) < 0.04
    assert (draw_tastes(zipf(6, 1), np.ones(4), 1, [np.random.default_rng(7)])[0] == drawn[7]).all()


@pytest.mark.parametrize("concentration", [10, 300])
def test_the_fitted_shrinkage_finds_a_dirichlet_laws_concentration(concentration):
    rng, popularity = np.random.default_rng(0), zipf(50, 0.6)
    counts = rng.multinomial(200, rng.dirichlet(concentration * popularity, 300)).astype(float)
    assert 1 / 1.5 < fitted_shrinkage(counts, counts.sum(axis=0)) / concentration < 1.5


def test_where_nobody_asks_twice_a_users_past_is_ignored():
    counts = (np.random.default_rng(0).random((30, 50)) < 0.2).astype(float)
    assert fitted_shrinkage(counts, counts.sum(axis=0)) >= 1e7


@pytest.mark.parametrize(("users", "mean", "spread"), [(1, 8, 1), (2, 5, 0.5), (15, 8, 1), (78, 7, 0.3)])
def test_uneven_capacities_keep_their_total(users, mean, spread):
    drawn = draw_capacities(np.full(users, mean), np.arange(users), spread, generators(400))
    assert (drawn.sum(axis=1) == users * mean).all()
    assert np.abs(drawn - mean).max() == (round(mean * spread) if users > 1 else 0)
    assert drawn.mean(axis=0) == pytest.approx(np.full(users, mean), abs=0.8)
