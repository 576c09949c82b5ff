"""Every searching strategy and the bound follow the objective, deadlines, durations and willingness."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import mobicache as mc
from mobicache.base.errors import InputError
from mobicache.demand.popularity import zipf
from mobicache.model.measured_delivery import MeasuredDelivery
from mobicache.model.tails import dense_tails
from mobicache.placement.bound.budget import WorkBudget
from mobicache.placement.bound.solver import BoundSolver
from mobicache.placement.registry import check_size
from tests.placement.bound.cases import odd_problem, odd_tastes
from tests.problems import gamma_problem, worked_example

NAMED = ["offloading_ratio", "hit_probability", "byte_ratio", "cost", "mean_delay"]
OBJECTIVES = {name: {"objective": name} for name in NAMED} | {
    "dear_d2d": {"objective": "cost", "prices": {"d2d": 1.6, "base_station": 1}},
    "concave": {"objective": lambda s, K: np.sqrt(s) - 0.7 * K},
    "stepped": {"objective": [0.2, 0.3, 1.5, 1.5, 2.1]},
}
OPTIMA = {
    "plain": ({}, [0.7617529948, 0.6897911732, 0.6918205871, 0.6436534627, 49.2862819565]),
    "deadlines": (
        {"deadline": [20, 120, 720]},
        [0.6532645635, 0.5915297118, 0.6221422670, 0.7628033901, 49.9162811713],
    ),
    "durations": (
        {"contact_duration": 30, "segments_per_second": 0.05},
        [0.6730008609, 0.6063628251, 0.5957098850, 0.7980027634, 56.3390730527],
    ),
    "willingness": (
        {"willingness": [1, 0.5, 0]},
        [0.6884926292, 0.6208379790, 0.6124078040, 0.7694493218, 55.0378015856],
    ),
}


def solve(problem, name, **options):
    return mc.solve(problem, name, np.random.default_rng(0), **options)


def sign(problem):
    return -1 if problem.objective in ("cost", "mean_delay") else 1


def merit(problem, x):
    """The objective, negated if it is minimised."""
    return sign(problem) * mc.objective_value(problem, x)


def mixed_problem(seed, objective, users=3, files=4):
    """A random mix of deadlines, durations, willingness, tastes, helpers and sparse rates."""
    rng = np.random.default_rng(seed)
    rates = rng.exponential(1, (users, users)) * (rng.random((users, users)) < 0.8)
    links = [{"per_contact": rng.integers(0, 3, rates.shape)}, {"contact_duration": 2, "segments_per_second": 1}, {}]
    return mc.Problem(
        sparse.csr_array(rates) if seed % 2 else rates,
        rng.dirichlet(np.ones(files), users if rng.random() < 0.4 else None),
        rng.integers(1, rng.integers(2, 6), files),
        rng.integers(0, 4, users) if seed % 4 else 1,
        deadline=rng.choice([0.2, 1, 2.5], files) if rng.random() < 0.6 else 1,
        demand=rng.random(users) * (np.arange(users) >= rng.integers(2)),
        willingness=rng.choice([0, 0.5, 1, 1], users) if rng.random() < 0.4 else 1,
        **links[seed % 3],
        **OBJECTIVES[objective],
    )


def collected(problem, size, times):
    """Every column [column, user], and [column, requester, time, s] the chance of having s segments by each time."""
    users, amounts = problem.users, np.arange(size + 1)
    columns = np.array(list(itertools.product(*(range(min(size, room) + 1) for room in problem.capacity))))
    willingness, sizes = np.broadcast_to(problem.willingness, users), np.broadcast_to(problem.per_contact, (users,) * 2)
    laws = np.eye(size + 1)[columns][:, :, None].repeat(len(times), axis=2)
    for i, j in itertools.permutations(range(users), 2):
        contact = np.eye(size + 1)[min(sizes[i, j], size)]
        if problem.contact_duration:
            longer = np.exp(-amounts / (problem.contact_duration * problem.segments_per_second))
            contact = -np.diff(longer, append=0)
        sums = [np.eye(size + 1)[0]]
        for _ in range(70):
            sums.append(np.bincount(np.arange(2 * size + 1).clip(0, size), np.convolve(sums[-1], contact)))
        carried = stats.poisson.pmf(range(71), willingness[j] * problem.dense_rates()[i, j] * times[:, None]) @ sums
        before, laws[:, i] = laws[:, i].copy(), 0
        for had, more in itertools.product(amounts, amounts):
            after = np.minimum(had + np.minimum(more, columns[:, j]), size)
            laws[np.arange(len(columns)), i, :, after] += before[:, :, had] * carried[:, more]
    return columns, laws


def brute_force(problem):
    """The best merit, from the objectives' definitions: every column of every file against every use of the caches."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    objective, best = problem.objective, {(0,) * problem.users: 0.0}
    for file, (size, deadline) in enumerate(zip(problem.segments, problem.deadlines, strict=True)):
        columns, laws = collected(problem, size, deadline * np.append((nodes + 1) / 2, 1))
        amounts, final = np.arange(size + 1), laws[:, :, -1]
        got = final @ amounts
        if isinstance(objective, str):
            merits = {
                "offloading_ratio": got / size,
                "hit_probability": final[..., size],
                "byte_ratio": got / (problem.popularity @ problem.segments),
                "cost": -problem.prices.d2d * (got - columns) - problem.prices.base_station * (size - got),
                "mean_delay": -deadline * (1 - laws[:, :, :-1, size]) @ weights / 2,
            }[objective]
        else:
            merits = final @ [objective(s, size) if callable(objective) else objective[s] for s in amounts]
        values, before, best = merits @ (problem.demand * problem.preferences[:, file]), best, {}
        for (used, total), (column, value) in itertools.product(before.items(), zip(columns, values, strict=True)):
            if (used + column <= problem.capacity).all():
                best[tuple(used + column)] = max(best.get(tuple(used + column), -np.inf), total + value)
    return max(best.values())


