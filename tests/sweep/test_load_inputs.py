import numpy as np
import pandas as pd
import pytest

import mobicache as mc

WALK = "contacts=waypoint contacts.horizon=1200 contacts.side=150"
SIMULATED = "requests.rate=0.02"


def stored(tmp_path, keys):
    common = "users=4 files=6 capacity=2 realizations=2 runner=serial"
    folder = mc.run(*f"{common} {keys}".split(), out=str(tmp_path / "out"))
    rows = mc.load(folder).query("realization == 1")
    return (folder, rows["scenario"].iloc[0], 1), rows.set_index("strategy")["offloading_ratio"]


def test_the_trace_replays_to_the_stored_ratio_and_follows_from_the_positions(tmp_path):
    key, ratios = stored(tmp_path, f"{WALK} contacts.radio_range=30 strategies=[greedy]")
    trace, (train, test) = mc.load_trace(*key), mc.load_windows(*key)
    assert (train.tolist(), test.tolist()) == ([[0, 600]], [[600, 1200]])
    assert mc.replay(trace, mc.load_problem(*key), mc.load_placement(*key, "greedy"), test) == ratios["greedy"]
    times, contacts = np.arange(0.5, 1200), mc.load_contacts(*key)
    at = [np.interp(times, p["time"], p["x"] + 1j * p["y"]) for _, p in mc.load_positions(*key).groupby("user")]
    assert len(contacts) > 5
    for (a, b), pair in contacts.groupby(["a", "b"]):
        listed = ((pair[["start"]].to_numpy() <= times) & (times <= pair[["end"]].to_numpy())).any(axis=0)
        assert (listed == (abs(at[a] - at[b]) <= 30)).all()
    with pytest.raises(mc.InputError, match="no single requests"):
        mc.load_requests(*key)


@pytest.mark.parametrize("contacts", ["contacts.mean_rate=0.01", WALK])
def test_the_requests_and_the_trace_simulate_to_the_stored_ratio(tmp_path, contacts):
    key, ratios = stored(tmp_path, f"{contacts} {SIMULATED} strategies=[greedy,lru]")
    problem, trace, requests = mc.load_problem(*key), mc.load_trace(*key), mc.load_requests(*key)
    assert 0 < requests["warm_up"].mean() < 1
    for name, policy in (("greedy", mc.load_placement(*key, "greedy")), ("lru", "lru")):
        served = mc.simulate(problem, policy, trace, requests).requests[~requests["warm_up"]]
        assert (1 - served["base_station"] / problem.segments[served["file"]]).mean() == pytest.approx(ratios[name])


def test_a_row_of_the_model_says_what_it_lacks(tmp_path):
    key, _ = stored(tmp_path, "strategies=[popular]")
    for load, message in ((mc.load_trace, "formula"), (mc.load_windows, "Poisson"), (mc.load_positions, "no walks")):
        with pytest.raises(mc.InputError, match=message):
            load(*key)


def test_a_users_code_runs_only_when_allowed(tmp_path):
    (code := tmp_path / "mine.py").write_text(
        "import mobicache as mc\n\n"
        "def demand(problem, rng, duration):\n"
        "    return {'time': [0.6 * duration, 0.9 * duration], 'user': [0, 1], 'file': [2, 3]}\n"
    )
    key, _ = stored(tmp_path, f"requests.model={code}:demand requests.duration=1000 strategies=[popular]")
    for load in (mc.load_trace, mc.load_contacts, mc.load_windows, mc.load_positions, mc.load_requests):
        with pytest.raises(mc.InputError, match="allow_code"):
            load(*key)
    assert mc.load_requests(*key, allow_code=True)["file"].tolist() == [2, 3]


def test_simulate_says_that_it_scores_the_requests_that_a_table_marks_as_warm_up(caplog):
    problem = mc.Problem([[0, 0.01], [0.01, 0]], [0.5, 0.5], 1, capacity=1, deadline=10)
    requests = pd.DataFrame({"time": [0.0, 50.0], "user": 0, "file": 0, "warm_up": [True, False]})
    assert mc.simulate(problem, "lru", requests=requests, warm_up=40).offloading_ratio == 1
    assert "column warm_up" not in caplog.text
    assert mc.simulate(problem, "lru", requests=requests).offloading_ratio == 0.5
    assert "column warm_up" in caplog.text
