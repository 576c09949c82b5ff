import numpy as np
import pytest

from mobicache.placement.bound.envelope import envelope


@pytest.mark.parametrize("fine", [True, False])
@pytest.mark.parametrize("segments", [1, 2, 3, 5, 7, 12, 30, 50])
def test_every_line_is_above_any_arrivals(segments, fine):
    knots, own, reward = envelope(segments, fine)
    rng = np.random.default_rng(segments)
    closest = np.inf
    for _ in range(150):
        count = rng.integers(0, 8 * segments)
        chances = [
            rng.random(count) ** rng.uniform(0.2, 6),
            rng.choice(knots, count),
            np.full(count, rng.choice(knots)),
        ]
        chances = chances[rng.integers(3)]
        held = rng.choice([0, rng.integers(segments + 1)])
        law = np.ones(1)
        for chance in chances:
            law = np.convolve(law, [1 - chance, chance])
        recovered = law @ np.minimum(held + np.arange(count + 1), segments)
        at_knots = np.array([np.interp(chances, knots, one).sum() for one in np.eye(len(knots))])
        lines = own[:, :, held] + reward @ at_knots
        assert lines.min() >= recovered - 1e-10
        closest = min(closest, lines.min() / recovered if 0.2 < recovered / segments < 0.9 else np.inf)
    assert closest < 1.02