@pytest.mark.parametrize("change", OPTIMA)
@pytest.mark.parametrize("objective", NAMED)
def test_known_optima(change, objective):
    changes, optima = OPTIMA[change]
    problem, optimum = worked_example(objective=objective, **changes), optima[NAMED.index(objective)]
    for name in ("dp", "exhaustive", "exact", "refined"):
        solution = solve(problem, name)
        assert mc.objective_value(problem, solution.placement) == pytest.approx(optimum, abs=1e-9), name
        assert solution.proven_optimal == (name != "refined")
    assert mc.upper_bound(problem) == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_optima_and_bounds_against_brute_force(objective):
    for seed in range(8):
        problem = mixed_problem(seed, objective)
        best = brute_force(problem)
        for name in ("dp", "exhaustive", "exact"):
            solution = solve(problem, name)
            assert (solution.proven_optimal, solution.gap) == (True, 0), (name, seed)
            assert merit(problem, solution.placement) == pytest.approx(best, abs=1e-9), (name, seed)
        assert best - 1e-13 <= sign(problem) * mc.upper_bound(problem) <= best + 1e-8, seed


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_zero_tiny_huge_and_infinite_rates(objective):
    for seed in range(6):
        problem = replace(
            odd_tastes(odd_problem(seed), seed) if seed % 3 else odd_problem(seed), **OBJECTIVES[objective]
        )
        best, solution = merit(problem, mc.place(problem, "dp")), solve(problem, "exact", time_limit=5)
        assert solution.proven_optimal, seed
        assert merit(problem, solution.placement) == pytest.approx(best, abs=1e-8), seed
        assert best <= sign(problem) * mc.upper_bound(problem) <= best + 1e-8, seed
        assert merit(problem, mc.place(problem, "refined", restarts=1)) <= best + 1e-12, seed


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_every_step_of_the_bound_holds(objective):
    for seed in range(10, 16):
        problem = mixed_problem(seed, objective, users=5, files=12)
        best = merit(problem, mc.place(problem, "dp"))
        solver = BoundSolver(problem, WorkBudget())
        for step in (solver.relax, solver.tighten, solver.dive, solver.prove):
            assert sign(problem) * solver.objective_bound >= best, (step, seed)
            step(WorkBudget(work=2e7 if step == solver.relax else 1e10))
        assert best <= sign(problem) * solver.objective_bound <= best + 1e-8, seed


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_searches_keep_their_guarantees_and_never_end_below_their_result_for_the_ratio(objective):
    for seed in range(20, 24):
        problem = mixed_problem(seed, objective, users=5, files=6)
        best, empty = merit(problem, mc.place(problem, "dp")), merit(problem, np.zeros(problem.shape, int))
        is_submodular = objective in ("offloading_ratio", "byte_ratio", "cost", "concave")
        for name, share in {"local": 1 / 2, "refined": 1 / 2, "continuous": 1 - 1 / np.e}.items():
            if name != "continuous" or is_submodular:
                reached = merit(problem, mc.place(problem, name))
                assert reached >= merit(problem, mc.place(problem.with_objective("offloading_ratio"), name))
                assert is_submodular * share * (best - empty) - 1e-12 <= reached - empty <= best - empty + 1e-12
        assert merit(problem, mc.place(problem, "refined")) >= merit(problem, mc.place(problem, "greedy"))


