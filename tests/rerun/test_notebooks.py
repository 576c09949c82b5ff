"""Functions that were given in Python are saved as source, and rerun without the program that defined them."""

import linecache
import sys
from pathlib import Path
from types import ModuleType

import pytest

import mobicache as mc
from tests.sweeps import assert_same_rows

CELLS = [
    """
import functools, dataclasses, collections
import numpy as np
import mobicache as mc
from helpers_of_cells import cap
PRIVATE = "not for the supplement"
WEIGHTS = np.linspace(1, 2, 6)
Size = collections.Counter(users=4)
""",
    """
@dataclasses.dataclass(frozen=True)
class Limit:
    most: int = 1

@functools.cache
def scale(users):
    return 0.01 / users if users < 2 else scale(users - 1)

def town(rng):
    rates = np.triu(rng.random((Size["users"],) * 2), 1) * scale(3)
    return mc.Problem(rates + rates.T, WEIGHTS / WEIGHTS.sum(), 2, capacity=3, deadline=60)

def capped(problem, rng, limit=Limit(2), power=1):
    return cap(mc.place(problem), limit.most) ** power

class Fixed:
    def __init__(self, name):
        self.name = name
    def __call__(self, problem, rng):
        return mc.place(problem, self.name)

def above(level):
    def held(problem, x):
        return float((x > level).sum())
    return held
""",
    """
WEIGHTS = WEIGHTS**2
first, second = lambda problem, rng: mc.place(problem) * 0, lambda problem, rng: mc.place(problem, "popular")
mc.run("runner=serial", out="a", realizations=2, scenario=town, metrics=[above(1)],
       strategies=[capped, functools.partial(capped, limit=Limit(1)), Fixed("popular"), first, second])
""",
]


@pytest.fixture
def notebook(cli, monkeypatch):
    """Run cells as IPython does: in `__main__`, with their text in `linecache`."""
    for name in ("config.run.publish", "rerun.recompute.publish"):
        monkeypatch.setattr(f"mobicache.{name}", lambda *_: None)

    def run(*cells, keeps_source=True):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
            patch.syspath_prepend(Path.cwd())
            for number, cell in enumerate(cells):
                name = f"<cell {number}>"
                if keeps_source:
                    patch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(keepends=True), name))
                exec(compile(cell, name, "exec"), vars(main))
        sys.modules.pop("helpers_of_cells", None)

    return run


def test_a_notebooks_functions_rerun_with_the_same_identities(notebook, cli):
    Path("helpers_of_cells.py").write_text("def cap(x, most):\n    return x.clip(max=most)\n")
    notebook(*CELLS)
    Path("helpers_of_cells.py").unlink()
    printed = cli("rerun a --out b runner=serial")
    assert "Warning" not in printed.err and len(mc.load("b")) == 10
    assert_same_rows("a", "b")
    saved = "".join(path.read_text() for path in Path("a/provenance").rglob("*.py"))
    assert "def capped" in saved and "supplement" not in saved and "mc.run" not in saved


def test_a_function_without_source_is_reported(notebook, cli, caplog):
    cell = "import mobicache as mc\ndef lost(problem, rng): return mc.place(problem)\n"
    notebook(
        cell + "mc.run('runner=serial', users=3, realizations=1, out='a', strategies=[lost, 'random'])",
        keeps_source=False,
    )
    assert "The code of the strategy lost is not saved" in caplog.text
    printed = cli("rerun a --out b runner=serial", code=1).out
    assert "lacks the code of the strategy lost: Python does not have the source" in printed
    assert "1 the same, 0 different, 1 not computed" in printed
