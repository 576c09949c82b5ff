"""Suggestions, and the lists of keys."""

import re

import pytest

import mobicache as mc
from mobicache.base.errors import unknown_name_error
from mobicache.config.files import group_files
from mobicache.config.keys import flatten
from tests.config.sweeps import composed, request
from tests.sweeps import ROOT


def refusal(line):
    with pytest.raises(mc.InputError) as caught:
        request(line)
    return str(caught.value)


def listed(message):
    return re.search(r"Choose from: (.*?)(\. |$)", message)[1].split(", ")


@pytest.mark.parametrize("line", ["temperature=1", "alpha=1", "contacts.colour=1", "plot.dpi=1", "strategies=optimal"])
def test_nothing_far_fetched_is_suggested(line):
    assert "did you mean" not in refusal(line)


def test_no_far_fetched_command_is_suggested():
    assert "did you mean" not in str(unknown_name_error("command", "merge", ["trace", "place", "report"]))


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("Capacity=1", "'capacity'?"),
        ("metric=fill", "'metrics'?"),
        ("rate=1", "'requests.rate'?"),
        ("days=all", "'contacts.days'?"),
        ("labels.greedy=Ours", "'plot.labels'?"),
        ("time_unit=5min", "'contacts.time_unit' or 'library.time_unit'?"),
        ("strategies=refined restarts=1", "'options.refined.restarts'?"),
        ("contacts.days=all", "needs contacts=trace;"),
        ("contacts=waypoint contacts.hurst=0.7", "needs contacts=slaw;"),
    ],
)
def test_the_key_that_was_meant_is_suggested(line, meant):
    assert meant in refusal(line)


@pytest.mark.parametrize("line", ["nothing=1", "contacts=trace users_=1", "plot.x=nothing", "plot.y=nothing"])
def test_no_key_is_listed_twice(line):
    names = listed(refusal(f"{line} zipf=1,2"))
    assert len(names) == len(set(names)) > 3


@pytest.mark.parametrize("section", ["", "plot.", "requests.", "library.", "runner.", *group_files("contacts")])
def test_the_config_shows_every_key_that_is_taken(section):
    model, prefix = ("", section) if section.endswith(".") or not section else (f"contacts={section}", "contacts.")
    config = composed(model).points[0]
    shown = {*config[prefix[:-1]]} - ({"model"} if model else set()) if prefix else {*config, "experiment"}
    assert {prefix + key for key in shown} == set(listed(refusal(f"{model} {prefix}nothing=1")))


def test_the_docs_name_every_key():
    text = "".join(page.read_text() for page in (ROOT / "docs").rglob("*.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    keys = {key for model in group_files("contacts") for key in flatten(composed(f"contacts={model}").points[0])}
    assert {key for key in keys if key.rpartition(".")[2] not in words} <= {"contacts.model", "runner.kind"}
