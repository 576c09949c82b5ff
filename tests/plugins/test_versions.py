"""Callables in memory: the version follows what they return, and nothing else."""

import functools
import importlib
import sys

import pytest

import mobicache as mc
from mobicache.placement.registry import strategies
from mobicache.plugins.origin import is_built_in
from mobicache.plugins.versions import callable_name, code_version

# Each defines f(), which depends on VALUE.
CALLABLES = {
    "constant": "def f(): return VALUE",
    "global": "T = VALUE\ndef f(): return T",
    "global in a comprehension": "T = VALUE\ndef f(): return [T for _ in 'a'][0]",
    "globals()": "T = VALUE\ndef f(): return globals()['T']",
    "helper": "def g(): return VALUE\ndef f(): return g()",
    "recursion": "def g(n): return f(n - 1) if n else VALUE\ndef f(n=2): return g(n)",
    "closure": "def make(t): return lambda: t\nf = make(VALUE)",
    "default": "def f(t=VALUE): return t",
    "keyword default": "def f(*, t=VALUE): return t",
    "attribute": "def f(): return f.t\nf.t = VALUE",
    "partial": "import functools\nf = functools.partial(lambda t: t, t=VALUE)",
    "partial of a builtin": "import functools\nf = functools.partial(abs, VALUE)",
    "set": "S = {'a', 'b', ('c', 'VALUE'), frozenset('xyz')}\n"
    "def f(): return ('c', '1') in S and 'a' in {'a', 'b', 'c'}",
    "array": "import numpy as np\nA = np.zeros(5000)\nA[2500] = VALUE\ndef f(): return A.sum()",
    "dispatch": "D = {'a': [lambda: VALUE]}\ndef f(): return D['a'][0]()",
    "object": "class C:\n def __init__(s, t): s.t = t\n def __call__(s): return s.t\nf = C(VALUE)",
    "slots": "class C:\n __slots__ = ['t']\n def __call__(s): return s.t\nf = C()\nf.t = VALUE",
    "method": "class B:\n @property\n def t(s): return VALUE\nclass C(B):\n def go(s): return s.t\nf = C().go",
    "class attribute": "class C:\n t = VALUE\n @classmethod\n def go(c): return c.t\ndef f(): return C.go()",
    "dataclass": "import dataclasses\n@dataclasses.dataclass\nclass C:\n t: int = VALUE\ndef f(): return C().t",
    "enum": "import enum\nclass E(enum.Enum):\n A = VALUE\ndef f(): return E.A.value",
    "namedtuple": "import collections\nP = collections.namedtuple('P', 't')(VALUE)\ndef f(): return P.t",
    "namespace": "import types\nP = types.SimpleNamespace(t=VALUE)\ndef f(): return P.t",
    "vectorize": "import numpy as np\ng = np.vectorize(lambda a: a * VALUE)\ndef f(): return int(g(1))",
    "contextmanager": "import contextlib\n@contextlib.contextmanager\ndef g(): yield VALUE\n"
    "def f():\n with g() as t: return t",
    "lock": "import threading\nL = threading.Lock()\ndef f():\n with L: return VALUE",
    "lru_cache": "import functools\n@functools.lru_cache\ndef g(): return VALUE\ndef f(): return g()",
    "memo": "M = {}\ndef f():\n if 3 not in M: M[3] = VALUE\n return M[3]",
    "memo in a default": "def f(m={}): return m.setdefault(3, VALUE)",
    "counter": "n = 0\nlog = []\ndef f():\n global n\n n += 1\n log.append(1)\n return VALUE",
    "counter that is read": "n = VALUE\ndef g():\n global n\n n += 0\ndef f(): return g() or n",
    "object with state": (
        "import functools\nclass C:\n def __init__(s): s.calls, s.memo = 0, {}\n"
        " @functools.cached_property\n def t(s): return VALUE\n"
        " def __call__(s):\n  s.calls += 1\n  s.memo[1] = s.t\n  return s.memo[1]\nf = C()"
    ),
}
JITTED = (
    "import numba\nT = VALUE\n@numba.njit\ndef g(): return T\n@numba.njit\ndef h(): return g()\ndef f(): return h()"
)


@pytest.mark.parametrize("text", CALLABLES.values(), ids=CALLABLES)
def test_an_edit_changes_the_version_but_a_run_or_another_cell_does_not(desk, text):
    first, second = (desk.cell(text.replace("VALUE", value))["f"] for value in "12")
    again = desk.cell("\n# moved\n\n" + text.replace("VALUE", "1"), number=7)["f"]
    version = code_version(first)
    assert code_version(again) == version != code_version(second)
    assert first() != second()
    assert code_version(first) == version


@pytest.mark.slow
def test_versions_and_names_are_the_same_in_any_process_and_folder(desk):
    texts = [*CALLABLES.values(), JITTED, "import helper\nf = lambda: helper.g() + VALUE"]
    script = f"""
        from mobicache.plugins.versions import code_version
        from mobicache.plugins.versions import callable_name
        for text in {texts!r}:
            exec(text.replace("VALUE", "1"), names := {{"__name__": "__main__"}})
            print(code_version(names["f"]), callable_name(names["f"]))
    """
    printed = []
    for seed in "12":
        desk.write(f"{seed}/helper.py", "def g(): return 1")
        printed.append(desk.python(desk.write(f"{seed}/study.py", script), PYTHONHASHSEED=seed))
    assert printed[0] == printed[1]
    assert len({line.split()[0] for line in printed[0].splitlines()}) == len(texts)


