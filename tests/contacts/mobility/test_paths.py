import numpy as np
import pytest

from mobicache.base.errors import InputError
from mobicache.contacts.mobility.paths import Paths


def test_users_rest_before_and_after_their_points():
    paths = Paths.from_points([[(10, 0, 0), (20, 10, 0)], [(0, 5, 5)]])
    assert paths.positions([0, 15, 99]).tolist() == [[[0, 0], [5, 0], [10, 0]], [[5, 5]] * 3]
    assert (paths.users, paths.span) == (2, (0, 20))


@pytest.mark.parametrize(
    ("offsets", "t", "message"),
    [
        ([0, 1, 3], [0, 5, 4], "user 1 goes from 5.0 to 4.0"),
        ([0, 0, 3], [0, 1, 2], "offsets must rise"),
        ([0, 2], [0, 1, 2], "offsets must rise"),
        ([0, 3], [0, np.nan, 2], "t must be finite"),
        ([0, 2], [0, 1], "equally long"),
    ],
)
def test_bad_paths_are_named(offsets, t, message):
    with pytest.raises(InputError, match=message):
        Paths(offsets, t, np.zeros(3), np.zeros(3))
