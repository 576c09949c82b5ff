"""Every two features meet in some sweep. That sweep equals the literal reference, or is refused with the reason."""

import re
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.sweep.runners.ray_start import embedded_ray
from tests.combinations import features, reference
from tests.combinations.draws import drawn_contacts
from tests.combinations.inputs import CONTACTS, DAY, DEADLINES, FILES, LOG, RATES, TABLE, USERS, write_inputs
from tests.online import literal

COMBINATIONS = features.covering_combinations()
PRICES = f"prices.d2d={reference.D2D_PRICE} prices.base_station={reference.BASE_STATION_PRICE}"
COMMON = f"run {PRICES} prices.backhaul={reference.BACKHAUL_PRICE} placements=true per_user=true out=out"
REALIZATIONS = 2
NOT_SUBMODULAR = ("hit_probability", "mean_delay")


@pytest.fixture(scope="module", autouse=True)
def ray_session():
    with embedded_ray(workers=2):
        yield


def test_every_pair_occurs():
    assert set().union(*map(features.pairs_of, COMBINATIONS)) == features.all_pairs()


@pytest.mark.parametrize("chosen", COMBINATIONS, ids=lambda chosen: "-".join(filter(None, chosen.values())))
def test_a_combination_equals_the_reference_or_is_refused(chosen, cli, tmp_path):
    write_inputs(tmp_path)
    words = features.words_of(chosen)
    if (reasons := features.reasons_to_refuse(chosen)) == [features.AFTER_A_DRAW]:
        assert features.AFTER_A_DRAW in cli(COMMON, *words, "realizations=1", code=1).err
        return
    if reasons:
        message = cli(COMMON, *words, "realizations=1", code=2).err
        assert any(reason in message for reason in reasons), message
        assert not (tmp_path / "out").exists()
        return
    if chosen["resume"]:
        cli(
            COMMON,
            *(word for word in words if not word.startswith(("metrics=", "options.stored_segments"))),
            "realizations=1",
        )
    cli(COMMON, *words, f"realizations={REALIZATIONS}")
    rows = mc.load("out")
    assert rows["realization"].tolist() == list(range(REALIZATIONS))
    chosen = features.in_effect(chosen)
    for _, row in rows.iterrows():
        case = case_of(row)
        check_contacts(chosen, case)
        check_demand(chosen, case)
        check_links(chosen, case)
        check_decision(chosen, case)
        expected = served_one_by_one(chosen, case) if chosen["requests"] else served_on_average(case)
        named = re.findall(r"(\w+)[,\]]", features.FEATURES["metrics"][chosen["metrics"]])
        measured = sorted({"offloading_ratio", chosen["objective"] or "offloading_ratio", *named})
        assert row[measured].to_dict() == pytest.approx({name: expected[name] for name in measured}, abs=1e-8)
        if chosen["per_file"]:
            check_files(case)


def test_functions_in_memory_give_the_same_rows_on_both_runners(tmp_path):
    write_inputs(tmp_path)
    own = {"__name__": "__main__"}  # like a notebook, whose functions no worker can import
    exec((tmp_path / "own.py").read_text(), own)
    scenarios = [
        {"scenario": {"function": own["made_up_case"], "with_requests": True}},
        {"contacts": own["made_up_trace"], "users": 4, "requests": {"model": own["evenly_spaced"], "count": 40}},
    ]
    code = {"strategies": [own["least_popular"], own["keep_last"]], "metrics": [own["stored_segments"]]}
    for number, settings in enumerate(scenarios):
        serial, ray = (
            mc.load(mc.run(runner=runner, realizations=2, out=tmp_path / f"{runner}{number}", **settings, **code))
            for runner in ("serial", "ray")
        )
        assert len(serial) == 4
        pd.testing.assert_frame_equal(serial.drop(columns="seconds"), ray.drop(columns="seconds"))


def case_of(row):
    key = "out", row["scenario"], row["realization"]
    contacts, train, test, served = drawn_contacts(*key)
    return SimpleNamespace(
        row=row,
        problem=mc.load_problem(*key, allow_code=True),
        x=mc.load_placement(*key, row["strategy"]),
        contacts=contacts,
        served=served,
        train=train,
        test=test,
        rule=row.get("contacts.rule", "starts"),
        speed=row.get("contacts.segments_per_second", row.get("segments_per_second")),
    )