@pytest.mark.parametrize(
    "cell",
    [
        "import helper\ndef f(): return helper.g()",
        "import helper\ndef f(): return getattr(helper, 'G'.lower())()",
        "def f():\n import helper\n return helper.g()",
        "def f():\n from helper import g\n return g()",
    ],
)
@pytest.mark.parametrize("helper", ["def g(): return VALUE", "T = VALUE\ndef h(): return T\ndef g(): return h()"])
def test_an_edited_helper_counts_once_it_is_reloaded(desk, cell, helper):
    desk.write("lib/helper.py", helper.replace("VALUE", "1"))
    f = desk.cell(cell)["f"]
    old = code_version(f)
    desk.write("lib/helper.py", helper.replace("VALUE", "2"))
    assert (f(), code_version(f)) == (1, old)
    importlib.reload(sys.modules["helper"])
    assert f() == 2
    assert code_version(f) != old


def test_a_module_that_is_edited_before_its_first_run_is_versioned_as_imported(desk):
    desk.write("lib/mine.py", "def f(): return 1")
    mine = importlib.import_module("mine")
    desk.write("lib/mine.py", "def f(): return 2")
    before_reloading = code_version(mine.f)
    assert code_version(importlib.reload(mine).f) != before_reloading
    desk.write("lib/mine.py", "def f(): return 1\ndef unused(): pass")
    assert code_version(importlib.reload(mine).f) == before_reloading


def test_a_setting_changed_in_place_counts_though_the_function_writes_beside_it(desk):
    names = desk.cell("P = {'t': 1, 'last': 0}\ndef f():\n P['last'] = 0\n return P['t']")
    old = code_version(names["f"])
    names["P"]["t"] = 2
    assert code_version(names["f"]) != old


@pytest.mark.slow
def test_jitted_code_is_compiled_from_what_was_versioned(desk):
    names = desk.cell(JITTED.replace("VALUE", "1"))
    f = names["f"]
    old = code_version(f)
    assert (f(), code_version(f)) == (1, old)
    names["T"] = 2
    assert code_version(f) != old
    assert f() == 2


def test_installed_packages_are_not_followed(desk):
    desk.write("lib/peer-1.0.dist-info/RECORD", "peer/__init__.py,,")
    desk.write("lib/peer/__init__.py", "def g(): return 1")
    f = desk.cell("import peer\ndef f(): return peer.g()")["f"]
    old = code_version(f)
    desk.write("lib/peer/__init__.py", "def g(): return 2")
    importlib.reload(sys.modules["peer"])
    assert (f(), code_version(f)) == (2, old)


def test_our_revision_reaches_whatever_calls_the_function(desk, monkeypatch):
    popular = strategies.get("popular")
    monkeypatch.setattr(popular, "revision", 1)
    callers = [
        functools.partial(popular),
        functools.wraps(popular)(lambda problem, rng: popular(problem, rng)),
        lambda problem, rng: mc.place(problem, "popular"),
    ]
    bystander = desk.cell("import mobicache as mc\ndef f(problem, rng): return mc.place(problem, 'random')")["f"]
    before = [code_version(function) for function in [*callers, bystander]]
    assert code_version(popular) is None
    assert is_built_in(popular)
    assert not any(map(is_built_in, callers))
    monkeypatch.setattr(popular, "revision", 2)
    assert code_version(popular) == "revision 2"
    after = [code_version(function) for function in [*callers, bystander]]
    assert [old == new for old, new in zip(before, after, strict=True)] == [False, False, False, True]


def test_names(desk):
    names = desk.cell("""
        import numpy as np
        from functools import partial, update_wrapper
        def soft(problem, rng, temperature=1, mode="a"): pass
        class Soft:
            def __init__(self, temperature): self.temperature, self.calls = temperature, 0
            def __call__(self): pass
        class Hidden:
            def __init__(self, temperature): self.beta = 1 / temperature
            def __call__(self): pass
        plain = [soft, partial(soft), partial(soft, temperature=np.float64(0.5), mode="b"), Soft(2)]
        plain += [update_wrapper(partial(soft, temperature=3), soft)]
        tagged = [lambda: 1, lambda: 2, *[lambda t=t: t for t in (1, 2)], *[(lambda t: lambda: t)(t) for t in (1, 2)]]
        tagged += [Hidden(1), Hidden(2), partial(soft, mode=np.zeros(3)), partial(soft, mode=np.ones(3))]
    """)
    expected = ["soft", "soft", "soft(mode='b', temperature=0.5)", "Soft(temperature=2)", "soft(temperature=3)"]
    assert list(map(callable_name, names["plain"])) == expected
    assert len(set(map(callable_name, names["tagged"]))) == len(names["tagged"])


def test_a_lambda_keeps_its_name_when_its_helper_is_edited(desk):
    first, second = (desk.cell(f"def g(): return {value}\nf = lambda: g()")["f"] for value in (1, 2))
    assert callable_name(first) == callable_name(second)
    assert code_version(first) != code_version(second)
