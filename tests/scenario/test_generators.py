"""The built-in scenario functions, against the theory that they should follow."""

import numpy as np
import pytest

import mobicache as mc
from mobicache.scenario.generators import office_days, poisson_network
from mobicache.scenario.user_case import split_case


def test_the_contacts_have_the_rates_that_strategies_are_told():
    case = poisson_network(np.random.default_rng(0), users=24, groups=4, linked=0.5, rate=0.01)
    rates, counts = case.problem.rates, np.zeros((24, 24))
    np.add.at(counts, (case.contacts.a, case.contacts.b), 1)
    expected = np.triu(rates) * case.test[1]
    assert not counts[expected == 0].any()
    assert ((counts - expected)[expected > 0] ** 2 / expected[expected > 0]).mean() == pytest.approx(1, abs=0.35)
    together = np.equal.outer(np.arange(24) % 4, np.arange(24) % 4)
    assert rates[together & (rates > 0)].mean() == pytest.approx(0.01, rel=0.25)
    assert rates[~together & (rates > 0)].mean() == pytest.approx(0.0002, rel=0.25)


def test_a_replay_of_the_test_window_agrees_with_the_model():
    """This is why the model's bound holds in these scenarios."""
    case = poisson_network(np.random.default_rng(1), tastes=0.5, deadlines=[20, 120])
    x = mc.place(case.problem, "greedy")
    replayed = mc.replay(case.contacts, case.problem, x, case.test)
    assert replayed == pytest.approx(mc.offloading_ratio(case.problem, x), abs=0.01)


def test_the_offices_rates_are_counted_on_the_earlier_days_alone():
    case = office_days(np.random.default_rng(0))
    problem, recording = split_case(case)
    start = case.contacts.start
    counted = ((start < 3 * 86400) & (start % 86400 < 17 * 3600)).sum()
    assert problem.rates.sum() / 2 * 3 * 8 * 3600 == pytest.approx(counted)
    assert np.min(recording.test) > 3 * 86400


@pytest.mark.parametrize("option", ["users=1", "linked=2", "rate=100", "groups=0", "deadlines=[]", "files=0"])
def test_bad_options_are_refused(cli, option):
    printed = cli(f"run scenario=poisson_network scenario.{option} runner=serial realizations=1", code=2)
    assert f"InputError: {option.partition('=')[0]}" in printed.err.replace("TooLarge", "Input")
