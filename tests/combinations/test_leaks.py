"""Changing the test data changes no decision, for every registered strategy, policy and estimator.

Each test runs the same sweep on two inputs that differ only in the test contacts, or only in the held-out requests.
"""

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.contacts.estimators import estimators
from mobicache.contacts.mobility.movements import Movements
from mobicache.contacts.mobility.paths import Paths, cut_to_horizon
from mobicache.contacts.mobility.standing import busiest_positions
from mobicache.contacts.mobility.waypoint import WaypointOptions, random_waypoint
from mobicache.online.registry import policies
from mobicache.placement.registry import strategies
from tests.combinations.inputs import DAY, FILES, LOG, random_contacts, write_log
from tests.scenario.test_standing_helpers import write_positions

SPLIT = 2 * DAY
COMMON = [
    *["runner=serial", "realizations=1", "placements=true", "deadline=3600", "capacity=2", "max_segments=1"],
    *["contacts=trace", "contacts.path=contacts.csv", f"contacts.train=[[0,{SPLIT}]]"],
    *[f"contacts.test=[[{SPLIT},{3 * DAY}]]", "library.path=log.csv", "library.holdout=0.3", "library.split=latest"],
]
SERVED = {"drawn": ["requests.rate=0.0002"], "replayed": ["requests.replay=true"]}

# These use everything that they are given, so anything that leaks changes their answer.
OWN_CODE = """
import numpy as np
import pandas as pd
import mobicache as mc

def from_files(rng):
    log, problem = pd.read_csv("log.csv"), mc.Problem(np.zeros((4, 4)), mc.zipf(6, 0.8), 1, 2, deadline=3600)
    log = log.assign(user=log["user"].str[-1].astype(int), file=log["file"].str[-1].astype(int))
    log = log[(log["time"] < 172_800) | (log["file"] != 5)]  # so that the number of test requests changes too
    windows = {"train": (0, 172_800), "test": (172_800, 259_200)}
    return mc.Case(problem, mc.read_trace("contacts.csv"), log, estimator=every_contact, **windows)

def every_contact(trace, windows, deadline):
    rates = np.zeros((len(trace.users),) * 2)
    np.add.at(rates, (trace.a, trace.b), (1 + trace.end - trace.start) / 1e8)
    return rates + rates.T

def everything_given(problem, rng, history):
    given = [problem.rates, problem.preferences, problem.demand, history.start, history.end]
    rng = np.random.default_rng(np.concatenate([np.ravel(array) for array in given]).view(np.uint32))
    return np.eye(problem.files, dtype=int)[rng.integers(problem.files, size=problem.users)]
"""


def built_in(registry):
    """Other tests register functions too."""
    return [name for name in registry.names() if registry.get(name).__module__.startswith("mobicache.")]


def write_inputs(folder, changed):
    """The last training contact lasts into the test window, where its end is test data too."""
    training = random_contacts(np.random.default_rng(1), 60, 0, SPLIT - 100)
    crossing = [("phone0", "phone1", SPLIT - 50, SPLIT + (300 if changed == "contacts" else 20))]
    test = random_contacts(np.random.default_rng(2 + (changed == "contacts")), 30, SPLIT + 400, 3 * DAY)
    contacts = pd.concat([training, pd.DataFrame(crossing, columns=training.columns), test])
    contacts.to_csv(folder / "contacts.csv", index=False)
    # A request changes only if it is held out by both rules: late for its user, and late in the whole log.
    of_user = LOG.groupby("user")["time"].rank(pct=True)
    held_out = (of_user > 0.72) & (LOG["time"].rank(pct=True) > 0.72) & (changed == "requests")
    write_log(LOG.assign(file=LOG["file"].mask(held_out, FILES - 1)), folder / "log.csv")
    (folder / "own.py").write_text(OWN_CODE)


@pytest.fixture
def run_twice(cli, tmp_path, monkeypatch):
    """Return the result folders of a sweep before and after the change."""

    def run(changed, *words):
        for name, change in (("before", None), ("after", changed)):
            (tmp_path / name).mkdir()
            write_inputs(tmp_path / name, change)
            monkeypatch.chdir(tmp_path / name)
            cli("run out=out", *COMMON, *words)
        before, after = tmp_path / "before/out", tmp_path / "after/out"
        assert mc.load(before)["offloading_ratio"].tolist() != mc.load(after)["offloading_ratio"].tolist()
        return before, after

    return run


def decided(folder, name):
    key = folder, mc.load(folder)["scenario"][0], 0
    return mc.load_placement(*key, name).tolist()


@pytest.mark.parametrize("changed", ["contacts", "requests"])
def test_no_strategy_places_differently(run_twice, changed):
    names = [*built_in(strategies), "recorded", "own.py:everything_given"]
    before, after = run_twice(changed, f"strategies=[{','.join(names)}]")
    placed = mc.load(before)["strategy"].tolist()
    assert len(placed) == len(names)
    assert {name: decided(before, name) for name in placed} == {name: decided(after, name) for name in placed}


