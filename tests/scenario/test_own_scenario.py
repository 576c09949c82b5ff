"""`scenario=file.py:function` and `requests.model=file.py:function`, from files and from memory."""

import runpy
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.config.compose import compose_sweeps
from mobicache.config.plan import build_plan
from mobicache.config.run import parse_overrides
from mobicache.scenario.seeding import RandomStreams

SMALL = ["runner=serial", "realizations=3", "strategies=[greedy]", "out=out"]
OWN_CODE = """
import numpy as np
import pandas as pd
import mobicache as mc

def village(rng, capacity=1, objective="offloading_ratio"):
    users = rng.integers(3, 7)
    rates = rng.uniform(0, 0.01, (users, users))
    return mc.Problem(rates + rates.T, [0.5, 0.3, 0.2], [1, 2, 1], capacity, deadline=60, objective=objective)

def cycle(problem, rng, duration, rate=0.01, file=0):
    time = np.arange(0, duration, 1 / rate)
    return pd.DataFrame({"time": time, "user": rng.integers(problem.users, size=len(time)), "file": file})

def late(problem, rng, duration):
    return {"time": [duration + 1], "user": [0], "file": [0]}

def recorded(rng, with_requests=False, test=(2000, 4000)):
    problem = village(rng)
    a, start = rng.integers(problem.users, size=80), np.arange(80) * 50.0
    contacts = mc.Trace.from_contacts(a, (a + 1) % problem.users, start, start + 5, users=range(problem.users))
    requests = cycle(problem, rng, 4000, file=1) if with_requests else None
    return mc.Case(problem, contacts, requests, train=(0, 2000), test=test, estimator="count")

def budgeted(rng):
    return mc.Problem([[0]], [1.0], 1, 1, deadline=60, upload_budget=1, upload_period=60)

def sometimes(rng):
    return recorded(rng) if rng.random() < 0.5 else village(rng)

def broken(rng):
    return 1 / 0

def nothing(rng):
    pass
"""


@pytest.fixture(autouse=True)
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN_CODE)
    return runpy.run_path("own.py")


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("mobicache.config.run.publish", lambda folder: None)


def rng_of(realization):
    return RandomStreams(0, "scenario").of(realization)


def planned(line):
    (composed,) = compose_sweeps(parse_overrides([*SMALL, *line.split()], multirun=True))
    return build_plan(composed).request


def test_rows_are_those_of_the_problems_that_the_function_returns(own, tmp_path):
    words = [
        "scenario=own.py:village",
        "scenario.capacity=1,2",
        "scenario.objective=byte_ratio",
        "placements=true",
        "per_user=true",
    ]
    rows = mc.load(mc.run(*SMALL, *words))
    assert len(rows) == 6 and rows["scenario"].nunique() == 2 and rows["problem_users"].nunique() > 1
    for _, row in rows.iterrows():
        problem, key = (
            own["village"](rng_of(row.realization), int(row["scenario.capacity"]), "byte_ratio"),
            ("out", row.scenario),
        )
        x = mc.place(problem)
        assert row.offloading_ratio == pytest.approx(mc.offloading_ratio(problem, x), abs=1e-12)
        np.testing.assert_array_equal(mc.load_placement(*key, row.realization, "greedy"), x)
        np.testing.assert_array_equal(mc.load_problem(*key, row.realization, allow_code=True).rates, problem.rates)
    with pytest.raises(mc.InputError, match="allow_code"):
        mc.load_problem(*key, 0)
    methods = " ".join((tmp_path / "out/methods.tex").read_text().split())
    assert r"drawn by the function own.py:village (objective: byte\_ratio; capacity: 1 or 2)" in methods
    assert "The objective is to maximise the share of requested segments" in methods
    assert "15 users" not in methods and "Gamma" not in methods
    assert len(mc.load(mc.run("experiment=out/config.yaml"))) == 6  # the saved config has the same identities


def test_a_case_is_replayed_on_its_test_windows_with_rates_from_its_training_windows(own, no_report):
    for _, row in mc.load(mc.run(*SMALL, "scenario=own.py:recorded")).iterrows():
        case, problem = own["recorded"](rng_of(row.realization)), mc.load_problem("out", *row_key(row), allow_code=True)
        np.testing.assert_array_equal(problem.rates, mc.estimate_rates(case.contacts, (0, 2000)))
        expected = mc.measures(problem, mc.place(problem), case.contacts, (2000, 4000), metrics=[])
        assert row.offloading_ratio == pytest.approx(expected["offloading_ratio"], abs=1e-12)


def test_the_objective_of_the_problem_is_measured_and_drawn():
    request = planned("scenario=own.py:village scenario.objective=hit_probability objective=cost")
    assert [metric.name for metric in request.metrics] == [request.config["plot"]["y"]] == ["hit_probability"]


def row_key(row):
    return row.scenario, row.realization


def test_the_requests_of_a_case_warm_up_in_training_and_are_scored_in_the_test(own, no_report):
    words = ["scenario=own.py:recorded", "scenario.with_requests=true", "strategies=[lru]", "scenario.test=[2500,3500]"]
    for _, row in mc.load(mc.run(*SMALL, *words)).iterrows():
        case = own["recorded"](rng_of(row.realization), True)
        served = case.requests.query("time <= 1940 or 2500 <= time <= 3440")
        run = mc.simulate(case.problem, "lru", case.contacts, served, warm_up=2500)
        assert (run.counted_requests, row.offloading_ratio) == (10, pytest.approx(run.offloading_ratio))


