"""Objectives, deadlines for each file, contact durations and willingness, against known values and brute force."""

import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from mobicache import InputError, Problem, measures, objective_value, offloading_ratio
from mobicache.evaluation.service import ModelService
from mobicache.model.measured_delivery import MeasuredDelivery
from mobicache.model.objectives import OBJECTIVES
from mobicache.model.ratio import dense_score
from mobicache.model.tables import dense_tables
from mobicache.model.terms import objective_terms
from tests.model import enumeration
from tests.model.enumeration import DEADLINES, LAWS, Enumeration, featured_problem, root, square
from tests.problems import TASTES, random_placement, worked_example

PLACEMENT = [[2, 0, 0], [0, 1, 1], [0, 0, 2]]
KNOWN = [
    ({}, [0.5980890355, 0.4813429400, 0.5744336491, 0.8543851267, 74.7285312968]),
    ({"deadline": [20, 120, 720]}, [0.5794286915, 0.5359543246, 0.5903800457, 0.8271167885, 99.9347251835]),
    (
        {"contact_duration": 30, "segments_per_second": 0.05},
        [0.5133357813, 0.4292733668, 0.5001333712, 0.9814386019, 77.7733834363],
    ),
    ({"willingness": [1, 0.5, 0]}, [0.5263340269, 0.4153081640, 0.5074124786, 0.9689913282, 79.4016605316]),
]


@pytest.mark.parametrize(("change", "values"), KNOWN)
def test_worked_example(change, values):
    found = [objective_value(worked_example(**change, objective=name), PLACEMENT) for name in OBJECTIVES]
    assert found == pytest.approx(values, abs=1e-10)
    by_name = measures(worked_example(**change), PLACEMENT)
    assert [by_name[name] for name in OBJECTIVES] == pytest.approx(values, abs=1e-10)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("deadlines", DEADLINES)
def test_every_objective_equals_enumeration(law, deadlines, monkeypatch):
    seed = LAWS.index(law) + 3 * DEADLINES.index(deadlines)
    base = replace(featured_problem(seed, law, deadlines), capacity=6)
    x, literal = random_placement(base, seed) | (base.segments == 1), Enumeration(base := replace(base, capacity=9))
    for objective in enumeration.OBJECTIVES:
        problem, expected = base.with_objective(objective), pytest.approx(literal.value(objective, x), abs=1e-11)
        terms = objective_terms(problem)
        assert objective_value(problem, x) == expected, objective
        assert terms.baseline + terms.sign * dense_score(dense_tables(problem), x) == expected, objective
        assert objective_value(problem, 0 * x) == pytest.approx(literal.value(objective, 0 * x), abs=1e-11)
        for rates in (problem.rates, csr_array(problem.rates)):
            found = measures(replace(problem, rates=rates), x)
            assert found[objective if isinstance(objective, str) else "utility"] == expected, objective
        with monkeypatch.context() as patch:
            patch.setattr("mobicache.model.ratio.is_sparse", lambda problem: True)
            assert objective_value(problem, x) == expected, objective
    service = ModelService(base, x)
    assert service.user_ratio == pytest.approx(literal.by_user("offloading_ratio", x), abs=1e-12)
    assert service.user_delay == pytest.approx(literal.by_user("mean_delay", x), abs=1e-11)


def test_zero_willingness_silences_an_infinite_rate():
    durations = {"contact_duration": 1, "segments_per_second": 1e-9}
    for change in ({}, durations):
        problem = worked_example(rates=np.full((3, 3), np.inf), willingness=[1, 0, 0], **change)
        assert offloading_ratio(problem, PLACEMENT) == pytest.approx(0.5 + (0.3 + 0.2) / 3)
        assert measures(problem, PLACEMENT)["mean_delay"] == pytest.approx(120 * (0.2 + 0.3 * 2 / 3))


