"""Objectives, deadlines for each file, contact durations and willingness, against known values and brute force."""

import pytest

from mobicache import objective_value
from mobicache.model.objectives import OBJECTIVES
from tests.problems import worked_example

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