def check_contacts(chosen, case):
    """The rates that the method was given come from the training windows alone."""
    if chosen["contacts"] == "matrix":
        np.testing.assert_allclose(case.problem.rates, RATES)
    if chosen["contacts"] in features.RECORDED:
        np.testing.assert_array_equal(case.contacts.start, CONTACTS["start"])
    if chosen["days"]:
        day = 1 + case.row["realization"] % 2
        assert (case.row["day"], case.test.tolist()) == (day, [[day * DAY, (day + 1) * DAY]])
        assert (case.train.min(), np.diff(case.train).sum()) == (0, day * DAY)
    if chosen["positions"]:
        places = mc.load_positions("out", case.row["scenario"], case.row["realization"], allow_code=True)
        assert (places.groupby("user")["x"].nunique() == 1).tolist() == [False, False, False, True]
    assert (case.train is None) == (chosen["contacts"] in features.POISSON)
    if case.train is not None:
        assert case.train.max() <= case.test.min()
        np.testing.assert_allclose(case.problem.rates, reference.count_rates(case.contacts, case.train, USERS))


def check_demand(chosen, case):
    """The method was given the training requests. This also sets `case.weights`, the requests that are scored."""
    problem, asks = case.problem, np.arange(USERS) < USERS - bool(chosen["helpers"])
    capacity = {"": [3] * 4, "listed": [1, 4, 0, 3]}.get(chosen["capacities"])
    if capacity:
        assert problem.capacity[asks].tolist() == capacity[: asks.sum()]
    else:
        assert (problem.capacity[asks].mean(), problem.capacity[asks].max() <= 6) == (4, True)
    assert (problem.capacity[~asks] == 5).all()
    assert ((problem.demand > 0) == asks).all()
    case.weights = problem.demand[:, None] * problem.preferences
    if chosen["contacts"] == "own_scenario":
        np.testing.assert_allclose(problem.popularity, mc.zipf(FILES, 0.8))
        case.log = LOG.assign(held_out=False)
        return
    if chosen["library"].startswith("table"):
        assert problem.segments.tolist() == TABLE["size"].tolist()
    if chosen["library"] not in features.LOGS or chosen["tastes"]:
        laws = {"zipf": np.arange(1, FILES + 1) ** -0.8, "table": TABLE["requests"]}
        law = laws.get(chosen["library"].partition("_")[0], np.bincount(LOG["file"]))
        np.testing.assert_allclose(case.weights.sum(axis=0), law / law.sum())
        assert problem.has_tastes == bool(chosen["tastes"])
        return
    log_users = problem.preferences.argmax(axis=1)[asks]
    if chosen["contacts"] in {"matrix", *features.RECORDED}:
        assert log_users.tolist() == list(range(asks.sum()))
    log = LOG.assign(held_out=held_out_rows(chosen), user=LOG["user"].map(dict(zip(log_users, range(USERS)))))  # noqa: B905
    case.log = log.dropna().astype({"user": int})
    case.training, case.held_out = (counted(case.log[case.log["held_out"] == held]) for held in (False, True))
    if chosen["library"] == "random_held_out":
        totals = (case.weights * total for total in range(1, len(LOG)))
        training = next(counts for counts in totals if np.allclose(counts, counts.round())).round()
        case.training, case.held_out = training, case.training - training
        assert case.held_out.min() >= 0 and 0.15 < case.held_out.sum() / len(case.log) < 0.45
    np.testing.assert_allclose(case.weights, case.training / case.training.sum(), atol=1e-12)
    if chosen["library"] in features.HELD_OUT:
        case.weights = case.held_out


def held_out_rows(chosen):
    """The latest 30% of each user's requests; under replay, of all requests."""
    if chosen["library"] != "latest_held_out":
        return False
    groups = LOG.groupby(LOG["user"] * (chosen["requests"] != "replayed"))
    return groups.cumcount(ascending=False) < np.floor(0.3 * groups["time"].transform("size") + 0.5)


