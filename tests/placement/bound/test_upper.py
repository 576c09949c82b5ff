import dataclasses

import numpy as np
import pytest
from scipy import sparse

from mobicache.base.errors import InputError
from mobicache.demand.popularity import zipf
from mobicache.model.problem import Problem
from mobicache.model.ratio import offloading_ratio
from mobicache.placement.bound import upper_bound
from mobicache.placement.registry import place
from mobicache.plugins.versions import code_version
from mobicache.sweep.methods.bound import bounds
from tests.placement.bound.cases import odd_problem, optimum, paper_problem


def ratio_of(problem, strategy):
    return offloading_ratio(problem, place(problem, strategy))


def test_is_the_optimum_of_small_odd_problems():
    for seed in range(300, 450):
        problem = odd_problem(seed)
        best = ratio_of(problem, "dp")
        assert best <= upper_bound(problem) <= min(1, best * (1 + 1e-8)), seed


@pytest.mark.parametrize("effort", [0, 1e-4, 1e-3, 3e-3, 1e-2])
def test_is_valid_wherever_the_work_runs_out(effort):
    for seed in range(4):
        problem = paper_problem(6, seed)
        assert ratio_of(problem, "dp") <= upper_bound(problem, effort=effort) <= 1, seed


def test_is_tight_beyond_a_proof_and_the_same_for_dense_and_sparse_rates():
    problem = paper_problem(40, seed=0, files=100, capacity=5, shape=0.443)
    bound = upper_bound(problem, effort=0.04)
    assert 1 < bound / ratio_of(problem, "local") < 1.06
    assert upper_bound(dataclasses.replace(problem, rates=sparse.csr_array(problem.rates)), effort=0.04) == bound


def test_many_separate_groups_have_the_optimum_of_one():
    group = paper_problem(4, seed=0, files=8, capacity=2, max_segments=2)
    problem = Problem(
        sparse.block_diag([sparse.coo_array(group.rates)] * 250), group.popularity, group.segments, 2, 120
    )
    assert 1 <= upper_bound(problem, effort=0.01) / optimum(group) < 1.15


def test_users_who_never_meet_get_only_their_own_cache():
    popularity = zipf(50, 0.8)
    problem = Problem(sparse.csr_array((10_000, 10_000)), popularity, 1, 3, 120)
    assert upper_bound(problem, effort=0.05) == pytest.approx(popularity[:3].sum(), rel=1e-9)


def test_users_who_always_meet_share_one_cache():
    popularity = zipf(500, 0.8)
    problem = Problem(np.full((30, 30), np.inf), popularity, 2, 4, 120)
    assert upper_bound(problem, effort=0.02) == pytest.approx(popularity[:60].sum(), rel=1e-9)


def test_bad_arguments():
    with pytest.raises(InputError, match="effort must be at least 0, got -1"):
        upper_bound(paper_problem(3, seed=0), effort=-1)
    with pytest.raises(InputError, match="problem must be"):
        upper_bound("rates.csv")


def test_a_sweep_tells_its_values_from_the_first_revision():
    assert code_version(bounds.get("upper_bound")) == "revision 2"
