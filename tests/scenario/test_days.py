import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mobicache as mc
from mobicache.contacts.datasets import load_dataset
from mobicache.contacts.day_splits import days_with_contacts, listed_days
from mobicache.store.aggregates import MeanSpec
from mobicache.store.exact_sums import sums_by_key
from mobicache.store.rows import RATIO
from mobicache.store.totals import samples

DAY, HOUR = 86400, 3600
OFFICE = "days 0-5, 08:00-18:00"


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """Six users. Days differ much in how busy they are, and nobody meets on day 3."""
    rng, rows = np.random.default_rng(0), []
    for day, count in enumerate([200, 60, 400, 0, 150, 250]):
        for start in np.sort(rng.integers(8 * HOUR, 18 * HOUR, count)) + day * DAY:
            rows.append((*rng.choice(6, 2, replace=False), start, start + 30))
    path = tmp_path_factory.mktemp("week") / "week.csv"
    pd.DataFrame(rows, columns=["a", "b", "start", "end"]).to_csv(path, index=False)
    return path


def sweep(week, out, realizations=10, settings=(), **contacts):
    contacts = {"model": "trace", "path": week, "days": OFFICE} | contacts
    common = {"files": 12, "capacity": 4, "deadline": 900, "strategies": ["greedy", "popular"], "runner": "serial"}
    return mc.run(contacts=contacts, realizations=realizations, out=out, **common, **dict(settings))


def interval(values):
    margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return pytest.approx([np.mean(values), np.mean(values) - margin, np.mean(values) + margin], abs=1e-12)


@pytest.mark.parametrize("history", [None, 2])
def test_means_and_intervals_are_those_of_a_loop_over_days(week, tmp_path, history, caplog):
    caplog.set_level("INFO")
    out, trace, days = sweep(week, tmp_path, history=history), mc.read_trace(week), [0, 1, 2, 4, 5]
    hours = [(day * DAY + 8 * HOUR, day * DAY + 18 * HOUR) for day in days]
    scenario, ratios = mc.load(out)["scenario"].iloc[0], []
    for r in range(10):
        k, drawn = 1 + r % 4, mc.load_problem(out, scenario, r)
        rates = mc.estimate_rates(trace, hours[max(k - (history or k), 0) : k])
        problem = mc.Problem(rates, drawn.popularity, drawn.segments, 4, 900)
        for name in ("greedy", "popular"):
            ratios.append((r, name, days[k], mc.replay(trace, problem, mc.place(problem, name), hours[k])))
    by_hand = pd.DataFrame(ratios, columns=["realization", "strategy", "day", RATIO])
    stored = mc.load(out).sort_values(["realization", "strategy"])
    assert stored["day"].tolist() == by_hand["day"].tolist()
    assert stored[RATIO].to_numpy() == pytest.approx(by_hand[RATIO].to_numpy(), abs=1e-12)

    daily, summary = by_hand.pivot_table(RATIO, "day", "strategy"), mc.summary(out).set_index("strategy")
    assert summary.loc["greedy", [RATIO, f"{RATIO}_low", f"{RATIO}_high"]].tolist() == interval(daily["greedy"])
    paired = summary.loc["popular", ["difference", "difference_low", "difference_high"]].tolist()
    assert paired == interval(daily["popular"] - daily["greedy"])
    assert "Left out, having no contacts: day 3." in (out / "report.html").read_text()


def test_the_interval_covers_the_truth_where_one_over_realizations_would_not():
    rng, covered, covered_pooled = np.random.default_rng(1), 0, 0
    for _ in range(1000):
        days = [(("s", "greedy", d), rng.normal(rng.normal(0.3, 0.02), 0.005, 6 + d % 2), None) for d in range(5)]
        [sample] = samples(sums_by_key(days), MeanSpec(RATIO)).values()
        (mean, margin), (pooled, pooled_margin) = sample.sums.difference(), sample.pooled.difference()
        covered += abs(mean - 0.3) <= margin
        covered_pooled += abs(pooled - 0.3) <= pooled_margin
    assert 930 <= covered <= 970
    assert covered_pooled < 700


def test_precision_waits_for_every_day_and_gives_up_where_days_differ_too_much(week, tmp_path):
    wide = mc.summary(sweep(week, tmp_path / "a", settings={"precision": 10, "min_realizations": 2}))
    assert (wide["stopped"].tolist(), wide["days"].tolist()) == (["precision"] * 2, [4, 4])
    narrow = mc.summary(sweep(week, tmp_path / "b", settings={"precision": 1e-4, "max_realizations": 1000}))
    assert narrow["stopped"].tolist() == ["too few days"] * 2
    assert narrow["realizations"].max() < 1000


def test_too_few_realizations_or_days_are_said(week, tmp_path, cli):
    trace = f"run contacts=trace contacts.path={week} files=12 runner=serial realizations=2"
    assert "reach only the first 2 of the 4 test days" in str(cli(f"{trace} contacts.days=all out=a"))
    cli(f"{trace} contacts.days=[0,1] out=b")
    assert "only the random choice of files" in (tmp_path / "b" / "report.html").read_text()


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ([0, 1], {0: [[0, 24]], 1: [[24, 48]]}),
        ("0-1", {0: [[0, 24]], 1: [[24, 48]]}),
        (["day 2, 08-12 h", "1, 09:00-10:00, 13:00-14:00"], {1: [[33, 34], [37, 38]], 2: [[56, 60]]}),
        ([[12 * HOUR, 60 * HOUR]], {0: [[12, 24]], 1: [[24, 48]], 2: [[48, 60]]}),
        ("1970-01-02 to 1970-01-03, 22:00-02:00", {1: [[46, 50]], 2: [[70, 74]]}),
        ("ALL", {day: [[24 * day, 24 * day + 24]] for day in range(6)}),
    ],
)
def test_ways_to_list_days(week, spec, expected):
    assert {day: (w / HOUR).tolist() for day, w in listed_days(spec, mc.read_trace(week), 0).items()} == expected


def test_a_last_day_that_the_trace_barely_reaches_is_noted(week):
    trace = mc.read_trace(week)
    assert "60% of day 5's hours" in days_with_contacts(listed_days("4-5, 14:00-24:00", trace, 0), trace)[1][0]


@pytest.mark.parametrize(
    ("contacts", "message"),
    [
        ({"days": [2, 3]}, "needs two days with contacts.*only day 2 has"),
        ({"days": [40, 41]}, "none has any"),
        ({"days": 1.5}, "must list days"),
        ({"days": []}, "windows must be"),
        ({"days": "0-9999"}, "more than 3,660 days"),
        ({"days": "day 0, 20:00-10:00; day 1, 08:00-18:00"}, "reach into those of the next"),
        ({"days": "days 0-1, 08:00-08:10"}, "window of day 1 lasts 600 s|needs two days"),
        ({"train": "day 0"}, "leave out contacts.train"),
        ({"days": None, "history": 1}, "history needs contacts.days"),
        ({"history": 0}, "contacts.history"),
    ],
)
def test_wrong_days_are_refused(week, tmp_path, contacts, message):
    with pytest.raises(mc.InputError, match=message):
        sweep(week, tmp_path, **contacts)


def test_a_data_set_has_its_working_days(real_data):
    data = load_dataset("workplace", real_data("workplace_InVS_tij.dat.zip"))
    days = listed_days(data.dataset.days, data.trace, data.origin)
    assert list(days) == [0, 1, 2, 3, 4, 7, 8, 9, 10, 11]
    assert days[7].tolist() == [[7 * DAY + 8 * HOUR, 7 * DAY + 18 * HOUR]]
