"""Helpers that stand still: their positions, their contacts, and what they leave unchanged."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc

WALKS = {
    "waypoint": "users=4 contacts=waypoint contacts.horizon=1200 contacts.side=150",
    "slaw": "users=4 contacts=slaw contacts.horizon=4000 contacts.side=150 contacts.waypoints=100 "
    "contacts.cluster_range=15 contacts.max_pause=100",
}
FILE = "contacts=trace contacts.radio_range=30 contacts.train=[[0,600]] contacts.test=[[600,1200]] contacts.path="
METRES_A_DEGREE = np.array([55_800.0, 111_412.3])  # east and north, at 60° north
ORIGIN = np.array([179.999, 60.0])  # the area crosses the date line


def write_positions(folder, kind, test_seed=0):
    """Four users in a square of 150 m. `test_seed` changes only the positions from 600 s on."""
    time = np.arange(0, 1201, 40.0)
    xy = np.random.default_rng(1).uniform(0, 150, (4, len(time), 2))
    xy[:, time >= 600] = np.random.default_rng(test_seed).uniform(0, 150 + 50 * test_seed, (4, (time >= 600).sum(), 2))
    path = folder / f"{kind}{test_seed}.{'movements' if kind == 'bonnmotion' else 'csv'}"
    if kind == "bonnmotion":
        np.savetxt(path, [np.column_stack([time, own]).ravel() for own in xy], fmt="%.3f")
        return FILE + str(path)
    table = pd.DataFrame({"id": np.repeat(["zoe", "al", "kim", "émile"], len(time)), "time": np.tile(time, 4)})
    if kind == "degrees":
        table[["lon", "lat"]] = (ORIGIN + xy.reshape(-1, 2) / METRES_A_DEGREE + 180) % 360 - 180
    else:
        table[["x", "y"]] = xy.reshape(-1, 2)
    table.to_csv(path, index=False)
    return FILE + str(path)


@pytest.fixture
def stored(tmp_path):
    def run(keys):
        words = f"files=6 capacity=2 realizations=1 runner=serial strategies=[popular] placements=true {keys}".split()
        folder = mc.run(*words, out=tmp_path / f"out{len(list(tmp_path.glob('out*')))}")
        return folder, mc.load(folder)["scenario"][0], 0

    return run


def in_metres(positions):
    if "x" in positions:
        return positions
    x, y = (((positions[["lon", "lat"]] - ORIGIN + 180) % 360 - 180) * METRES_A_DEGREE).to_numpy().T
    return positions.assign(x=x, y=y)


def standing(key, rows):
    return in_metres(mc.load_positions(*key)).groupby("user")[["x", "y"]].first().loc[rows].to_numpy()


@pytest.mark.parametrize("kind", [*WALKS, "metres", "degrees", "bonnmotion"])
def test_helpers_meet_whoever_is_in_range_and_change_nothing_else(kind, stored, tmp_path):
    source = WALKS.get(kind) or write_positions(tmp_path, kind)
    plain = stored(source)
    given = str([(ORIGIN + [50, 70] / METRES_A_DEGREE).tolist()] if kind == "degrees" else [[50, 70]]).replace(" ", "")
    named = "kim" if kind in ("metres", "degrees") else 1
    for keys, rows in ((given, [4]), ("busiest helper_count=2", [4, 5]), (f"grid helpers={named}", [1])):
        key = stored(f"{source} helper_capacity=5 helper_positions={keys}")
        problem, contacts, positions = mc.load_problem(*key), mc.load_contacts(*key), mc.load_positions(*key)
        assert np.flatnonzero(problem.demand == 0).tolist() == np.flatnonzero(problem.capacity == 5).tolist() == rows
        assert mc.load_placement(*key, "popular").shape == problem.shape
        assert (ids := mc.load_trace(*key).users.tolist()) == sorted(set(ids))
        for load, mask in (
            (mc.load_contacts, "a not in @rows and b not in @rows"),
            (mc.load_positions, "user not in @rows"),
        ):
            before, after = (load(*each).query(mask, local_dict={"rows": rows}) for each in (plain, key))
            np.testing.assert_array_equal(before, after)
        if keys == given:
            np.testing.assert_allclose(standing(key, rows), [[50, 70]])
        times = np.arange(0.5, positions["time"].max())
        at = [np.interp(times, p["time"], p["x"] + 1j * p["y"]) for _, p in in_metres(positions).groupby("user")]
        for helper, user in ((helper, user) for helper in rows for user in range(4) if user not in rows):
            pair = contacts[contacts["a"].eq(min(helper, user)) & contacts["b"].eq(max(helper, user))]
            listed = ((pair[["start"]].to_numpy() <= times) & (times <= pair[["end"]].to_numpy())).any(axis=0)
            distance = abs(at[helper] - at[user])
            assert np.ptp(at[helper].real) == 0 and (listed == (distance <= 30))[abs(distance - 30) > 0.01].all()
        assert problem.rates[:, rows].any()


def test_a_grid_has_one_helper_at_the_centre_of_each_cell(stored):
    key = stored(f"{WALKS['waypoint']} helper_positions=grid helper_count=5")
    assert standing(key, range(4, 9)) == pytest.approx(
        np.array([[37.5, 37.5], [112.5, 37.5], [25, 112.5], [75, 112.5], [125, 112.5]])
    )


def test_the_busiest_places_are_those_of_the_training_windows(stored, tmp_path):
    # Three users wait at 0 m and two at 500 m. For most of the test window, all wait at 900 m.
    rows = [(u, t, (500 * (u > 2) if t < 700 else 900) + u, 400) for u in range(5) for t in range(0, 1201, 50)]
    pd.DataFrame(rows, columns=["id", "time", "x", "y"]).to_csv(tmp_path / "waiting.csv", index=False)
    key = stored(f"{FILE}{tmp_path}/waiting.csv helper_positions=busiest helper_count=2")
    assert standing(key, [5, 6]) == pytest.approx(np.array([[1, 400], [503, 400]]), abs=2)


def test_each_test_day_has_its_own_places_and_an_absent_user_meets_no_helper(stored, tmp_path):
    # On day d the users pass x = 1000 d. User 7 is not chosen, and user 5 is absent while it would pass.
    rows = [
        (user, 86_400 * day + t, 1000 * day + (t - 600) * (-1) ** user * (abs(t - 600) > 200), 500 + user)
        for day in range(3)
        for user in (2, 3, 5, 7)
        for t in range(0, 1201, 20)
        if user != 5 or abs(t - 600) > 300
    ]
    pd.DataFrame(rows, columns=["id", "time", "x", "y"]).to_csv(tmp_path / "days.csv", index=False)
    source = f"contacts=trace contacts.path={tmp_path}/days.csv contacts.radio_range=30 contacts.users=2-5"
    days = "contacts.days=[0,1,2] contacts.history=1 realizations=2"
    folder, scenario, _ = stored(f"{source} {days} helper_positions=busiest helper_count=1")
    for day in (0, 1):
        key = folder, scenario, day
        assert standing(key, [3]) == pytest.approx(np.array([[1000 * day, 502]]), abs=30)
        assert mc.load_positions(*key).groupby("user")["path"].nunique().tolist() == [3, 3, 6, 1]
        assert set(mc.load_trace(*key).to_frame().query("b == 6")["a"]) == {2, 3}


def test_no_added_helper_gives_the_rows_of_a_run_without_the_key(stored):
    keys = f"{WALKS['waypoint']} strategies=[lru] requests.rate=0.05"
    none = "helper_positions=grid helper_count=0 helper_capacity=9 helper_fill=miss"
    assert len({mc.load(stored(line)[0])["offloading_ratio"][0] for line in (keys, f"{keys} {none}")}) == 1


def test_a_sweep_fills_helpers_on_a_miss(cli):
    keys = "helper_positions=grid helper_count=2 helper_fill=none,miss prices.backhaul=0.5 requests.store=true"
    common = "run -m runner=serial realizations=1 files=6 capacity=3 strategies=[lru] metrics=[backhaul,cost] out=out"
    cli(f"{common} {WALKS['waypoint']} {keys} requests.rate=0.05")
    rows = mc.load("out").set_index("helper_fill")
    assert rows["backhaul"]["none"] == 0 < rows["backhaul"]["miss"]
    served = mc.load("out", "requests").query(f"not warm_up and scenario == '{rows['scenario']['miss']}'")
    assert (served[["d2d", "base_station", "backhaul"]] @ [0.1, 1, 0.5]).mean() == pytest.approx(rows["cost"]["miss"])
    methods = Path("out/methods.tex").read_text()
    assert methods.count("from another device") == 1 and "that a helper fetches costs 0.5" in methods


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("helper_positions=grid", "have none"),
        ("contacts=waypoint helper_positions=grid", "needs helper_count"),
        ("contacts=waypoint helper_count=2", "needs helper_positions"),
        ("contacts=waypoint helper_positions=[1,2]", "a list of positions"),
        ("contacts=waypoint helper_positions=[[1,2]] helpers=0-1", "names 2 user"),
        ("contacts=waypoint helper_positions=[[1,2]] helper_count=2", "lists only 1"),
        ("contacts=waypoint helper_positions=grid helper_count=-1", "helper_count must be"),
        ("contacts=waypoint helper_positions=[[900,2]]", "no user can come"),
        ("{degrees} helper_positions=[[60,179.999]]", "longitude,latitude"),
        ("{degrees} helper_positions=[[10,60]]", "longitude,latitude"),
        ("helpers=0 helper_fill=miss", "requests.rate"),
        ("helpers=0 helper_fill=always requests.rate=0.01", "miss or none"),
    ],
)
def test_bad_keys_are_refused_with_the_cause(keys, message, stored, tmp_path):
    with pytest.raises(mc.InputError, match=message):
        stored(keys.format(degrees=write_positions(tmp_path, "degrees")))
