import importlib
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import cloudpickle
import pytest

import mobicache


class Desk:
    """A working folder, and a folder `lib` on the path."""

    def __init__(self, folder):
        self.folder, self._edits = folder, 0

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))
        self._edits += 1
        later = path.stat().st_mtime + 2 * self._edits  # Python's own bytecode misses edits within a second
        os.utime(path, (later, later))
        importlib.invalidate_caches()
        return str(path)

    def cell(self, text, namespace=None, number=1):
        """Run a notebook cell, and return the notebook's names."""
        namespace = {"__name__": "__main__"} if namespace is None else namespace
        exec(compile(textwrap.dedent(text), f"<ipython-input-{number}>", "exec"), namespace)
        return namespace

    def python(self, *arguments, folder=None, **environment):
        path = os.pathsep.join([str(Path(mobicache.__file__).parents[1]), *environment.pop("path", [])])
        environment = os.environ | environment | {"PYTHONPATH": path}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder or self.folder, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def on_a_worker(self, *functions):
        """What the functions return in a process that has none of the user's files."""
        (away := self.folder / "away").mkdir(exist_ok=True)
        (away / "job").write_bytes(cloudpickle.dumps(functions))
        return self.python("-c", "import pickle; print(*[f() for f in pickle.load(open('job', 'rb'))])", folder=away)


@pytest.fixture
def desk(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "lib")
    yield Desk(tmp_path)
    for name, module in list(sys.modules.items()):
        names = vars(module) if type(module) is type(sys) else {}
        if str(tmp_path) in f"{names.get('__file__')} {getattr(names.get('__path__'), '_path', '')}":
            del sys.modules[name]
