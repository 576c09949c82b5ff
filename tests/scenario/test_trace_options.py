"""The options that say how to read a trace, as keys of a sweep."""

from pathlib import Path

import pytest
import yaml

import mobicache as mc
from mobicache.base.checks import option_names
from mobicache.cli.reading_flags import READING_FLAGS
from mobicache.contacts.readers import ReadOptions
from tests.contacts.readers.writers import lines, save
from tests.sweeps import ROOT

CASES = Path(__file__).parents[1] / "contacts/readers/cases"
RUN = "run runner=serial contacts=trace files=5 capacity=2 strategies=[popular] realizations=2 out=out"
SEEN = [*range(0, 900, 100), *range(1500, 2000, 100)]
PARKED = lines([("id", "t", "x", "y"), *((k, t, 30 * k, 0) for k in range(3) for t in SEEN)], ",")


def test_every_option_is_a_flag_and_a_null_key():
    keys = yaml.safe_load((ROOT / "conf/contacts/trace.yaml").read_text())["contacts"]
    assert {name: keys[name] for name in option_names(ReadOptions)} == dict.fromkeys(READING_FLAGS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("steps.csv", "time_unit", "5min"),
        ("mixed_units.csv", "duration_unit", "s"),
        ("reversed_row.dat", "bad_rows", "skip"),
        ("short_scans.csv", "slot", "5min"),
    ],
)
def test_a_key_reads_as_the_keyword_does(cli, name, option, value):
    trace = mc.read_trace(CASES / name, **{option: value})
    window = "[{},{}]".format(*trace.span)
    cli(f"{RUN} contacts.{option}={value} contacts.train={window} contacts.test={window} contacts.path={CASES / name}")
    assert set(mc.load("out")["contacts.checksum"]) == {trace.digest()[:16]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "key", "values", "traces"),
    [
        ("contacts.radio_range=40,50,70", "radio_range", [40, 50, 70], 2),
        ("contacts.radio_range=40 contacts.max_gap=200,5min,inf", "max_gap", [200, 300, float("inf")], 2),
    ],
)
def test_a_swept_option_keeps_each_value_as_a_number(cli, tmp_path, words, key, values, traces):
    cli(f"{RUN} -m contacts.path={save(tmp_path, PARKED)} contacts.train=[0,700] contacts.test=[0,1900] {words}")
    rows = mc.load("out")
    assert (sorted(set(rows[f"contacts.{key}"])), rows["contacts.checksum"].nunique()) == (values, traces)


@pytest.mark.slow
def test_a_doubt_is_a_warning_once(cli):
    printed = cli(f"{RUN} contacts.path={CASES / 'short_scans.csv'}")
    assert [line.startswith("Warning") for line in printed.err.splitlines() if "slot=300" in line] == [True]


def test_positions_without_contacts_blame_the_range(cli, tmp_path):
    printed = cli(f"{RUN} contacts.path={save(tmp_path, PARKED)} contacts.radio_range=5", code=2)
    assert "within radio_range, 5 m" in printed.err


def test_a_sweep_whose_split_moves_with_the_range_says_so(cli):
    sweep = f"{RUN} -m contacts.path={ROOT / 'examples/walk.movements'} contacts.radio_range=30,35 deadline=30"
    assert "tested on different windows" in cli(sweep).err
    assert mc.load("out")["contacts.test"].nunique() == 2
    assert "different windows" not in cli(f"{sweep} contacts.train=[0,100] contacts.test=[100,200]").err
