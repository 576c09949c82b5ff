"""What `mobicache place` forecasts, and the requests that it places for."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from tests.sweeps import EXAMPLES

DAY, HOUR = 86400, 3600
FLAGS = "--library library.csv --capacity 2 --deadline 900 --estimator count"


@pytest.fixture
def week(cli):
    """Six users, from 9 to 17 h on days 0, 1, 3 and 4. Who meets whom changes every day."""
    rng, rows = np.random.default_rng(0), []
    for day in (0, 1, 3, 4):
        for a, b in rng.permutation(6).reshape(3, 2):
            rows += [(a, b, start, start + 5) for start in day * DAY + rng.integers(9 * HOUR, 17 * HOUR, 30)]
    pd.DataFrame(rows, columns=["a", "b", "start", "end"]).to_csv("week.csv", index=False)
    pd.DataFrame({"name": list("abcdef"), "requests": [9, 8, 7, 6, 5, 4]}).to_csv("library.csv", index=False)
    return mc.read_trace("week.csv")


def problem_of(trace, train):
    return mc.Problem(mc.estimate_rates(trace, train), np.arange(9, 3, -1) / 39, 1, 2, 900)


def replayed(trace, train, test):
    problem = problem_of(trace, train)
    return mc.replay(trace, problem, mc.place(problem), test)


def office_hours(*days):
    return [(day * DAY + 9 * HOUR, day * DAY + 17 * HOUR) for day in days]


def figures(printed, strategy="greedy"):
    line = next(line for line in printed.out.splitlines() if line.startswith(strategy))
    return [float(figure) for figure in re.findall(r"\d\.\d+", line)]


def summary(ratios):
    return pytest.approx([np.mean(ratios), min(ratios), max(ratios)], abs=1e-4)


def test_each_day_is_forecast_from_the_days_before_it(cli, week):
    printed = cli(f"place week.csv {FLAGS} --train 'days 0-4, 09-17 h'")
    ratios = [replayed(week, office_hours(*range(day)), office_hours(day)) for day in (1, 3, 4)]
    assert figures(printed)[:3] == summary(ratios)
    problem = problem_of(week, office_hours(*range(5)))
    assert figures(printed)[3] == round(mc.offloading_ratio(problem, mc.place(problem)), 4)
    assert "3 days (1, 3, 4). Days without contacts left out: 1" in printed.out


def test_a_trace_needs_no_windows_for_a_forecast(cli, week):
    first, last = week.span
    ratios = [replayed(week, [(first, d * DAY)], [(d * DAY, min(d * DAY + DAY + 900, last + 1))]) for d in (3, 4)]
    assert figures(cli(f"place week.csv {FLAGS} --forecast-days 2"))[:3] == summary(ratios)


@pytest.mark.parametrize("deadline", [12 * HOUR, 30 * HOUR])
def test_a_long_deadline_leaves_no_hour_of_a_day_out(cli, week, deadline):
    test = (3 * DAY, 5 * DAY + deadline)
    printed = cli(f"place week.csv {FLAGS} --deadline {deadline} --train 'days 0-1' --test {test[0]}-{test[1]}")
    problem = replace(problem_of(week, [(0, 2 * DAY)]), deadline=deadline)
    assert figures(printed)[0] == pytest.approx(mc.replay(week, problem, mc.place(problem), [test]), abs=1e-4)


def test_the_written_placement_is_replayed_where_days_are_left(cli, week):
    train = "--train 'days 0-1, 09-17 h'"
    ratios = [replayed(week, office_hours(0, 1), office_hours(day)) for day in (3, 4)]
    assert figures(cli(f"place week.csv {FLAGS} {train} --test 'days 2-4, 09-17 h'"))[:3] == summary(ratios)
    ratios[1] = replayed(week, office_hours(0, 1), [(4 * DAY + 9 * HOUR, week.span[1])])
    assert figures(cli(f"place week.csv {FLAGS} {train}"))[:3] == summary(ratios)
    assert "not held out" in cli(f"place week.csv {FLAGS} {train} --test 'day 1'", code=2).err


def test_the_models_figure_is_named_as_such(cli, week):
    week.to_frame().query(f"start < {DAY}").to_csv("day.csv", index=False)
    for source in ("day.csv", "week.csv --forecast-days 0", EXAMPLES / "rates.csv"):
        printed = cli(f"place {source} {FLAGS}")
        assert "the Poisson model's figure" in printed.out
        assert len(figures(printed)) == 1


def test_a_trace_too_large_to_replay_is_still_placed(cli, week, monkeypatch):
    monkeypatch.setattr("mobicache.evaluation.timeline.MAX_TRANSFERS", 10)
    assert "not a replay on held-out days: replay takes at most 10" in cli(f"place week.csv {FLAGS}").out


def test_positions_without_a_contact_name_the_range(cli):
    Path("far.movements").write_text("0 0 0 100 0 10\n0 500 0 100 500 10\n")
    refusal = cli("place far.movements --radio-range 50", code=2).err.splitlines()[-1]
    assert "radio range of 50 m" in refusal
    assert "window" not in refusal


@pytest.fixture
def strangers(cli):
    """Three devices that never meet, and a log in which each has a favourite."""
    Path("rates.csv").write_text("id,al,bo,cy\nal,0,0,0\nbo,0,0,0\ncy,0,0,0\n")
    Path("log.csv").write_text("user,item,count\ncy,z,60\ncy,x,20\nal,x,90\nbo,y,25\nbo,w,5\n")


def cached():
    return pd.read_csv("placement.csv").groupby("user")["file"].agg("".join).to_dict()


def test_a_logs_users_give_the_devices_their_tastes(cli, strangers):
    assert figures(cli("place rates.csv --library log.csv --capacity 1")) == [175 / 200]
    assert cached() == {"al": "x", "bo": "y", "cy": "z"}
    printed = cli("place rates.csv --library log.csv --capacity 1,0,2 --files 2")
    assert cached() == {"al": "x", "cy": "xz"}
    assert "leaves out 15% of the requests" in printed.err


def test_other_peoples_tastes_are_pooled_unless_asked_for(cli, strangers):
    Path("log.csv").write_text(Path("log.csv").read_text().replace("\n", "\nmr ")[:-3])
    assert figures(cli("place rates.csv --library log.csv --capacity 1")) == [110 / 200]
    assert figures(cli("place rates.csv --library log.csv --capacity 1 --match false")) == [175 / 200]


def test_held_out_requests_expose_tastes_that_are_noise(cli, strangers):
    rows = [(user, f"{user}{k}", 1) for user in ("al", "bo", "cy") for k in range(10)]
    pd.DataFrame(rows, columns=["user", "item", "count"]).to_csv("log.csv", index=False)
    assert figures(cli("place rates.csv --library log.csv --capacity 2")) == [0.2]
    assert figures(cli("place rates.csv --library log.csv --capacity 2 --holdout 0.3")) == [0]


def test_drawn_tastes_and_the_plateau(cli, strangers):
    flags = "place rates.csv --files 3 --max-segments 1 --capacity 1"
    assert figures(cli(f"{flags} --zipf 1 --plateau 1")) == [round(6 / 13, 4)]
    assert figures(cli(f"{flags} --zipf 0 --tastes 0.7")) == [0.8]
    assert "needs --library" in cli(f"{flags} --holdout 0.2", code=2).err


def test_tastes_are_printed_beside_their_controls(cli, strangers):
    printed = cli("place rates.csv --library log.csv --capacity 1")
    assert (figures(printed, "pooled"), figures(printed, "selfish")) == ([110 / 200], [175 / 200])


OWN = """
import numpy as np