@pytest.mark.parametrize("objective", [name for name in OBJECTIVES if name != "mean_delay"])
@pytest.mark.parametrize("name", ["local", "refined"])
def test_no_user_gains_by_any_other_cache(name, objective):
    for seed in (31, 33):
        problem = mixed_problem(seed, objective, users=4, files=3)
        x = mc.place(problem, name)
        reached = merit(problem, x)
        for user, cache in itertools.product(range(4), np.ndindex(*problem.segments + 1)):
            if sum(cache) <= problem.capacity[user]:
                assert merit(problem, np.vstack([x[:user], cache, x[user + 1 :]])) <= reached + 1e-10


@pytest.mark.parametrize("objective", ["cost", "mean_delay", "hit_probability", "concave"])
def test_the_gap_of_an_unfinished_search_covers_the_optimum(objective):
    problem = replace(gamma_problem(0, 6, 20, 3, 3), **OBJECTIVES[objective])
    solution = solve(problem, "exact", time_limit=1e-9)
    value, best = merit(problem, solution.placement), merit(problem, mc.place(problem, "dp"))
    bound = sign(problem) * mc.upper_bound(problem, effort=0)
    assert not solution.proven_optimal
    assert value <= best < bound
    assert solution.gap == pytest.approx((bound - value) / max(abs(bound), abs(value)))


def test_a_measured_table_stands_in_for_the_rates():
    known = replace(
        gamma_problem(1, 5, 12, 3, 2), deadline=[40, 300] * 6, contact_duration=30, segments_per_second=0.05
    )
    requesters, holders = np.nonzero(~np.eye(5, dtype=bool))
    table = MeasuredDelivery(
        [40, 300], requesters, holders, [dense_tails(known, t)[:, holders, requesters] for t in (40, 300)]
    )
    measured = replace(known, rates=np.zeros((5, 5)), contact_duration=None, delivery=table)
    for name in ("dp", "exact", "local", "refined", "continuous"):
        assert merit(known, mc.place(measured, name)) == pytest.approx(merit(known, mc.place(known, name))), name
    for effort in (0, 1):
        assert mc.upper_bound(measured, effort=effort) == pytest.approx(mc.upper_bound(known, effort=effort))


def test_independent_plans_with_deadlines_durations_and_willingness():
    plain = mc.Problem(np.full((30, 30), 0.01), zipf(40, 0.8), 2, 4, deadline=120)

    def draw(**changes):
        return mc.place(replace(plain, **changes), "independent")

    assert np.array_equal(draw(willingness=0.25), draw(rates=plain.rates / 4))
    assert np.array_equal(draw(contact_duration=1e-3, segments_per_second=1), draw(rates=plain.rates * 0))
    assert not np.array_equal(draw(willingness=0.25), draw())
    copies = draw(deadline=[1, 120] * 20).sum(axis=0)
    assert copies[0] > draw().sum(axis=0)[0]  # nobody has time to fetch the first file, so more users keep it


def test_refined_gains_hits_over_greedy_for_the_ratio():
    problem = replace(gamma_problem(0, 15, 100, 1, 8), popularity=zipf(100, 0.8), segments=4)
    for_hits = problem.with_objective("hit_probability")
    assert merit(for_hits, mc.place(for_hits, "refined")) >= 1.08 * merit(for_hits, mc.place(problem, "greedy"))


@pytest.mark.parametrize("objective", ["hit_probability", "mean_delay", "dear_d2d", "stepped"])
def test_continuous_refuses_an_objective_without_its_guarantee(objective):
    with pytest.raises(InputError, match=r"continuous needs a submodular objective.*use refined"):
        check_size("continuous", worked_example(**OBJECTIVES[objective]))


def test_the_bound_ignores_budgets_only_where_that_is_safe():
    budget = {"upload_budget": 1, "upload_period": 100}
    assert mc.upper_bound(worked_example(**budget)) == mc.upper_bound(worked_example())
    with pytest.raises(InputError, match="a budget can then lower the cost"):
        mc.upper_bound(worked_example(**budget, **OBJECTIVES["dear_d2d"]))