def counted(requests):
    return np.bincount(requests["user"] * FILES + requests["file"], minlength=USERS * FILES).reshape(USERS, FILES)


def check_links(chosen, case):
    """The problem has the chosen deadlines and limits. This also sets `case.model`, with any measured deliveries."""
    problem, deadlines, tails = case.problem, case.problem.deadlines.tolist(), None
    if chosen["deadlines"] == "deadline_classes":
        assert set(deadlines) <= {1800, 5400}
    else:
        without_list = DEADLINES[::-1] if chosen["library"] == "table_of_deadlines" else [3600] * FILES
        assert deadlines == (DEADLINES if chosen["deadlines"] else without_list)
    assert np.all(problem.willingness == ([0.5, 1, 0, 0.8] if chosen["willingness"] else 1))
    assert problem.contact_duration == (600 if chosen["links"] == "exponential" else None)
    if chosen["limits"] in ("budget", "all_limits"):
        assert (problem.upload_budget.tolist(), problem.upload_period) == ([2, 1, 5, 3], 40000)
        assert chosen["requests"] != "drawn" or problem.request_rate == case.row["requests.rate"]
    if chosen["links"]:
        assert problem.segments_per_second == 0.002 and (case.test is None or case.rule == "duration")
    if chosen["links"] == "measured":
        tails = {T: reference.measured_tails(problem, case.contacts, case.train, T, 0.002) for T in set(deadlines)}
    case.model = reference.Model(problem, tails)


def check_decision(chosen, case):
    problem, x, objective = case.problem, case.x, chosen["objective"] or "offloading_ratio"
    assert (x <= problem.segments).all() and (x.sum(axis=1) <= problem.capacity).all()
    ratio = sum(case.model.file_value("offloading_ratio", file, tuple(column)) for file, column in enumerate(x.T))
    assert case.row["model_ratio"] == pytest.approx(ratio, abs=1e-10)
    if chosen["method"] == "greedy" and objective not in NOT_SUBMODULAR:
        assert reference.is_greedy(case.model, objective, x)
    if chosen["method"] == "balanced" and problem.upload_budget is None:
        np.testing.assert_array_equal(x, mc.place(problem, "greedy"))
    elif chosen["method"] == "balanced":
        np.testing.assert_array_equal(x, mc.place(problem, "balanced", history_windows=case.train))
    if chosen["method"] == "popular":
        np.testing.assert_array_equal(x, reference.most_popular_files(problem))
    if chosen["method"] in ("greedy", "refined"):
        unlimited, sign = problem.without_budgets(), -1 if objective in ("cost", "mean_delay") else 1
        for rival in (mc.place(problem), mc.place(problem.with_objective("offloading_ratio"))):
            assert sign * (mc.objective_value(unlimited, x) - mc.objective_value(unlimited, rival)) >= -1e-9
    assert ("unattainable" in mc.summary("out").to_csv()) == (chosen["method"] == "hindsight")


def check_files(case):
    """Each file has its copies, and its share and ratio of the scored requests, which `case.file_parts` holds."""
    files = mc.load("out", "files").query(f"realization == {case.row['realization']}").sort_values("file")
    np.testing.assert_allclose(files["copies"], case.x.sum(axis=0) / case.problem.segments)
    parts = files["request_share"] * files["offloading_ratio"].fillna(0)
    np.testing.assert_allclose([files["request_share"], parts], case.file_parts, atol=1e-8)


def served_on_average(case):
    if case.test is None:
        outcome = case.model.outcome(case.x)
    else:
        outcome = reference.replay_outcome(case.problem, case.x, case.contacts, case.test, case.rule, case.speed)
    size, weights = case.problem.segments[:, None], case.weights / case.weights.sum()
    ratios = (outcome["law"] * np.arange(reference.MOST_SEGMENTS + 1).clip(max=size) / size).sum(axis=2)
    case.file_parts = weights.sum(axis=0), (weights * ratios).sum(axis=0)
    return reference.expected_measures(case.problem, case.x, outcome, case.weights)