def last_seen(problem, rng, *, file, history=None):
    with open("seen.txt", "a") as seen:
        print(-1 if history is None else int(history.span[1] // 86400), file=seen)
    x = np.zeros((problem.users, problem.files), int)
    x[:, file] = 1
    return x

def recent(problem, rng, history=None):
    return last_seen(problem, rng, file=history)
"""


def test_a_strategy_gets_its_options_and_no_day_that_it_is_scored_on(cli, week):
    Path("own.py").write_text(OWN)
    flags = f"{FLAGS} --strategy own.py:last_seen"
    cli(f"place week.csv {flags} --option file=2")
    cli(f"place {EXAMPLES}/rates.csv {flags} --option file=2")
    assert Path("seen.txt").read_text().split() == ["4", "0", "1", "3", "-1"]
    assert set(cached().values()) == {"c"}
    cli(f"place week.csv {FLAGS} --strategy own.py:recent --option history=3")
    assert set(cached().values()) == {"d"}
    for words, cause in [("", "--option file=VALUE"), ("--option file", "KEY=VALUE"), ("--option fiel=1", "'file'")]:
        assert cause in cli(f"place week.csv {flags} {words}", code=2).err


def test_greedy_on_the_recordings_themselves(cli, week):
    from mobicache.evaluation.recorded import greedy_on_windows

    train, test = office_hours(0, 1), office_hours(3)
    problem = problem_of(week, train)
    ratio = mc.replay(week, problem, greedy_on_windows(week, problem, train), test)
    printed = cli(f"place week.csv {FLAGS} --strategy recorded --train 'days 0-1, 09-17 h' --test 'day 3, 09-17 h'")
    assert figures(printed, "recorded")[0] == round(ratio, 4)
    assert "contacts to come" in cli(f"place week.csv {FLAGS} --strategy hindsight", code=2).err
    assert "a rate matrix" in cli(f"place {EXAMPLES}/rates.csv --strategy recorded", code=2).err


def test_places_cache_for_their_visitors(cli):
    lines = [f"{user},x,{hour * HOUR},{hour * HOUR + 600}\n" for hour in range(48) for user in "abc"]
    Path("stays.csv").write_text("user,place,start,end\n" + "".join(lines))
    cli("place stays.csv --places helpers --helper-capacity 5 --capacity 0 --deadline 3600")
    assert pd.read_csv("placement.csv").groupby("user")["segments"].sum().tolist() == [5]


RATES, CONTACTS, LIBRARY, LOG = (EXAMPLES / f"{name}.csv" for name in ("rates", "contacts", "library", "requests"))
IDEAS = EXAMPLES / "my_ideas.py"
SAME_QUESTIONS = [
    (RATES, "random", {}),
    (RATES, "greedy", {"tastes": 0.5, "capacity_spread": 0.5, "helpers": "phone02", "helper_capacity": 9, "seed": 4}),
    (RATES, f"{IDEAS}:soft", {"library.path": LIBRARY, "library.segment_size": "4MB", "per_contact": 2}),
    (RATES, "greedy", {"library.path": "strangers.csv", "library.holdout": 0.3, "capacity": 2, "files": 6}),
    (RATES, "greedy", {"library.path": "library.csv", "max_segments": 4, "capacity": 2}),
    (CONTACTS, "greedy", {"files": 20, "deadline": 600}),
    (CONTACTS, "hindsight", {"files": 20, "contacts.train": "0-40000", "contacts.estimator": "calibrated"}),
    (CONTACTS, "greedy", {"library.path": LOG, "library.holdout": 0.3, "library.shrinkage": "auto", "capacity": 2}),
    ("week.csv", "recorded", {"files": 9, "capacity": 2, "contacts.days": "all", "contacts.history": 1}),
]


@pytest.mark.parametrize(("contacts", "strategy", "keys"), SAME_QUESTIONS)
def test_a_realization_is_the_sweeps_row(cli, week, monkeypatch, contacts, strategy, keys):
    monkeypatch.setattr("mobicache.report.figure.render_figure", lambda figure, suffix: b"not printed")
    Path("strangers.csv").write_text(LOG.read_text().replace("phone", "guest"))
    model = "matrix" if contacts == RATES else "trace"
    words = [f"{key}={value}" for key, value in keys.items()] + [f"strategies=['{strategy}',popular]"]
    cli(f"run contacts={model} contacts.path={contacts} runner=serial realizations=3 placements=true out=o", *words)
    flags = [f"--{key.removesuffix('.path').split('.')[-1].replace('_', '-')}={value}" for key, value in keys.items()]
    printed = cli(f"place {contacts} --realization 2 --strategy {strategy}", *flags)
    rows = mc.load("o").query("realization == 2")
    assert len(rows) == 2
    for row in rows.itertuples():
        expected = pytest.approx([row.offloading_ratio, row.model_ratio], abs=5.1e-5)
        assert figures(printed, row.strategy)[-2:] == expected
    x, written = mc.load_placement("o", row.scenario, 2, strategy), pd.read_csv("placement.csv")
    assert written["segments"].tolist() == x[x.nonzero()].tolist()
    if strategy == "greedy":  # it needs no random draw and no contacts
        np.testing.assert_array_equal(mc.place(mc.load_problem("o", row.scenario, 2)), x)
    for column, positions in zip(("user", "file"), x.nonzero(), strict=True):
        assert pd.factorize(written[column])[0].tolist() == pd.factorize(positions)[0].tolist()
    assert ("is given the test contacts" in printed.err) == (strategy == "hindsight")


def test_two_ways_to_cut_the_files_are_refused_as_in_a_sweep(cli):
    placed = cli(f"place {RATES} --library {LIBRARY} --segment-size 4MB --max-segments 2", code=2)
    assert "--segment-size and --max-segments both say how to cut the files" in placed.err
    ran = cli(f"run runner=serial library.path={LIBRARY} library.segment_size=4MB max_segments=2", code=2)
    assert "library.segment_size and max_segments both say how to cut the files" in ran.err
    ran = cli(f"run runner=serial realizations=1 library.path={LIBRARY} library.segment_size=4MB max_segments=3")
    assert "max_segments has no effect" in ran.err


@pytest.mark.parametrize(
    "flags",
    [
        "--estimator count",
        "--origin 08:00",
        "--forecast-days 2",
        "--time-unit ms",
        "--segment-size 4MB",
        "--segment-size 4MB --library library.csv",
        "--max-segments 2 --library library.csv",
        f"--max-segments 3 --segment-size 4MB --library {LIBRARY}",
    ],
)
def test_a_flag_without_effect_is_named(cli, week, flags):
    assert f"Warning: {flags.split()[0]} has no effect" in cli(f"place {RATES} {flags}").err


def test_held_out_contacts_change_no_placement(cli, week):
    Path("spy.py").write_text(
        "import mobicache as mc\n"
        "def everything(trace, windows, deadline):\n"
        "    return mc.estimate_rates(trace, [(0, 1e6)])\n"
        "def greedy_too(problem, rng, test_trace=None):\n"
        "    assert test_trace is None\n"
        "    return mc.place(problem)\n"
    )
    flags = "--files 9 --capacity 4 --deadline 900 --test 'days 3-4' --segment-size 5 --link-rate 1"
    contacts, answers = week.to_frame(), []
    later = contacts[contacts["start"] > 3 * DAY]
    longer = pd.DataFrame({"a": 0, "b": 1, "start": 3 * DAY + 60 * np.arange(999)}).eval("end = start + 50")
    for test in (later, longer):
        pd.concat([contacts.drop(later.index), test]).to_csv("t.csv", index=False)
        printed = cli(f"place t.csv {flags} --estimator spy.py:everything --strategy spy.py:greedy_too")
        answers.append((Path("placement.csv").read_text(), figures(printed, "spy")[-1]))
    assert answers[0] == answers[1]


def test_a_strategy_that_changes_the_working_folder_does_not_move_the_placement(cli):
    Path("elsewhere").mkdir()
    Path("own.py").write_text(
        "import os, mobicache as mc\ndef f(problem, rng):\n    os.chdir('elsewhere')\n    return mc.place(problem)\n"
    )
    here = Path.cwd()
    cli(f"place {RATES} --strategy own.py:f")
    assert list(here.rglob("placement.csv")) == [here / "placement.csv"]


@pytest.mark.parametrize("name", ["lru", "upper_bound"])
def test_what_has_no_fixed_placement_is_refused(cli, name):
    assert "no fixed placement" in cli(f"place {RATES} --strategy {name}", code=2).err