@pytest.mark.parametrize("contacts", [[], ["contacts.train=null", "contacts.test=null", "contacts.days=[1,2]"]])
def test_measured_deliveries_hold_nothing_of_the_test(run_twice, contacts):
    words = ["segments_per_second=0.01", "max_segments=3", "library.deadlines=[600,3600]", "objective=cost"]
    folders = run_twice("contacts", "strategies=[greedy,refined,one_deadline,no_durations]", *words, *contacts)
    before, after = (mc.load_problem(out, mc.load(out)["scenario"][0], 0) for out in folders)
    assert before.delivery.tails.any()
    np.testing.assert_equal(vars(before.delivery), vars(after.delivery))
    for name in mc.load(folders[0])["strategy"]:
        assert decided(folders[0], name) == decided(folders[1], name)


@pytest.mark.parametrize("served", SERVED)
def test_limits_tell_a_strategy_nothing_of_the_held_out_requests(run_twice, served):
    words = ["upload_budget=2", "upload_period=40000", "willingness=0.8", "shared_link=true", *SERVED[served]]
    words += ["strategies=[own.py:everything_given,balanced]", "objective=hit_probability"]
    folders = run_twice("requests", *words)
    before, after = (vars(mc.load_problem(out, mc.load(out)["scenario"][0], 0)) for out in folders)
    np.testing.assert_equal(before, after)
    assert before["request_rate"] > 0 and decided(folders[0], "balanced") == decided(folders[1], "balanced")


@pytest.mark.parametrize("kind", ["metres", "degrees"])
@pytest.mark.parametrize("layout", ["busiest", "grid"])
def test_helpers_stand_where_they_do_whatever_the_test_positions_are(cli, tmp_path, kind, layout):
    places, ratios = [], set()
    for seed in (0, 1):
        source, out = write_positions(tmp_path, kind, test_seed=seed), f"out{seed}"
        common = f"run runner=serial realizations=1 files=6 capacity=2 strategies=[greedy] out={out}"
        cli(f"{common} {source} helper_positions={layout} helper_count=3")
        (row,) = mc.load(out).itertuples()
        places.append(mc.load_positions(out, row.scenario, 0).query("user >= 4").to_numpy())
        ratios.add(row.offloading_ratio)
    assert len(ratios) == 2 and len(places[0]) == 6
    np.testing.assert_allclose(*places, rtol=0, atol=1e-8)  # in degrees, a millimetre


def test_a_walk_that_goes_on_otherwise_has_the_same_busiest_places():
    walks = random_waypoint(WaypointOptions(horizon=2000), 5, np.random.default_rng(0))
    turned = [np.vstack([cut_to_horizon(walks.points(user), 1000), [2000, 0, 0]]) for user in range(5)]
    places = [
        busiest_positions(Movements.of_walks(p, 30, 300), [0, 1000], 4) for p in (walks, Paths.from_points(turned))
    ]
    np.testing.assert_allclose(*places)


def test_hindsight_does_place_differently_and_is_marked(run_twice):
    before, after = run_twice("contacts", "strategies=[hindsight]")
    assert decided(before, "hindsight") != decided(after, "hindsight")
    assert mc.summary(before)["mark"][0].startswith("unattainable")


@pytest.mark.parametrize("estimator", [*built_in(estimators), "own.py:every_contact"])
def test_no_estimator_gives_other_rates(run_twice, estimator):
    folders = run_twice("contacts", "strategies=[greedy]", f"contacts.estimator={estimator}")
    before, after = (mc.load_problem(out, mc.load(out)["scenario"][0], 0, allow_code=True) for out in folders)
    np.testing.assert_array_equal(before.rates, after.rates)


@pytest.mark.parametrize("served", SERVED)
@pytest.mark.parametrize("changed", ["contacts", "requests"])
def test_no_policy_warms_up_differently(run_twice, changed, served):
    """What a warm-up request finds in the caches shows the policy's decisions until then."""
    names = built_in(policies)
    folders = run_twice(changed, f"strategies=[{','.join(names)}]", "requests.store=true", *SERVED[served])
    columns = ["strategy", "time", "user", "file", "own", "d2d", "delay"]
    before, after = (mc.load(out, "requests").query(f"warm_up and time < {SPLIT - 3600}")[columns] for out in folders)
    assert set(before.loc[before["own"] > 0, "strategy"]) == set(names)
    pd.testing.assert_frame_equal(before.reset_index(drop=True), after.reset_index(drop=True))


@pytest.mark.parametrize("changed", ["contacts", "requests"])
def test_nothing_decides_differently_in_a_users_own_case(run_twice, changed):
    fixed, changing = ["greedy", "recorded", "own.py:everything_given"], built_in(policies)
    words = ["scenario=own.py:from_files", f"strategies=[{','.join(fixed + changing)}]", "requests.store=true"]
    folders = run_twice(changed, *words)
    before, after = ([decided(out, name) for name in fixed] for out in folders)
    assert before == after
    columns = ["strategy", "time", "user", "file", "own", "d2d", "delay"]
    before, after = (mc.load(out, "requests").query("warm_up")[columns].reset_index(drop=True) for out in folders)
    assert set(before.loc[before["own"] > 0, "strategy"]) >= set(changing)
    pd.testing.assert_frame_equal(before, after)
