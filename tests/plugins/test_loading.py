"""Functions named by `file.py:name`, and how code reaches a worker."""

import hashlib
import importlib
import pickle
import sys
from pathlib import Path

import pytest

from mobicache.base.errors import InputError
from mobicache.placement.registry import strategies
from mobicache.plugins.loading import load_function
from mobicache.plugins.registry import forbid_user_code
from mobicache.plugins.versions import code_version

AT_THE_TOP = "import helper\ndef f(): return helper.g()"
IN_THE_BODY = "def f():\n from helper import g\n return g()"


def load(reference):
    return load_function("strategy", reference)


def checksum(*parts):
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def test_a_file_and_its_neighbours_keep_the_checksum_of_the_first_release(desk, monkeypatch):
    texts = {"mine.py": "import zed, aid, json\ndef f(): return zed.T\ndef main():\n import plots", "aid.py": "T = 1"}
    texts |= {"zed.py": "from aid import T"}
    for name, text in (texts | {"plots.py": "", "__init__.py": ""}).items():
        desk.write(name, text)
    monkeypatch.syspath_prepend(desk.folder)
    imported = importlib.import_module("aid")
    assert code_version(load("mine.py:f")) == code_version(load("mine:f")) == checksum(*map(str.encode, texts.values()))
    assert sys.modules["aid"] is imported


def test_a_module_on_the_path_and_an_installed_one_keep_theirs_too(desk):
    desk.write("lib/mine.py", "def f(): return 1")
    for module, name in [("mine", "f"), ("statistics", "mean")]:
        version, imported = code_version(load(f"{module}:{name}")), importlib.import_module(module)
        assert version == checksum(Path(imported.__file__).read_bytes(), pickle.dumps(getattr(imported, name), 5))


@pytest.mark.parametrize("text", [AT_THE_TOP, IN_THE_BODY])
@pytest.mark.parametrize("helper", ["helper.py", "lib/helper.py", "lib/helper/__init__.py"])
@pytest.mark.parametrize(("file", "reference"), [("mine.py", "mine.py:f"), ("lib/mine.py", "mine:f")])
def test_a_name_runs_the_helper_that_is_on_disk(desk, monkeypatch, text, helper, file, reference):
    desk.write(file, text)
    desk.write(helper, "def g(): return 1")
    monkeypatch.syspath_prepend(desk.folder)
    old = load(reference)
    importlib.import_module("helper")
    desk.write(helper, "def g(): return 2")
    new = load(reference)
    assert (old(), new(), sys.modules["helper"].g()) == (1, 2, 1)
    assert code_version(old) != code_version(new)
    assert load(reference) is new


def test_a_helper_that_is_found_through_a_path_that_the_file_adds(desk):
    desk.write("mine.py", f"import sys\nsys.path.append({str(desk.folder / 'far')!r})\n{AT_THE_TOP}")
    versions = set()
    for value in (1, 2):
        desk.write("far/helper.py", f"def g(): return {value}")
        assert load("mine.py:f")() == value
        versions.add(code_version(load("mine.py:f")))
    assert len(versions) == 2


@pytest.mark.parametrize(
    "text", ["from . import aid\ndef f(): return aid.T", "def f():\n from .aid import T\n return T"]
)
@pytest.mark.parametrize("reference", ["pkg/sub/mod.py:f", "pkg.sub.mod:f"])
@pytest.mark.parametrize("marked", [True, False])
def test_relative_imports(desk, text, reference, marked):
    desk.write("pkg/sub/mod.py", text)
    if marked:
        desk.write("pkg/__init__.py", "")
        desk.write("pkg/sub/__init__.py", "from .mod import f")
    versions = set()
    for value in (1, 2):
        desk.write("pkg/top.py", f"T = {value}")
        desk.write("pkg/sub/aid.py", "from ..top import T" if marked else f"T = {value}")
        assert load(reference)() == value
        versions.add(code_version(load(reference)))
    assert len(versions) == 2


def test_a_file_that_calls_a_strategy_of_ours_follows_its_revision(desk, monkeypatch):
    versions = []
    for revision in (1, 2):
        monkeypatch.setattr(strategies.get("popular"), "revision", revision)
        desk.write(f"{revision}/mine.py", "import mobicache as mc\ndef f(p, rng): return mc.place(p, 'popular')")
        versions.append(code_version(load(f"{revision}/mine.py:f")))
    assert versions[0] == checksum(Path("1/mine.py").read_bytes()) != versions[1]


@pytest.mark.parametrize("text", ["1 / 0", "def f(:", "import sys; sys.exit(3)", "import absent_module"])
def test_a_file_that_fails_is_refused_and_leaves_the_imports_as_they_were(desk, text):
    desk.write("lib/helper.py", "")
    desk.write("mine.py", f"import helper\n{text}")
    helper, path, finders = importlib.import_module("helper"), list(sys.path), list(sys.meta_path)
    with pytest.raises(InputError, match=r"cannot load the strategy 'mine\.py:f'"):
        load("mine.py:f")
    assert (sys.modules["helper"], sys.path, sys.meta_path) == (helper, path, finders)


def test_refused_code_is_not_run(desk):
    desk.write("mine.py", "open('ran', 'w').close()\ndef f(problem, rng): pass")
    with forbid_user_code("allow it"):
        assert strategies.get("greedy")
        with pytest.raises(InputError, match=r"names the code 'mine\.py:f'.*allow it"):
            strategies.get("mine.py:f")
    assert not Path("ran").exists()
    assert strategies.get("mine.py:f")


@pytest.mark.slow
def test_a_worker_runs_the_code_that_was_versioned(desk):
    desk.write("lib/tools/__init__.py", "from . import fast")
    desk.write("lib/tools/fast.py", "import numba, tools\n@numba.njit\ndef one(): return 1")
    helper = """
        import dataclasses, functools, tools
        SCALE = 1
        @dataclasses.dataclass
        class Box:
            value: int
        @functools.cache
        def total(n): return n and total(n - 1) + tools.fast.one()
        def g(): return Box(total(3) * SCALE).value
    """
    desk.write("lib/helper.py", helper)
    cells = [AT_THE_TOP, IN_THE_BODY, "import helper\ndef f():\n helper.SCALE = 2\n return helper.g()"]
    functions = [desk.cell(text)["f"] for text in cells]
    for value, folder in enumerate(["a", "b"], start=7):
        desk.write(f"{folder}/mine.py", "def f():\n from . import aid\n import helper\n return helper.g() * aid.T")
        desk.write(f"{folder}/aid.py", "T = 10")
        desk.write(f"{folder}/helper.py", f"def g(): return {value}")
        functions.append(load(f"{folder}/mine.py:f"))
    desk.write("mine.py", AT_THE_TOP)
    functions.append(load("mine.py:f"))
    for function in functions:
        code_version(function)
    assert desk.on_a_worker(*functions) == "3 3 6 70 80 3"


@pytest.mark.parametrize("by_name", [True, False])
def test_a_helper_that_cannot_travel_is_imported_by_the_worker(desk, caplog, by_name):
    import cloudpickle

    desk.write("lib/helper.py", "import threading\nLOCK = threading.Lock()\ndef g(): return 1")
    desk.write("mine.py", AT_THE_TOP)
    function = load("mine.py:f") if by_name else desk.cell(AT_THE_TOP)["f"]
    code_version(function)
    assert pickle.loads(cloudpickle.dumps(function))() == 1
    assert "helper cannot be sent to workers" in caplog.text