def test_a_request_model_gives_every_method_its_requests(tmp_path):
    words = ["users=3", "files=4", "requests.model=own.py:cycle", "requests.file=2", "requests.rate=0.02"]
    out = mc.run(*SMALL, *words, "strategies=[lru,greedy]", "requests.duration=1000", "requests.store=true")
    first, second = (rows.reset_index() for _, rows in mc.load(out, "requests").groupby("strategy"))
    assert first["time"].tolist() == list(range(0, 1000, 50)) * 3 and set(first["file"]) == {2}
    assert first["warm_up"].tolist() == (first["time"] < 500).tolist()
    assert (
        first["user"].tolist() == second["user"].tolist() and first["user"][:20].tolist() != first["user"][40:].tolist()
    )
    methods = " ".join((tmp_path / "out/methods.tex").read_text().split())
    assert "Requests are drawn by the function own.py:cycle" in methods and "file: 2" in methods


@pytest.mark.parametrize("word", ["scenario=own.py:village", "requests.model=own.py:cycle"])
def test_an_edit_outdates_the_rows(word, tmp_path, no_report):
    before = mc.load(mc.run(*SMALL, word, "files=3"))
    (tmp_path / "own.py").write_text(OWN_CODE.replace("capacity=1", "capacity=2").replace("file=0", "file=2"))
    mc.run(*SMALL, word, "files=3")
    after = pd.read_parquet("out/results")
    assert len(after) == 3 and set(after["scenario"]).isdisjoint(before["scenario"])


def test_functions_in_a_notebook_work_like_those_in_a_file(own, monkeypatch, no_report):
    from_file = mc.load(mc.run(*SMALL, "scenario=own.py:village", "requests.model=own.py:cycle", "requests.file=1"))
    monkeypatch.setattr(sys.modules["__main__"], "village", own["village"], raising=False)
    settings = {"scenario": own["village"], "out": "memory"}
    rows = mc.load(mc.run(*SMALL, requests={"model": partial(own["cycle"], file=1)}, **settings))
    assert rows["offloading_ratio"].tolist() == from_file["offloading_ratio"].tolist()
    assert {*rows["scenario.function"], *rows["requests.model"]} == {"__main__:village", "in-memory:cycle(file=1)"}
    assert mc.load_problem("memory", *row_key(rows.iloc[0]), allow_code=True).users == rows["problem_users"][0]


def test_a_redefined_contact_model_and_estimator_replace_their_rows(own, no_report):
    def run(rate):
        def contacts(users, rng):
            return mc.Trace.from_contacts([0] * 9, [1] * 9, np.arange(9) * 100, np.arange(9) * 100 + 1)

        def constant(trace, windows, deadline):
            return np.full((2, 2), rate)

        return mc.load(mc.run(*SMALL, users=2, contacts={"model": contacts, "estimator": constant}))

    assert run(0.25)["network_contact_rate"].tolist() == [0.25] * 3
    assert run(0.5)["network_contact_rate"].tolist() == [0.5] * 3


@pytest.mark.parametrize(
    ("line", "idle"),
    [
        ("scenario=own.py:village", []),
        ("scenario={function:own.py:village,capacity:2} seed=3 requests.rate=0.01 shared_link=true", []),
        (
            "scenario=own.py:village capacity=3 contacts.shape=2 library.holdout=0.5",
            ["capacity", "contacts.shape", "library.holdout"],
        ),
        ("scenario=own.py:village contacts=slaw objective=cost", ["contacts", "objective"]),
        ("scenario=null,own.py:village capacity=3 plot.x=scenario", []),
        ("scenario=own.py:recorded scenario.with_requests=true requests.rate=1 requests.warm_up=9", ["requests.rate"]),
        ("requests.model=own.py:late requests.rate=1", ["requests.rate"]),
    ],
)
def test_keys_that_the_function_replaces_are_named(line, idle):
    assert sorted(text.split()[0] for text in planned(line).warnings if "no effect" in text) == idle


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scenario.capacity=2", "set scenario=file.py:function"),
        ("scenario=own.py:village scenario.capacty=2", "did you mean 'scenario.capacity'"),
        ("scenario=own.py:broken", r"at line \d+ of .*own.py: ZeroDivisionError"),
        ("scenario=own.py:nothing", "must return a Problem or a Case, got None"),
        ("scenario=own.py:recorded scenario.test=[1000,4000]", "overlap by 1000 s"),
        ("scenario=own.py:village strategies=[hindsight]", "which scenario=own.py:village does not have"),
        ("scenario=own.py:village strategies=[lru]", "set a rate"),
        ("scenario=own.py:village requests.replay=true", "no Case with requests"),
        ("scenario=own.py:budgeted", "upload_budget can be honoured only"),
        ("requests.model=own.py:cycle requests.fle=1", "did you mean 'requests.file'"),
        ("requests.model=own.py:cycle requests.replay=true", "leave one out"),
    ],
)
def test_what_cannot_run_is_refused_before_the_start(line, message):
    with pytest.raises(mc.InputError, match=message):
        planned(line)


@pytest.mark.parametrize(
    ("word", "message"),
    [("scenario=own.py:sometimes", "of one kind"), ("requests.model=own.py:late", "times from 0 to")],
)
def test_an_invalid_draw_fails_its_realization(word, message, tmp_path, no_report):
    with pytest.raises(mc.RunError):
        mc.run(*SMALL, word, "realizations=8")
    assert message in (tmp_path / "out/sweep.json").read_text()


@pytest.mark.parametrize("idle", ["helpers=1", "demand=[1,0,1]"])
def test_a_request_model_may_not_give_requests_to_a_helper(idle, tmp_path, no_report):
    with pytest.raises(mc.RunError):
        mc.run(*SMALL, "users=3", "files=4", idle, "requests.model=own.py:cycle")
    assert "gives a request to user 1, who is a helper" in (tmp_path / "out/sweep.json").read_text()
