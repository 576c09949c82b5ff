"""The built package, away from the checkout."""

import os
import subprocess
import sys
import zipfile

import mobicache as mc
from tests.sweeps import ROOT


def test_the_wheel_runs_the_main_job_from_another_folder(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert wheel.name.startswith(f"mobicache-{mc.__version__}-")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    assert (tmp_path / "site/mobicache/py.typed").exists()
    program = "import mobicache as mc; print(mc.__file__); mc.run(experiment='popular_share', runner='serial')"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    ran = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert ran.stdout.startswith(str(tmp_path / "site"))
    assert len(mc.load(tmp_path / "runs/popular_share", "users")) == 75_000
