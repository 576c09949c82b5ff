"""`mobicache place` and `mobicache trace`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mobicache as mc
from mobicache.base.checks import option_names
from mobicache.cli.reading_flags import READING_FLAGS
from mobicache.contacts.readers import ReadOptions
from tests.sweeps import EXAMPLES

HOSTILE = ["=1+1", "<script>", "$x^$", "../a", "007", "NA", "@sum", "-2+3"]


def written(path="placement.csv"):
    return pd.read_csv(path, dtype={"user": str, "file": str}, keep_default_na=False)


def test_a_matrix_and_a_library_give_the_librarys_placement_under_their_names(cli):
    flags = "--segment-size 4MB --link-rate 2Mbit/s --contact-time 33 --capacity 4 --strategy dp"
    printed = cli(f"place {EXAMPLES}/rates.csv --library {EXAMPLES}/library.csv {flags}")
    rates, library = (pd.read_csv(EXAMPLES / name, index_col=0) for name in ("rates.csv", "library.csv"))
    popularity = library["requests"] / library["requests"].sum()
    problem = mc.Problem(rates, popularity, [3, 1, 1, 3, 3, 2, 2, 2, 3, 1], 4, 120, per_contact=2)
    x = written().pivot(index="user", columns="file", values="segments").reindex(columns=library.index).fillna(0)
    assert x.index.tolist() == rates.index.tolist()
    assert (x.to_numpy() == mc.place(problem, "dp")).all()
    assert "a contact carries 2 segments;" in printed.err
    for name in ("dp", "popular", "random"):
        assert f"{mc.offloading_ratio(problem, mc.place(problem, name)):.4f}" in printed.out


def test_what_a_contact_carries_is_printed_with_its_unit(cli):
    place = f"place {EXAMPLES}/rates.csv --files 3"
    assert "a contact carries 1 segment;" in cli(place).err
    timed = cli(f"{place} --segments-per-second 0.02 --contact-duration 30")
    assert "a contact carries 0.02 segments per second;" in timed.err


def test_the_notes_say_what_is_learnt_from_a_trace_and_name_flags(cli):
    place = f"place {EXAMPLES}/contacts.csv --files 3 --forecast-days 0 --strategy popular"
    assert "Estimating calibrated rates from the whole trace, nights included (see --train)." in cli(place).err
    measured = cli(f"{place} --segments-per-second 0.02").err
    assert "Training on the whole trace, nights included (see --train)." in measured
    assert "Estimating" not in measured


@pytest.mark.parametrize(("speed", "is_slow"), [(0.001, True), (0.02, False)])
def test_a_link_that_carries_no_segment_gives_a_warning(cli, speed, is_slow):
    run = f"run runner=serial realizations=1 files=3 strategies=[popular] dry_run=true segments_per_second={speed}"
    for command in (
        f"place {EXAMPLES}/contacts.csv --files 3 --forecast-days 0 --strategy popular --segments-per-second {speed}",
        f"{run} contacts=trace contacts.path={EXAMPLES}/contacts.csv",
        f"{run} contact_duration=30",
    ):
        assert ("The link is too slow" in cli(command).err) == is_slow, command


def test_a_bad_row_names_the_key_or_flag_that_skips_it(cli):
    Path("files.csv").write_text("name,requests\na,5\nb,3\nc,-2\nd,1\n", encoding="utf-8")
    Path("met.csv").write_text("a,b,start,end\n1,2,0,900\n2,3,50,20\n1,3,1000,1900\n", encoding="utf-8")
    assert "; library.bad_rows=skip " in cli("run library.path=files.csv", code=2).err
    assert "; contacts.bad_rows=skip " in cli("run contacts=trace contacts.path=met.csv", code=2).err
    assert "; --bad-rows skip " in cli(f"place {EXAMPLES}/rates.csv --library files.csv", code=2).err
    assert "; --bad-rows skip " in cli("place met.csv", code=2).err


def test_a_trace_needs_no_option(cli):
    cli(f"place {EXAMPLES}/contacts.csv")
    assert written().groupby("user")["segments"].sum().to_dict() == {f"phone{n:02d}": 8 for n in range(1, 13)}
    cli(f"place {EXAMPLES}/contacts.csv --helpers phone01 --helper-capacity 20 --train 'day 0, 09-13 h'")
    assert written().groupby("user")["segments"].sum().tolist() == [20] + [8] * 11


def test_hostile_ids_and_names_stay_text(cli):
    start = np.arange(len(HOSTILE)) * 100
    pd.DataFrame({"a": HOSTILE, "b": np.roll(HOSTILE, 1), "start": start, "end": start + 9}).to_csv(
        "t.csv", index=False
    )
    pd.DataFrame({"name": HOSTILE, "requests": 1}).to_csv("library.csv", index=False)
    cli("place t.csv --library library.csv --plot --out here/placement.csv")
    cli("trace t.csv --plot here")
    safe = {"'=1+1", "<script>", "$x^$", "../a", "007", "NA", "'@sum", "'-2+3"}
    table = written("here/placement.csv")
    assert set(table["user"]) == set(table["file"]) == safe
    assert "'=1+1" in Path("here/trace_rates.csv").read_text()
    assert Path("here/placement.png").read_bytes().startswith(b"\x89PNG")
    assert {path.name for path in Path().iterdir()} == {"t.csv", "library.csv", "here"}


def test_names_that_differ_by_an_apostrophe_stay_apart(cli):
    names = ["=x", "'=x", "''=x", "'x"]
    pd.DataFrame(np.zeros((4, 4)), names, names).to_csv("rates.csv", index_label="id")
    pd.DataFrame({"name": names, "requests": 1}).to_csv("library.csv", index=False)
    cli("place rates.csv --library library.csv")
    for column in ("user", "file"):
        assert written()[column].unique().tolist() == ["'=x", "''=x", "'''=x", "'x"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--out rates.csv", "would replace"),
        ("--out .", "is a folder"),
        ("--plot a.doc", ".png"),
        ("--capacity -1", "capacity"),
        ("--capacity 1.5", "capacity"),
        ("--strategy gredy", "'greedy'"),
        ("--link-rate 1Mbps", "--segment-size"),
        ("--segment-size 3miles", "3miles"),
        ("--per-contact 2 --contact-time 3", "not both"),
        ("--library none.csv", "none.csv"),
        ("--train 0-9", "rate matrix"),
        ("--helper-capacity 3", "--helpers"),
    ],
)
def test_a_mistake_writes_nothing(cli, flags, cause):
    Path("rates.csv").write_bytes(before := (EXAMPLES / "rates.csv").read_bytes())
    assert cause in cli(f"place rates.csv {flags}", code=2).err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"rates.csv": before}


def test_trace_says_what_is_in_the_file(cli):
    Path("t.dat").write_text("20 1 2\n40 2 1\n40 3 3\n200 1 2\n7300 1 5\n")
    facts = json.loads(cli("trace t.dat --json --plot figures").out)
    assert [facts[key] for key in ("format", "contacts", "start", "end")] == ["sociopatterns", 3, 0, 7300]
    assert "1 merged, 1 self-contacts, 1 filtered out" in cli("trace t.dat --users 1-3").out
    assert pd.read_csv("figures/trace_activity.csv")["contacts"].tolist() == [2, 0, 1]
    assert pd.read_csv("figures/trace_rates.csv").to_numpy() == pytest.approx(
        np.array([[1, 2, 2 / 7300], [1, 5, 1 / 7300]])
    )
    assert pd.read_csv("figures/trace_inter_contact.csv")["seconds"].max() == 140


def test_every_reading_option_has_a_flag():
    assert list(READING_FLAGS) == option_names(ReadOptions)
