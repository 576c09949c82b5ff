"""Objectives, deadlines, durations and limits on uploads as config keys of `run`, and as flags of `place`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.config.compose import compose_sweeps
from mobicache.config.plan import build_plan
from mobicache.config.run import parse_overrides
from tests.sweeps import EXAMPLES

RUN = "run runner=serial realizations=2 out=out"
SMALL = "users=3 files=4 capacity=2"
THREE = "contacts=matrix contacts.path=rates.csv library.path=files.csv capacity=2 realizations=1"
TRACE = f"contacts=trace contacts.path={EXAMPLES / 'contacts.csv'} files=6 capacity=2 deadline=600"
OBJECTIVES = ["offloading_ratio", "hit_probability", "byte_ratio", "cost", "mean_delay"]
# The optimum of each objective for the three users, found by scoring every placement outside this package.
OPTIMA = {
    "": [0.7617529948, 0.6897911732, 0.6918205871, 0.6436534627, 49.2862819565],
    "deadline=[20,120,720]": [0.6532645635, 0.5915297118, 0.6221422670, 0.7628033901, 49.9162811713],
    "library.path=timed.csv": [0.6532645635, 0.5915297118, 0.6221422670, 0.7628033901, 49.9162811713],
    "contact_duration=30 segments_per_second=0.05": [
        0.6730008609,
        0.6063628251,
        0.595709885,
        0.7980027634,
        56.3390730527,
    ],
    "willingness=[1,0.5,0]": [0.6884926292, 0.6208379790, 0.6124078040, 0.7694493218, 55.0378015856],
}


@pytest.fixture(autouse=True)
def three_users(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rates.csv").write_text("0,0.01,0.002\n0.01,0,0.005\n0.002,0.005,0\n")
    Path("files.csv").write_text("name,requests,size\na,5,2\nb,3,1\nc,2,3\n")
    Path("timed.csv").write_text("name,requests,size,deadline\na,5,2,20\nb,3,1,120\nc,2,3,720\n")
    Path("mine.py").write_text("def whole(s, K):\n    return float(s == K)\n\ndef falling(s, K):\n    return -s\n")


def scenarios(line):
    (composed,) = compose_sweeps(parse_overrides(line.split(), multirun=True))
    return build_plan(composed).request.scenarios


@pytest.mark.parametrize("keys", OPTIMA)
def test_a_sweep_finds_and_bounds_the_optimum_of_each_objective(cli, keys):
    cli(f"{RUN} -m {THREE} {keys} strategies=[exhaustive] bound=true objective={','.join(OBJECTIVES)}")
    rows = mc.load("out").set_index(["strategy", "objective"])
    for name, optimum in zip(OBJECTIVES, OPTIMA[keys], strict=True):
        assert rows.loc[("exhaustive", name), name] == pytest.approx(optimum, abs=1e-8)
        assert rows.loc[("exhaustive", name), OBJECTIVES].notna().all()
        bound, sign = rows.loc[("upper_bound", name)], -1 if name in ("cost", "mean_delay") else 1
        assert sign * (bound[name] - optimum) > -1e-8
        assert bound[OBJECTIVES].dropna().index.tolist() == [name]
        assert pd.isna(bound["model_ratio"]) == (name != "offloading_ratio")


def test_a_utility_is_a_function_or_a_table_and_is_versioned(cli):
    line = f"{RUN} -m {THREE} strategies=[exhaustive] objective=mine.py:whole,[[0,1],[0,0,1],[0,0,0,1]],cost"
    cli(line)
    rows = mc.load("out").set_index("objective")
    assert rows["utility"].drop("cost").tolist() == pytest.approx([OPTIMA[""][1]] * 2)
    assert np.isnan(rows.loc["cost", "utility"])
    with pytest.raises(mc.InputError, match="allow_code"):
        mc.load_problem("out", rows.loc["mine.py:whole", "scenario"], 0)
    Path("mine.py").write_text("def whole(s, K):\n    return s / K\n")
    assert "Computed 1 row " in cli(line).out
    rows = mc.load("out").set_index("objective")
    assert (len(rows), rows.loc["mine.py:whole", "utility"]) == (3, pytest.approx(OPTIMA[""][0]))


def test_new_keys_change_no_other_draw():
    lines = ["", "objective=cost", "library.deadlines=[20,720]", "willingness=0.5 prices.d2d=0 objective=cost"]
    built = [scenarios(f"users=3 files=400 tastes=0.5 capacity_spread=0.5 {line}")[0] for line in lines]
    assert len({scenario.identity for scenario in built}) == len(lines)
    plain, *others = (scenario.draw(range(3, 4)).problems[0] for scenario in built)
    for problem in others:
        for name in ("rates", "segments", "preferences", "capacity"):
            np.testing.assert_array_equal(getattr(problem, name), getattr(plain, name))
    deadlines = others[1].deadlines
    assert set(deadlines) == {20, 720} and 0.4 < (deadlines == 20).mean() < 0.6
    assert abs(np.corrcoef(deadlines, plain.segments)[0, 1]) < 0.2
    assert (built[2].draw(range(4, 5)).problems[0].deadlines != deadlines).any()


def test_a_report_knows_that_a_lower_cost_is_better(cli):
    printed = cli(f"{RUN} users=6 files=20 realizations=10 objective=cost prices.d2d=0.2 bound=true").out
    assert "Lower is better for cost" in printed and "lower bound" in printed and "upper bound" not in printed
    table, methods = Path("out/table.md").read_text(), Path("out/methods.tex").read_text()
    assert table.splitlines()[2].startswith("| **") and "below every other" in table and "lower bound" in table
    assert "minimise the mean cost" in methods and "costs 0.2 from another device and 1 from" in methods
    assert set(pd.read_csv("out/figure.csv")["measure"]) == {"cost"}
    summary = pd.read_csv("out/summary.csv").set_index("strategy")
    assert summary.loc["popular", "paired_on"] == "cost"
    assert summary.loc["popular", "difference"] == pytest.approx(summary["cost"]["popular"] - summary["cost"]["greedy"])


@pytest.mark.parametrize(
    ("keys", "said", "unsaid"),
    [
        (f"{SMALL} library.deadlines=[20,720]", ["uniformly from [20, 720] s"], ["deadline of 120", "given table"]),
        (f"{THREE} library.path=timed.csv", ["library's table, of at most 720 s"], ["deadline of 120"]),
        (f"{TRACE} segments_per_second=0.02", ["0.02 segments for each second", "measured on"], ["for each contact"]),
        (
            f"{SMALL} requests.rate=0.01 upload_budget=3 upload_period=100 willingness=0.5 shared_link=true",
            ["at most 3 segments in each period of 100 s", "probability 0.5", "share what a contact carries"],
            ["one segment at a time", "objective"],
        ),
    ],
)
def test_the_methods_text_says_what_ran(cli, keys, said, unsaid):
    cli(f"{RUN} strategies=[greedy] {keys}")
    text = re.sub(r"[{}]", "", Path("out/methods.tex").read_text())
    assert [words for words in said + unsaid if words in text] == said, text


def test_the_baseline_that_ignores_durations_is_the_released_replay_rule(cli):
    cli(f"{RUN} {TRACE} strategies=[greedy,no_durations] segments_per_second=0.02")
    cli(f"{RUN} {TRACE} strategies=[greedy] contacts.rule=duration contacts.segments_per_second=0.02 out=released")
    rows, released = mc.load("out").set_index("strategy"), mc.load("released")
    assert rows.loc["no_durations", "offloading_ratio"].tolist() == released["offloading_ratio"].tolist()
    assert rows.loc["greedy", "model_ratio"].tolist() != released["model_ratio"].tolist()


@pytest.mark.parametrize("measured", ["", "segments_per_second=0.02"])
def test_one_deadline_is_greedy_at_the_mean_deadline(measured):
    problem = scenarios(f"{TRACE} deadline=[100,100,100,1100,1100,1100] {measured}")[0].trial().problems[0]
    longest = scenarios(f"{TRACE} deadline=1100 {measured}")[0].trial().problems[0]
    np.testing.assert_array_equal(mc.place(problem, "one_deadline"), mc.place(problem, "one_deadline", deadline=600))
    np.testing.assert_array_equal(mc.place(problem, "one_deadline", deadline=1100), mc.place(longest))


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ("objective=costs", "cost"),
        ("objective=mine.py:falling", "must not fall"),
        ("objective=[0,1]", "K = 3"),
        ("objective=cost prices.d2d=-1", "prices.d2d must be at least 0"),
        ("+prices.cloud=1", "prices.cloud"),
        ("metrics=[utility]", "needs an objective of your own"),
        ("deadline=[20,120]", "each of the 4 files"),
        ("deadline=[20,soon,1,1]", "deadline must be a finite number"),
        ("library.deadlines=[]", "at least one deadline"),
        ("library.deadlines=[20] deadline=[1,2,3,4]", "give only one"),
        ("segments_per_second=1", "needs contact_duration"),
        ("contact_duration=30", "needs segments_per_second"),
        ("contact_duration=30 segments_per_second=1 per_contact=2", "give only one"),
        ("contacts=waypoint segments_per_second=1 contacts.segments_per_second=2", "two speeds"),
        ("contacts=waypoint library.deadlines=[20,5000]", "less than the deadline of 5000"),
        ("willingness=[1,0.5]", "willingness"),
        ("willingness=1.5", "between 0 and 1"),
        ("contacts=waypoint willingness=0.5", "requests.rate"),
        ("upload_budget=3 requests.rate=0.01", "needs upload_period"),
        ("upload_budget=-1 upload_period=5 requests.rate=0.01", "at least 0"),
        ("upload_budget=3 upload_period=100", "requests.rate"),
        ("shared_link=[true] requests.rate=0.01", "each of the 3 users"),
        ("one_at_a_time=true requests.rate=0.01", "contacts that last"),
        ("objective=cost bound=true requests.rate=0.01", "no bound on a replay"),
        ("objective=hit_probability strategies=[continuous]", "continuous"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_the_start(cli, keys, reason):
    assert reason in cli(f"{RUN} {SMALL} {keys}", code=2).err
    assert not Path("out").exists()


def test_scoring_a_part_of_a_budget_period_is_warned_of():
    line = f"{SMALL} requests.rate=0.01 upload_budget=3 upload_period=3000,5000,30"
    assert [bool(scenario.listed("warnings")) for scenario in scenarios(line)] == [True, False, False]


def test_a_metric_may_have_the_name_of_a_key_that_is_not_set(cli):
    Path("old.py").write_text("def objective(problem, x):\n    return x.sum()\n")
    cli(f"{RUN} {SMALL} strategies=[popular] metrics=[old.py:objective]")
    assert "exists already" in cli(f"{RUN} {SMALL} metrics=[old.py:objective] objective=cost", code=2).err


def first_row(printed):
    return [float(number) for number in re.findall(r"\d+\.\d{4}", re.search(r"^ *\S+ +\d.*", printed, re.MULTILINE)[0])]


def test_place_follows_the_objective(cli):
    flags = "--strategy exhaustive --capacity 2 --objective cost --prices d2d=0.1 --willingness 1,0.5,0"
    printed = cli(f"place rates.csv --library files.csv {flags}").out
    assert first_row(printed)[-1] == round(OPTIMA["willingness=[1,0.5,0]"][3], 4) and "Lower is better" in printed


def test_place_prints_the_row_of_a_sweep_with_the_same_keys(cli):
    keys = "objective=cost segments_per_second=0.02 upload_budget=2 upload_period=3600 willingness=0.7"
    cli(f"{RUN} {TRACE} strategies=[greedy] {keys} library.deadlines=[300,600] shared_link=true requests.rate=0.002")
    flags = re.sub(r"(\w+)=", lambda match: f"--{match[1].replace('_', '-')} ", keys)
    flags += " --library-deadlines 300,600 --shared-link --request-rate 0.002 --files 6 --capacity 2 --realization 1"
    row = mc.load("out").iloc[1][["offloading_ratio", "model_ratio", "cost"]]
    assert first_row(cli(f"place {EXAMPLES / 'contacts.csv'} {flags}").out) == pytest.approx(row.tolist(), abs=5.1e-5)


def test_a_forecast_learns_durations_from_the_earlier_days_alone(cli):
    place = f"place {EXAMPLES / 'contacts.csv'} --deadline 600 --segments-per-second 0.01 --files 20 --capacity 4"
    by_itself, held_out = cli(place).out, cli(f"{place} --train 'day 0' --forecast-days 1").out
    assert "run on the earlier days alone" in by_itself
    assert first_row(by_itself)[0] == pytest.approx(first_row(held_out)[0], abs=0.002)


@pytest.mark.parametrize("file", ["rates.csv", EXAMPLES / "contacts.csv"])
def test_a_forecast_honours_a_budget_or_says_that_it_does_not(cli, file):
    place = f"place {file} --files 6 --capacity 2 --deadline 600 --upload-budget 0 --upload-period 100"
    assert "set --request-rate" in cli(place).out
    simulated, alone = cli(f"{place} --request-rate 0.01").out, cli(place.partition(" --upload")[0], "--willingness=0")
    assert first_row(simulated)[0] < first_row(alone.out)[0] + 0.05 < first_row(simulated)[-1] + 0.05