def served_one_by_one(chosen, case):
    requests = mc.load("out", "requests").query(f"realization == {case.row['realization']}").reset_index(drop=True)
    check_requests(chosen, case, requests)
    policy, x = literal_policy(chosen["method"]), None if chosen["method"] in features.POLICIES else case.x
    flags = {name: chosen["limits"] in (name, "all_limits") for name in ("shared_link", "one_at_a_time")}
    check_served_contacts(chosen, case)
    rule, flags["helper_fill"] = case.rule, "miss" if chosen["fill"] and chosen["helpers"] else None
    speed = case.speed if rule == "duration" or flags["one_at_a_time"] else None
    objective = chosen["objective"] or "offloading_ratio"

    def value_of_file(run, column, file):
        return case.model.file_value(objective, file, tuple(column), is_weighted=False)

    # Without submodularity or with budgets, `marginal` has no literal definition, so only its measures are checked.
    if chosen["method"] != "marginal" or (objective not in NOT_SUBMODULAR and case.problem.upload_budget is None):
        with mock.patch.object(literal, "_value_of_file", value_of_file):
            run = literal.Literal(case.problem, policy, case.served, requests, rule, speed, x, **flags)
        pd.testing.assert_frame_equal(run.rows(), requests[run.rows().columns], check_dtype=False)
        np.testing.assert_array_equal(run.x, case.x)
        assert not chosen["fill"] or requests["backhaul"].tolist() == run.backhaul()
    scored = requests[~requests["warm_up"]]
    ratios = (scored["own"] + scored["d2d"]) / case.problem.segments[scored["file"]]
    case.file_parts = [np.bincount(scored["file"], weights, FILES) / len(scored) for weights in (None, ratios)]
    fill = 0 if x is None else x.sum()
    return reference.simulated_measures(
        case.problem, case.x, requests, ~requests["warm_up"], fill, case.test is not None
    )


def check_served_contacts(chosen, case):
    """The simulation has the trace's contacts, less those in which no holder is willing. User 2 is never willing."""
    served = case.served
    if chosen["willingness"]:
        assert 2 not in {*served.b, *served.a[served.mutual]}
    if case.contacts is not None:
        recorded = case.contacts.start[case.contacts.start <= served.start[-1]].tolist()
        assert set(served.start) <= set(recorded) if chosen["willingness"] else served.start.tolist() == recorded


def check_requests(chosen, case, requests):
    """Only requesters ask, only the test windows are scored, and a log's requests stay on their side of the split."""
    warm_up, scored = requests[requests["warm_up"]], requests[~requests["warm_up"]]
    longest = case.problem.deadlines.max()
    assert (case.problem.demand[requests["user"]] > 0).all()
    assert case.test is None or is_inside(scored["time"], case.test, longest).all()
    if chosen["library"] in features.HELD_OUT and not chosen["drift"]:
        assert (counted(warm_up) <= case.training).all() and (counted(scored) <= case.held_out).all()
    if case.problem.upload_budget is not None and chosen["requests"] != "drawn":
        assert (case.problem.request_rate is None) == warm_up.empty
    if chosen["requests"] == "own_requests":
        assert len(requests) == 40 and len(warm_up) > 0
    if chosen["requests"] == "replayed":
        log, columns = case.log, ["time", "user", "file"]
        is_scored = log["held_out"] | (chosen["library"] == "log")
        warms_up = ~log["held_out"] & (chosen["library"] != "log" or case.test is not None)
        if case.test is not None:
            is_scored &= is_inside(log["time"], case.test, longest)
            warms_up &= is_inside(log["time"], [[case.train.min(), case.train.max()]], longest)
        np.testing.assert_array_equal(scored[columns], log.loc[is_scored, columns])
        np.testing.assert_array_equal(warm_up[columns], log.loc[warms_up, columns])


def is_inside(times, windows, deadline):
    return np.any([(lo <= times) & (times <= hi - deadline) for lo, hi in windows], axis=0)


def literal_policy(method):
    def keep_last(run, user, file):
        run.x[user] = 0
        run.x[user, file] = min(run.problem.segments[file], run.problem.capacity[user])

    if method in ("lru", "lfu"):
        return literal.whole_files(method)
    return {"marginal": literal.marginal(), "own_policy": keep_last}.get(method, lambda run, user, file: None)