def test_the_forms_of_a_utility_agree():
    rows = [[square(s, K) for s in range(K + 1)] for K in (1, 2, 3)]
    forms = (square, rows, dict(enumerate(rows, 1)), {str(K): row for K, row in enumerate(rows, 1)})
    assert len({objective_value(worked_example(objective=form), PLACEMENT) for form in forms}) == 1
    by_count = objective_value(worked_example(objective=np.arange(9)), PLACEMENT)
    assert by_count == pytest.approx(1.9 * KNOWN[0][1][2])
    found = measures(worked_example(), PLACEMENT, metrics="utility", options={"utility": {"table": [0, 1, 2, 3]}})
    assert found["utility"] == pytest.approx(by_count)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    "duplicate", [replace, lambda p: pickle.loads(pickle.dumps(p)), lambda p: Problem(**asdict(p))]
)
def test_copies_keep_every_field(law, duplicate):
    limits = {"upload_budget": [1, 2, np.inf], "upload_period": 9, "request_rate": 0.1}
    problem = replace(featured_problem(1, law, "each"), objective=root, **limits)
    np.testing.assert_equal(asdict(duplicate(problem)), asdict(problem))
    assert duplicate(problem).has_tastes


def test_defaults_leave_no_trace_in_the_state():
    given = {"deadline": [120] * 3, "willingness": [1, 1, 1], "objective": "offloading_ratio", "prices": {"d2d": 0.1}}
    assert pickle.dumps(worked_example(**given)) == pickle.dumps(worked_example())
    assert len(vars(worked_example())) == 7
    assert len(vars(worked_example(popularity=TASTES))) == 8


def test_several_deadlines_cannot_be_used_as_one():
    problem = worked_example(deadline=[20, 120, 720])
    assert problem.deadline.tolist() == problem.deadlines.tolist() == [20, 120, 720]
    for misuse in (float, lambda deadline: problem.rates * deadline, lambda deadline: 5 - deadline):
        with pytest.raises(InputError, match="read `deadlines`"):
            misuse(problem.deadline)


TABLE = MeasuredDelivery([120], [0], [1], [[[0.5]]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": {"d2d": -1}}, "prices.d2d must be at least 0"),
        ({"prices": {"backhaul": np.nan}}, "prices.backhaul must be a finite number"),
        ({"prices": {"basestation": 1}}, "prices.base_station"),
        ({"deadline": [20, "soon", 5]}, "deadline must be a number"),
        ({"deadline": [20, np.nan, 5]}, r"deadline\[1\] must be a finite number above 0"),
        ({"deadline": [20, 5]}, "one value for each file"),
        ({"objective": "hit_probabilty"}, "hit_probability"),
        ({"objective": lambda s, K: s % 2}, "for K = 2 it falls from 1.0 at s = 1"),
        ({"objective": lambda s: s}, r"utility\(s=0, K=1\) raised TypeError"),
        ({"objective": lambda s, K: None}, "must be a finite number"),
        ({"objective": [0, 1, 2]}, "a file has K = 3"),
        ({"objective": {2: [0, 1]}}, "0 to 2 segments"),
        ({"willingness": 1.5}, "willingness must be between 0 and 1"),
        ({"willingness": [1, 1]}, "one value for each user"),
        ({"upload_budget": [1, -1, 1], "upload_period": 5}, r"upload_budget\[1\] must be at least 0"),
        ({"upload_budget": 1}, "needs upload_period"),
        ({"upload_period": 0}, "upload_period must be above 0"),
        ({"request_rate": [1]}, "one value for each user"),
        ({"contact_duration": 30}, "needs segments_per_second"),
        ({"segments_per_second": 1}, "needs contact_duration"),
        ({"contact_duration": 30, "segments_per_second": 1, "per_contact": 2}, "give only one"),
        ({"delivery": TABLE, "deadline": 60}, "not measured for the deadline of 60 s"),
        ({"delivery": TABLE, "willingness": 0.5}, "another willingness"),
        ({"delivery": TABLE}, "measured up to 1 segments"),
        ({"upload_budget": 1, "upload_period": 5}, "cannot honour upload_budget"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        objective_value(worked_example(**change), PLACEMENT)
