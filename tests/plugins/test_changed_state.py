"""Values that a user changes between two runs outdate the rows, and values that a run caches do not."""

import pytest

import mobicache as mc
from mobicache.plugins.fingerprint import tracking_caches
from mobicache.plugins.versions import code_version

# Each text defines f(), which returns 1. After the statement beside it, f() returns 3.
CHANGES = {
    "setdefault": ("S = {}\ndef f(): return S.setdefault('most', 1)", "S['most'] = 3"),
    "setter": ("S = {}\ndef g(v): S['a'] = v\ndef f(): return S.get('a', 1) if g else 0", "g(3)"),
    "nested": ("S = {}\ndef f(): return S.setdefault('a', [1])[0]", "S.setdefault('a', [1])[0] = 3"),
    "default": ("def f(s={}): return s.setdefault('a', 1)", "f.__defaults__[0]['a'] = 3"),
    "closure": ("def make(s): return s, lambda: s.setdefault('a', 1)\nS, f = make({})", "S['a'] = 3"),
    "defaultdict": (
        "import collections\nS = collections.defaultdict(int)\ndef f():\n S['a'] = max(S['a'], 1)\n return S['a']",
        "S['a'] = 3",
    ),
    "class attribute": ("class C: s = {}\ndef f(): return C.s.setdefault('a', 1)", "C.s['a'] = 3"),
    "plain class attribute": ("class B: t = 1\nclass C(B): pass\ndef f(): return C().t", "B.t = 3"),
    "attribute": ("class C:\n def __call__(c): return c.s.setdefault('a', 1)\nf = C()\nf.s = {}", "f.s['a'] = 3"),
    "cached property": (
        "import functools\nclass C:\n @functools.cached_property\n def t(c): return 1\nc = C()\ndef f(): return c.t",
        "c.t = 3",
    ),
    "input of a cache": ("import functools\nT = 1\n@functools.cache\ndef g(): return T\ndef f(): return g()", "T = 3"),
    "view": ("S = {'a': 1}\nV = S.values()\ndef f(): return max(V)", "S['a'] = 3"),
    "context": ("import contextvars\nV = contextvars.ContextVar('v')\ndef f(): return V.get(1)", "V.set(3)"),
    "thread": ("import threading\nL = threading.local()\ndef f(): return getattr(L, 't', 1)", "L.t = 3"),
}


@pytest.mark.parametrize("is_serial", [True, False], ids=["called here", "called on a worker"])
@pytest.mark.parametrize(("text", "change"), CHANGES.values(), ids=CHANGES)
def test_a_change_between_runs_gives_a_new_version(desk, text, change, is_serial):
    def run(expected):
        with tracking_caches():
            version = code_version(notebook["f"])
            assert not is_serial or notebook["f"]() == expected
        return version

    notebook = desk.cell(text)
    first = run(1)
    assert run(1) == first
    desk.cell(change, notebook)
    assert first != run(3) == run(3)


def test_changed_settings_give_the_rows_of_a_fresh_folder(desk):
    def ratios(out):
        folder = mc.run(strategies=[mine["reads_settings"]], users=3, files=5, realizations=2, runner="serial", out=out)
        return list(mc.load(folder)["offloading_ratio"])

    mine = desk.cell("""
        import mobicache as mc
        SETTINGS, calls = {}, []
        def reads_settings(problem, rng):
            calls.append(1)
            return mc.place(problem, "popular").clip(max=SETTINGS.setdefault("most", 1))
    """)
    before, calls = ratios("kept"), len(mine["calls"])
    assert (ratios("kept"), len(mine["calls"])) == (before, calls)
    mine["SETTINGS"]["most"] = 3
    assert before != ratios("kept") == ratios("fresh")
