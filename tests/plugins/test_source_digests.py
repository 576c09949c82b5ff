"""Telling, without running any of it, that the code behind stored rows has been edited."""

import importlib
import json
import sys
from pathlib import Path

import pytest

from mobicache.placement.registry import strategies
from mobicache.plugins.loading import load_function
from mobicache.plugins.source_digests import changed_sources
from mobicache.plugins.versions import source_digests

CALLER = "import helper\ndef f(): return helper.g()"
HELPER = "T = {}\ndef g(): return T + {}"


@pytest.mark.parametrize("by_name", [True, False])
def test_an_edited_helper_is_found_and_an_absent_one_is_not(desk, by_name):
    helper = desk.write("lib/helper.py", HELPER.format(1, 1))
    desk.write("mine.py", CALLER)
    function = load_function("strategy", "mine.py:f") if by_name else desk.cell(CALLER)["f"]
    parts = json.loads(json.dumps(source_digests(function)))
    assert changed_sources(parts) == []
    desk.write("lib/helper.py", "open('ran', 'w').close()")
    assert changed_sources(parts) == [helper]
    assert not Path("ran").exists()
    Path(helper).unlink()
    assert changed_sources(parts) == []


@pytest.mark.parametrize("edit", [(2, 1), (1, 2)])
@pytest.mark.parametrize("seen_before", [True, False])
def test_parts_are_of_the_text_that_was_imported(desk, edit, seen_before):
    helper = desk.write("lib/helper.py", HELPER.format(1, 1))
    function = desk.cell(CALLER)["f"]
    if seen_before:
        source_digests(function)
    desk.write("lib/helper.py", HELPER.format(*edit))
    assert changed_sources(source_digests(function)) == [helper]
    importlib.reload(sys.modules["helper"])
    assert changed_sources(source_digests(function)) == []


def test_only_the_definitions_of_a_script_count(desk):
    text = """
        import json
        from mobicache.plugins.versions import source_digests
        BASE = 1
        T = BASE + 1
        def g(): return T
        def other(): return 5
        if __name__ == "__main__":
            def f(): return g()
            print(json.dumps(source_digests(f)), end="")
    """
    script = desk.write("study.py", text)
    parts = json.loads(desk.python(script))
    for old, new, outdates in [("5", "6", False), ('end=""', "", False), ("= 1", "= 2", True), ("n T", "n -T", True)]:
        desk.write("study.py", text.replace(old, new))
        assert changed_sources(parts) == [script] * outdates


@pytest.mark.parametrize(
    ("text", "edit"),
    [
        ("def g(): return 1\ndef f(): return g()", "def g(): return 2"),
        ("def g(t=1): return t\ndef f(): return g()", "def g(t=2): return t"),
        ("T = 1\nf = lambda: T", "T = 2"),
        ("T = {'a': 1}\ndef f(): return T['a']", "T['a'] = 2"),
        ("class C:\n  def g(self): return 1\ndef f(): return C().g()", "class C:\n  def g(self): return 2"),
        ("import helper\ndef f(): return helper.g()", "helper.T = 5"),
        ("calls, T = 0, 1\ndef f():\n  global calls\n  calls += 1\n  return T", "T = 2"),
    ],
)
def test_an_edit_in_a_notebook_is_found_but_a_run_or_the_same_cell_is_none(desk, monkeypatch, text, edit):
    desk.write("lib/helper.py", HELPER.format(1, 1))
    notebook = type(sys)("__main__")
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    parts = source_digests(desk.cell(text, vars(notebook))["f"])
    desk.cell(f"\n{text}\nf()", vars(notebook), number=2)
    assert changed_sources(parts) == []
    desk.cell(edit, vars(notebook), number=3)
    assert changed_sources(parts)


def test_ours_have_none():
    assert source_digests(strategies.get("greedy")) == {}
